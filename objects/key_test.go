package objects_test

import (
	"bytes"
	"cmp"
	"encoding"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/internal/engine/settings"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/objects"
	"github.com/commute/commute/protocol"
)

func TestCompoundKeysSortAsTheirParts(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	signed := func() int64 {
		return []int64{math.MinInt64, math.MaxInt64, -17, -16, -1, 0, 15, 16, int64(random.Uint64()) >> random.IntN(64)}[min(random.IntN(24), 8)]
	}
	text := func() (s string) {
		for range random.IntN(4) {
			s += []string{"\x00", "\x01", "\x02", "s", "é", "\xff"}[random.IntN(6)]
		}
		return s
	}
	sortsAs(t, signed, cmp.Compare, text)
	sortsAs(t, func() int8 { return int8(signed()) }, cmp.Compare, text)
	sortsAs(t, func() uint64 { return uint64(signed()) }, cmp.Compare, text)
	sortsAs(t, func() time.Duration { return time.Duration(signed()) }, cmp.Compare, text)
	sortsAs(t, text, cmp.Compare, text)
	sortsAs(t, func() time.Time {
		return time.Unix(signed()>>2, []int64{0, 1, 16, 999_999_999}[random.IntN(4)]).In(time.FixedZone("", 3600*random.IntN(3)))
	}, time.Time.Compare, text)
	sortsAs(t, func() (id uuid.UUID) {
		id[random.IntN(len(id))] = byte(signed())
		return id
	}, func(a, b uuid.UUID) int { return bytes.Compare(a[:], b[:]) }, text)
}

// sortsAs tries parts of type A alone, before a string and after one.
func sortsAs[A objects.KeyPart](t *testing.T, draw func() A, compare func(a, b A) int, text func() string) {
	t.Helper()
	for range 2000 {
		a, b, s, z := draw(), draw(), text(), text()
		got := [3]int{
			cmp.Compare(objects.KeyOf1(a), objects.KeyOf1(b)),
			cmp.Compare(objects.KeyOf2(a, s), objects.KeyOf2(b, z)),
			cmp.Compare(objects.KeyOf3(s, a, 0), objects.KeyOf3(z, b, 0)),
		}
		if want := [3]int{compare(a, b), cmp.Or(compare(a, b), cmp.Compare(s, z)), cmp.Or(cmp.Compare(s, z), compare(a, b))}; got != want {
			t.Fatalf("keys of %v and %q against those of %v and %q: got %v, want %v", a, s, b, z, got, want)
		}
		if a2, s2, b2, z2 := objects.KeyOf4(a, s, b, z).Parts(); compare(a, a2) != 0 || compare(b, b2) != 0 || s2 != s || z2 != z {
			t.Fatalf("%v %q %v %q came back as %v %q %v %q", a, s, b, z, a2, s2, b2, z2)
		}
	}
}

// Stores hold these strings, so they must never change.
func TestCompoundKeysKeepTheirEncoding(t *testing.T) {
	for i, c := range [][2]string{
		{string(objects.KeyOf4(0, 15, uint8(16), uint64(math.MaxUint64))), "\x04abfc10qffffffffffffffff"},
		{string(objects.KeyOf4(-1, -16, int8(-17), int64(math.MinInt64))), "\x04ZY0XefJ8000000000000000"},
		{string(objects.KeyOf3("", "a\x00b", "\xff")), "\x03s\x00\x01sa\x00\x02b\x00\x01s\xff\x00\x01"},
		{string(objects.KeyOf2(time.Unix(256, 10), time.Unix(-2, 0))), "\x02td100batYea"},
		{string(objects.KeyOf2(16*time.Nanosecond, -time.Nanosecond)), "\x02vc10vZ"},
		{string(objects.KeyOf1(uuid.UUID{0xab, 15: 1})), "\x01uab000000000000000000000000000001"},
		{objects.KeyOf3("a", -1, time.Unix(0, 0)).String(), `["a",-1,"1970-01-01T00:00:00Z"]`},
	} {
		if c[0] != c[1] {
			t.Errorf("case %d: got %q, want %q", i, c[0], c[1])
		}
	}
}

func TestPrefixesOfCompoundKeys(t *testing.T) {
	type key = objects.Key4[string, int8, uint64, int]
	type line struct {
		Key key
		N   int
	}
	keyOf := func(l line) key { return l.Key }
	index := objects.IndexBy("key", keyOf)
	kind := objects.Relations("lines", keyOf, index)
	lines := kind.Ref("x")
	bothWays(t, func(r *rig) {
		tx := r.begin()
		for i, k := range []key{
			objects.KeyOf4("a", int8(-1), uint64(1), 0), objects.KeyOf4("a", int8(1), uint64(1), -5),
			objects.KeyOf4("a", int8(1), uint64(1), 5), objects.KeyOf4("a", int8(1), uint64(16), 0),
			objects.KeyOf4("a", int8(16), uint64(1), 0), objects.KeyOf4("a\x00", int8(1), uint64(1), 0),
			objects.KeyOf4("a\xff", int8(1), uint64(1), 0),
		} {
			r.ok(lines.Insert(tx, line{k, i}))
		}
		r.says(lines.Insert(tx, line{Key: objects.Prefix1[key]("a")}), "prefix")
		r.says(lines.Insert(tx, line{Key: "plain"}), "not a compound key")
		r.ok(tx.Commit())
		r.reopen()
		tx = r.begin()
		for prefix, want := range map[key]string{
			objects.Prefix1[key]("a"): "01234", objects.Prefix1[key](""): "", objects.Prefix1[key]("a\xff"): "6",
			objects.Prefix2[key]("a", 1): "123", objects.Prefix2[key]("a", -1): "0", objects.Prefix3[key]("a", 1, 1): "12",
		} {
			for _, s := range []objects.Selection[key, line]{lines.Select(), index.Select(lines)} {
				got := ""
				for l, err := range s.Prefix(prefix).Reverse().All(tx) {
					r.ok(err)
					got = fmt.Sprint(l.N) + got
				}
				same(r, fmt.Sprint("prefix ", prefix), got, want)
			}
		}
	}, kind)
}

// keyEdit is a later release's kinds, and a read of each that fails unless it finds key.
type keyEdit struct {
	kinds []protocol.AnyKind
	write txFunc
	reads []txFunc
}

func keyedBy[K cmp.Ordered](key K) keyEdit {
	m, rel, set := objects.Maps[K, int]("m"), objects.Relations("r", func(int) K { return key }), objects.Sets[K]("s")
	found := func(_ int, ok bool, err error) error { return cmp.Or(err, differs(ok, true)) }
	return keyEdit{
		[]protocol.AnyKind{m, rel, set},
		func(tx *actors.Tx) error {
			return errors.Join(m.Ref("x").Put(tx, key, 1), rel.Ref("x").Put(tx, 1), errOf(set.Ref("x").Insert(tx, key)))
		},
		[]txFunc{
			func(tx *actors.Tx) error { return found(m.Ref("x").Get(tx, key)) },
			func(tx *actors.Tx) error { return found(rel.Ref("x").Get(tx, key)) },
			func(tx *actors.Tx) error { has, err := set.Ref("x").Contains(tx, key); return found(0, has, err) },
		},
	}
}

func TestCompoundKeysMayOnlyWiden(t *testing.T) {
	stored := keyedBy(objects.KeyOf2("a", int16(-300)))
	asKey := keyEdit{stored.kinds, stored.write, stored.reads[:2]} // a set may hold a prefix
	for name, c := range map[string]struct {
		before, after keyEdit
		want          error
	}{
		"widened":          {stored, keyedBy(objects.KeyOf2("a", int64(-300))), nil},
		"renumbered":       {keyedBy(objects.KeyOf2("a", rank1(1))), keyedBy(objects.KeyOf2("a", rank2(2))), nil},
		"after 13 digits":  {keyedBy(objects.KeyOf2(1<<50, rank1(1))), keyedBy(objects.KeyOf2(1<<50, rank2(2))), nil},
		"one more enum":    {keyedBy(objects.KeyOf2(1, rank1(1))), keyedBy(objects.KeyOf2(rank2(1), rank1(1))), nil},
		"text dropped":     {keyedBy(objects.KeyOf2(userID("a"), 1)), keyedBy(objects.KeyOf2("a", 1)), nil},
		"with no name":     {keyedBy(objects.KeyOf2("a", rank1(7))), keyedBy(objects.KeyOf2("a", rank2(7))), nil},
		"given names":      {keyedBy(objects.KeyOf2("a", 1)), keyedBy(objects.KeyOf2("a", rank1(1))), nil},
		"name as a string": {keyedBy(objects.KeyOf2("a", rank1(1))), keyedBy(objects.KeyOf2("a", "user")), nil},
		"name dropped":     {keyedBy(objects.KeyOf2("a", rank2(1))), keyedBy(objects.KeyOf2("a", rank1(1))), journal.ErrIncompatible},
		"name misread":     {keyedBy(objects.KeyOf2("a", rank1(1))), keyedBy(objects.KeyOf2("a", lenient(0))), journal.ErrIncompatible},
		"names dropped":    {keyedBy(objects.KeyOf2("a", rank1(1))), keyedBy(objects.KeyOf2("a", 1)), journal.ErrIncompatible},
		"narrowed":         {stored, keyedBy(objects.KeyOf2("a", int8(0))), journal.ErrIncompatible},
		"unsigned":         {stored, keyedBy(objects.KeyOf2("a", uint64(0))), journal.ErrIncompatible},
		"another type":     {stored, keyedBy(objects.KeyOf2("a", time.Time{})), journal.ErrIncompatible},
		"to a duration":    {stored, keyedBy(objects.KeyOf2("a", time.Duration(-300))), journal.ErrIncompatible},
		"from a duration":  {keyedBy(objects.KeyOf2("a", time.Duration(-300))), stored, journal.ErrIncompatible},
		"one part more":    {stored, keyedBy(objects.KeyOf3("a", int16(-300), 0)), journal.ErrIncompatible},
		"one part fewer":   {stored, keyedBy(objects.KeyOf1("a")), journal.ErrIncompatible},
		"was a string":     {keyedBy("a"), stored, journal.ErrIncompatible},
		"was an integer":   {keyedBy(1), stored, journal.ErrIncompatible},
		"was a bare arity": {keyedBy("\x02"), asKey, journal.ErrIncompatible},
	} {
		for _, after := range []int{1 << 30, 1} {
			t.Run(fmt.Sprint(name, ", checkpoint after ", after), func(t *testing.T) {
				bothWays(t, func(r *rig) {
					r.mode = append(r.mode, func(s *settings.Settings) error { s.CheckpointAfter = after; return nil })
					r.reopen()
					r.ok(r.run(c.before.write))
					r.reopen(c.after.kinds...)
					for _, read := range c.after.reads {
						r.is(r.run(read), c.want)
					}
					r.reopen(c.before.kinds...)
					for _, read := range c.before.reads {
						r.ok(r.run(read))
					}
				}, c.before.kinds...)
			})
		}
	}
}

// A key may come from a client, as the cursor of a page does. Two texts with the same
// parts would be two keys, and one of them out of order.
func TestACompoundKeyHasOneText(t *testing.T) {
	for into, texts := range map[encoding.TextUnmarshaler][]string{
		new(objects.Key1[int64]):     {"b0", "c01", "bA", "Yf", "Xf0", "YA", "J0000000000000001"},
		new(objects.Key1[string]):    {"s\x00\x00\x01", "s\x00a\x00\x01"},
		new(objects.Key1[uuid.UUID]): {"uAB000000000000000000000000000001"},
		new(objects.Key1[time.Time]): {"taZ", "tai3b9aca00", "tb0a", "ta", strings.Repeat("t", 16<<20)},
	} {
		for _, text := range texts {
			if into.UnmarshalText([]byte("\x01"+text)) == nil {
				t.Errorf("%T took %.40q", into, text)
			}
		}
	}
}

// Both enums are stored by name. The second has a new one in the middle.
type (
	rank1 int
	rank2 int
)

var ranks1, ranks2 = []string{"guest", "user"}, []string{"guest", "admin", "user"}

func (r rank1) MarshalText() ([]byte, error) { return nameIn(ranks1, int(r)) }
func (r rank2) MarshalText() ([]byte, error) { return nameIn(ranks2, int(r)) }

func (r *rank1) UnmarshalText(text []byte) error { return numberIn(ranks1, text, (*int)(r)) }
func (r *rank2) UnmarshalText(text []byte) error { return numberIn(ranks2, text, (*int)(r)) }

// userID is a string that is not its own text.
type userID string

func (u userID) MarshalText() ([]byte, error) { return []byte("#" + u), nil }
func (u *userID) UnmarshalText(text []byte) error {
	*u = userID(strings.TrimPrefix(string(text), "#"))
	return nil
}

// lenient reads any name that it does not know as its zero.
type lenient int

func (lenient) MarshalText() ([]byte, error) { return []byte("unknown"), nil }
func (*lenient) UnmarshalText([]byte) error  { return nil }

func nameIn(names []string, n int) ([]byte, error) {
	if n >= len(names) {
		return nil, errors.New("it has no name")
	}
	return []byte(names[n]), nil
}

func numberIn(names []string, text []byte, n *int) error {
	if *n = slices.Index(names, string(text)); *n < 0 {
		return errors.New("no such rank")
	}
	return nil
}

// A node may pass a prefix's bounds to another, which has numbered the enum afresh.
func TestTheEndOfAPrefixGoesByNameToo(t *testing.T) {
	end := objects.Prefix1[objects.Key2[rank1, int]](rank1(1)) + "\xff"
	text, _ := end.MarshalText()
	var got objects.Key2[rank2, int]
	if err := got.UnmarshalText(text); err != nil || got != objects.Prefix1[objects.Key2[rank2, int]](rank2(2))+"\xff" {
		t.Errorf("got %q and %v", string(got), err)
	}
}
