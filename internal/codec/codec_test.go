package codec_test

import (
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"math/big"
	"net"
	"net/netip"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"github.com/google/uuid"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/testing/protocmp"
	"google.golang.org/protobuf/types/known/emptypb"
	"google.golang.org/protobuf/types/known/structpb"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/commute/commute/internal/codec"
)

var alike = cmp.Options{
	cmp.Comparer(func(a, b float64) bool { return math.Float64bits(a) == math.Float64bits(b) }),
	cmp.Comparer(func(a, b *big.Int) bool { return a.String() == b.String() }),
	cmp.Comparer(func(a, b *big.Rat) bool { return a == b || a != nil && b != nil && a.Cmp(b) == 0 }),
	cmp.Comparer(func(a, b *big.Float) bool { return a.Cmp(b) == 0 && a.Prec() == b.Prec() }),
	cmpopts.EquateComparable(netip.Addr{}, netip.AddrPort{}, netip.Prefix{}),
	protocmp.Transform(),
}

// stores checks each way by which a value comes back.
func stores[T any](t *testing.T, values ...T) {
	t.Helper()
	c := codec.For[T]()
	for _, v := range values {
		own, _, err := c.Adopt(v)
		if err != nil {
			t.Errorf("%#v: %v", v, err)
			continue
		}
		data, err1 := c.Encode(own)
		decoded, err2 := c.Decode(data)
		frozen, err3 := codec.Freeze(v)
		thawed, err4 := codec.Thaw(frozen)
		if err := errors.Join(err1, err2, err3, err4); err != nil {
			t.Errorf("%#v: %v", v, err)
		}
		for _, back := range []any{own, decoded, thawed, c.Clone(v)} {
			if diff := cmp.Diff(v, codec.As[T](back), alike); diff != "" {
				t.Errorf("%v (-given +back):\n%s", c.Type, diff)
			}
		}
	}
}

func refuses[T any](t *testing.T, v T, reason string) {
	t.Helper()
	_, _, adopting := codec.For[T]().Adopt(v)
	_, freezing := codec.Freeze(v)
	for _, err := range []error{adopting, freezing} {
		if !errors.Is(err, codec.ErrUnstorable) || !strings.Contains(err.Error(), reason) {
			t.Errorf("%T: got %.200v, want a refusal with %q", v, err, reason)
		}
	}
}

type Audit struct {
	By   string     `json:"by,omitempty"`
	Seen *time.Time `json:"seen,omitempty"`
}

type order struct {
	Audit
	ID     uuid.UUID         `json:"id"`
	Count  *int              `json:"count,omitempty"`
	Paid   *bool             `json:"paid,omitzero"`
	Lines  []string          `json:"lines,omitempty"`
	Labels map[string]string `json:"labels,omitempty"`
	Price  *big.Rat          `json:"price,omitempty"`
	At     time.Time         `json:"at,omitzero"`
	Parts  []order           `json:"parts,omitempty"`
	Cache  string            `json:"-"`
}

type node struct{ Left, Right *node }

type point struct{ X, Y int }

func TestOrdinaryValuesReadBack(t *testing.T) {
	now := time.Date(2024, 2, 29, 1, 2, 3, 4, time.FixedZone("", 5*3600+1800))
	stores[int64](t, 0, math.MinInt64, math.MaxInt64)
	stores[uint64](t, math.MaxUint64)
	stores(t, 0.1, math.NaN(), math.Inf(-1), math.Copysign(0, -1), math.SmallestNonzeroFloat64)
	stores[float32](t, 0.1, math.MaxFloat32)
	stores(t, "", "é", "\xff\x00")
	stores(t, nil, []byte{}, []byte{0, 255})
	stores(t, nil, [][]int{}, [][]int{nil, {}, {1}})
	stores(t, nil, map[string][]int{}, map[string][]int{"\xff": nil, "": {}})
	stores(t, map[point]*point{{1, 2}: nil, {3, 4}: {}})
	stores(t, map[uuid.UUID]*time.Time{uuid.Max: {}, uuid.Nil: nil})
	stores(t, time.Time{}, now, time.Now(), time.Unix(0, 0), time.Date(9999, 12, 31, 0, 0, 0, 0, time.UTC))
	stores(t, nil, &time.Time{}, &now)
	stores(t, time.Duration(-1))
	stores(t, uuid.Nil, uuid.Max)
	stores(t, netip.Addr{}, netip.IPv6Loopback())
	stores(t, nil, json.RawMessage(`{"a": 1}`))
	stores(t, nil, new(big.Int), new(big.Int).Lsh(big.NewInt(-3), 200))
	stores(t, nil, new(big.Rat), big.NewRat(-1, 3))
	stores(t, nil, new(new(0)))
	stores(t, &node{Left: &node{Right: &node{}}})
	stores[any](t, nil, "a", int64(1), []byte{1}, now, map[string]any{"a": []any{true, 1.5, nil}})
	stores(t, order{}, order{Cache: "x"},
		order{Audit: Audit{Seen: &time.Time{}}, Count: new(0), Paid: new(false), Lines: []string{}, Labels: map[string]string{}},
		order{Audit: Audit{"ann", &now}, ID: uuid.Max, Price: new(big.Rat), At: now, Parts: []order{{Parts: []order{}}}})
}

func TestLibrariesValuesReadBack(t *testing.T) {
	now := time.Unix(1e9, 7)
	stores(t, uuid.NullUUID{}, uuid.NullUUID{Valid: true}, uuid.NullUUID{UUID: uuid.Max, Valid: true}, uuid.NullUUID{UUID: uuid.Max})
	stores(t, sql.NullString{}, sql.NullString{Valid: true}, sql.NullString{String: "a"})
	stores(t, sql.NullTime{}, sql.NullTime{Time: now, Valid: true})
	stores(t, sql.Null[uuid.UUID]{}, sql.Null[uuid.UUID]{V: uuid.Max, Valid: true})
	stores(t, nil, net.IP{}, net.IPv4(1, 2, 3, 4), net.IP{1, 2, 3, 4}, net.IP{1})
	stores(t, net.IPNet{}, net.IPNet{IP: net.IP{10, 0, 0, 0}, Mask: net.CIDRMask(8, 32)})
	stores(t, nil, net.HardwareAddr{1, 2, 3, 4, 5, 6})
	stores(t, net.TCPAddr{}, net.TCPAddr{IP: net.IPv6loopback, Port: 1})
	stores(t, netip.AddrPort{}, netip.MustParseAddrPort("[fe80::1%eth0]:80"))
	stores(t, netip.Prefix{}, netip.MustParsePrefix("10.1.2.3/8"))
	stores(t, new(big.Float), big.NewFloat(0.1), big.NewFloat(math.Inf(1)), new(big.Float).SetPrec(200).SetInt64(3))
	stores(t, time.Month(0), time.December)
	stores(t, map[netip.Addr]slog.Level{{}: 0, netip.IPv6Loopback(): slog.LevelWarn + 1})
	// The marshalers that it has from the time know nothing of the name.
	type stamped struct {
		time.Time
		Name string
	}
	back, _, err := codec.For[stamped]().Adopt(stamped{now, "kept"})
	if got := codec.As[stamped](back); err != nil || got.Name != "kept" || !got.Equal(now) {
		t.Errorf("got %#v, %v", got, err)
	}
}

func TestProtobufMessagesReadBack(t *testing.T) {
	fields, err := structpb.NewStruct(map[string]any{"a": []any{1, "b", nil}, "c": map[string]any{}})
	if err != nil {
		t.Fatal(err)
	}
	unknown := &emptypb.Empty{}
	unknown.ProtoReflect().SetUnknown([]byte{0x08, 0x01})
	stores(t, nil, &structpb.Struct{}, fields)
	stores(t, unknown)
	stores[proto.Message](t, nil, fields, wrapperspb.Int64(-1))
	stores(t, struct{ Events []*wrapperspb.StringValue }{[]*wrapperspb.StringValue{nil, {}, {Value: "a"}}})

	refuses(t, wrapperspb.String("\xff"), "UTF-8")
	fields.Fields["self"] = structpb.NewStructValue(fields)
	refuses(t, fields, "contains itself")
	misreads[*wrapperspb.Int32Value](t, wrapperspb.Int64(1), "Int64Value")
}

func TestLargeValuesReadBack(t *testing.T) {
	items, entries := make([]int, 140_000), map[int]bool{}
	for i := range items {
		items[i], entries[i] = i, true
	}
	readsBack := func(c *codec.Codec, v any) {
		data, err := c.Encode(v)
		if back, err2 := c.Decode(data); err != nil || err2 != nil || !reflect.DeepEqual(v, back) {
			t.Errorf("%v did not read back: %v, %v", c.Type, err, err2)
		}
	}
	readsBack(codec.For[[]int](), items)
	readsBack(codec.For[map[int]bool](), entries)
}

type panicky struct{ N int }

func (panicky) MarshalBinary() ([]byte, error) { panic("no") }
func (*panicky) UnmarshalBinary([]byte) error  { return nil }

func TestWhatWouldChangeIsRefused(t *testing.T) {
	refuses(t, struct{ hidden int }{1}, "hidden")
	refuses(t, make(chan int), "no encoding")
	refuses(t, 1i, "no encoding")
	refuses[fmt.Stringer](t, time.Second, "interface")
	refuses[any](t, 1, "use a concrete type")
	refuses(t, new((*int)(nil)), "changed")
	refuses(t, panicky{}, "panicked")
	refuses(t, time.Date(10000, 1, 1, 0, 0, 0, 0, time.UTC), "time.Time")
}

func TestCyclesAreRefused(t *testing.T) {
	n, m, s, parts := &node{}, map[string]any{}, []any{nil}, []order{{}}
	n.Left, n.Right, m["m"], s[0], parts[0].Parts = n, n, m, s, parts
	var p any
	p = &p
	refuses(t, n, "contains itself")
	refuses(t, m, "contains itself")
	refuses(t, s, "contains itself")
	refuses(t, p, "contains itself")
	refuses(t, parts, "contains itself")
}

func TestCopiesShareNothing(t *testing.T) {
	fresh := func() order {
		return order{Count: new(1), Lines: []string{"a"}, Labels: map[string]string{"k": "v"}, Price: big.NewRat(1, 3), Parts: []order{{Count: new(2)}}}
	}
	c, given := codec.For[order](), fresh()
	adopted, _, err := c.Adopt(given)
	if err != nil {
		t.Fatal(err)
	}
	cloned := c.Clone(given)
	*given.Count, given.Lines[0], given.Labels["k"], *given.Parts[0].Count = 9, "z", "z", 9
	given.Price.SetFrac64(7, 5)
	for _, own := range []any{adopted, cloned} {
		if diff := cmp.Diff(fresh(), own, alike); diff != "" {
			t.Error(diff)
		}
	}
}

func TestEqualValuesEncodeAlike(t *testing.T) {
	at := time.Unix(1e9, 5)
	a, _ := codec.Freeze(map[string]order{"a": {At: at.UTC()}, "b": {}, "c": {Price: big.NewRat(1, 2)}})
	b, err := codec.Freeze(map[string]order{"c": {Price: big.NewRat(2, 4)}, "b": {}, "a": {At: at.In(time.FixedZone("", 3600))}})
	if err != nil || a != b {
		t.Errorf("%x and %x differ: %v", codec.Encoding(a), codec.Encoding(b), err)
	}
}
