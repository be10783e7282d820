package stores

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/objects"
	"github.com/commute/commute/protocol"
)

type (
	user       struct{ UserID int }
	taggedUser struct {
		UserID int `json:"user_id"`
	}
	holder[T any] struct{ F T }
)

// put stores v under a key of the map "m" of the kind "k".
func put[V any](r releases, key string, v V) error {
	r.Helper()
	kind := objects.Maps[string, V]("k")
	return r.try(func(tx *actors.Tx) error { return kind.Ref("m").Put(tx, key, v) }, kind)
}

func get[V any](r releases, key string) (v V, err error) {
	r.Helper()
	kind := objects.Maps[string, V]("k")
	r.run(func(tx *actors.Tx) error { v, _, err = kind.Ref("m").Get(tx, key); return nil }, kind)
	return v, err
}

func gets[V any](r releases, key string, want V) {
	r.Helper()
	got, err := get[V](r, key)
	must(r, err)
	equal(r, got, want)
}

func inSet[T comparable](r releases, fn func(*actors.Tx, objects.Set[T]) error) error {
	r.Helper()
	kind := objects.Sets[T]("sets")
	return r.try(func(tx *actors.Tx) error { return fn(tx, kind.Ref("s")) }, kind)
}

func insert[T comparable](r releases, items ...T) {
	r.Helper()
	must(r, inSet(r, func(tx *actors.Tx, s objects.Set[T]) (err error) {
		for _, item := range items {
			err = errors.Join(err, errOf(s.Insert(tx, item)))
		}
		return err
	}))
}

func holds[T comparable](r releases, want ...T) {
	r.Helper()
	must(r, inSet(r, func(tx *actors.Tx, s objects.Set[T]) error {
		got, err := collect(s.All(tx))
		equal(r, got, want)
		for _, item := range want {
			if found, err := s.Contains(tx, item); !found {
				return fmt.Errorf("%v is not found: %w", item, err)
			}
		}
		return err
	}))
}

func TestV1ANewTagKeepsTheValue(t *testing.T) {
	everywhere(t, func(r releases) {
		must(r, put(r, "a", user{7}))
		gets(r, "a", taggedUser{7})
		must(r, put(r, "b", taggedUser{8}))
		gets(r, "b", user{8})
	})
}

func TestV2ANewTagKeepsTheItemsOfASet(t *testing.T) {
	everywhere(t, func(r releases) {
		insert(r, user{1}, user{2}, user{3})
		insert(r, taggedUser{2})
		holds(r, taggedUser{1}, taggedUser{2}, taggedUser{3})
		must(r, inSet(r, func(tx *actors.Tx, s objects.Set[taggedUser]) error { return errOf(s.Delete(tx, taggedUser{1})) }))
		holds(r, user{2}, user{3})
	})
}

// cached goes through JSON, by the tags of what it holds.
type cached[T any] struct{ V T }

func (c cached[T]) MarshalBinary() ([]byte, error)  { return json.Marshal(c) }
func (c *cached[T]) UnmarshalBinary(b []byte) error { return json.Unmarshal(b, c) }

func TestANewTagKeepsItemsThatMarshalThemselves(t *testing.T) {
	type (
		then = cached[user]
		now  = cached[taggedUser]
	)
	everywhere(t, func(r releases) {
		insert(r, then{user{1}}, then{user{2}})
		insert(r, now{taggedUser{2}}, now{taggedUser{3}})
		must(r, inSet(r, func(tx *actors.Tx, s objects.Set[now]) error { return errOf(s.Delete(tx, now{taggedUser{1}})) }))
		holds(r, then{user{2}}, then{user{3}})
	})
}

func TestV3ADroppedFieldMergesNoItems(t *testing.T) {
	type line struct{ X int }
	everywhere(t, func(r releases) {
		insert(r, point{1, 1}, point{1, 2})
		err := inSet(r, func(tx *actors.Tx, s objects.Set[line]) error { return errOf(s.Len(tx)) })
		is(r, err, journal.ErrIncompatible, `sets "s"`, "field Y")
		holds(r, point{1, 1}, point{1, 2})
		// Items that once were together do not count.
		must(r, inSet(r, func(tx *actors.Tx, s objects.Set[point]) error { return errOf(s.Delete(tx, point{1, 1})) }))
		holds(r, line{1})
	})
}

func TestADeletedKeyNeedNotFitItsType(t *testing.T) {
	everywhere(t, func(r releases) { forgets(r, int16(300), int16(1), int8(1)) })
}

func TestADeletedCompoundKeyNeedNotFitItsType(t *testing.T) {
	everywhere(t, func(r releases) {
		forgets(r, objects.KeyOf1(int16(300)), objects.KeyOf1(int16(1)), objects.KeyOf1(int8(1)))
	})
}

// Both are stored by name, and number the one name that they have differently.
type (
	rank1 int
	rank2 int
)

func (rank1) MarshalText() ([]byte, error)  { return []byte("user"), nil }
func (r *rank1) UnmarshalText([]byte) error { *r = 1; return nil }
func (rank2) MarshalText() ([]byte, error)  { return []byte("user"), nil }
func (r *rank2) UnmarshalText([]byte) error { *r = 2; return nil }

func TestAKeyThatWasDeletedByNameDoesNotComeBack(t *testing.T) {
	everywhere(t, func(r releases) {
		must(r, keyed(r, func(tx *actors.Tx, m objects.Map[int, int], _ objects.Relation[int, int]) error {
			return m.Put(tx, 1, 5)
		}))
		must(r, keyed(r, func(tx *actors.Tx, m objects.Map[rank1, int], _ objects.Relation[rank1, rank1]) error {
			return errOf(m.Delete(tx, 1))
		}))
		err := keyed(r, func(tx *actors.Tx, m objects.Map[rank2, int], _ objects.Relation[rank2, rank2]) error {
			n, err := m.Len(tx)
			equal(r, n, 0)
			return err
		})
		if err != nil {
			is(r, err, journal.ErrIncompatible, `m "x"`, "key 2")
		}
	})
}

// keyed runs fn on a map and a relation that have keys K.
func keyed[K cmp.Ordered](r releases, fn func(*actors.Tx, objects.Map[K, int], objects.Relation[K, K]) error) error {
	r.Helper()
	m, rel := objects.Maps[K, int]("m"), objects.Relations("r", func(row K) K { return row })
	return r.try(func(tx *actors.Tx) error { return fn(tx, m.Ref("x"), rel.Ref("x")) }, m, rel)
}

func forgets[Then, Now cmp.Ordered](r releases, gone, kept Then, want Now) {
	read := func(tx *actors.Tx, m objects.Map[Now, int], rel objects.Relation[Now, Now]) error {
		entries, err := collect(m.All(tx))
		rows, errRows := collect(rel.All(tx))
		if err != nil {
			is(r, errRows, journal.ErrIncompatible, "300")
			return err
		}
		equal(r, entries, []objects.Entry[Now, int]{{Key: want, Value: 2}})
		equal(r, rows, []Now{want})
		return errRows
	}
	must(r, keyed(r, func(tx *actors.Tx, m objects.Map[Then, int], rel objects.Relation[Then, Then]) error {
		return errors.Join(m.Put(tx, gone, 1), m.Put(tx, kept, 2), rel.Put(tx, gone), rel.Put(tx, kept))
	}))
	is(r, keyed(r, read), journal.ErrIncompatible, `m "x"`, "300")
	must(r, keyed(r, func(tx *actors.Tx, m objects.Map[Then, int], rel objects.Relation[Then, Then]) error {
		return errors.Join(errOf(m.Delete(tx, gone)), errOf(rel.Delete(tx, gone)))
	}))
	must(r, keyed(r, read))
}

type (
	email       struct{ Address string }
	foldedEmail struct{ Folded string }
)

func (f *foldedEmail) ConvertStored(old email) error {
	f.Folded = strings.ToLower(old.Address)
	return nil
}

func TestAConversionMergesNoItems(t *testing.T) {
	everywhere(t, func(r releases) {
		insert(r, email{"A@b"}, email{"a@b"})
		err := inSet(r, func(tx *actors.Tx, s objects.Set[foldedEmail]) error { return errOf(s.Len(tx)) })
		is(r, err, journal.ErrIncompatible, `sets "s"`, "one item {a@b}")
		holds(r, email{"A@b"}, email{"a@b"})
		must(r, inSet(r, func(tx *actors.Tx, s objects.Set[email]) error { return errOf(s.Delete(tx, email{"a@b"})) }))
		// An item that is inserted again, in its new form, is no second one.
		insert(r, foldedEmail{"a@b"})
		holds(r, foldedEmail{"a@b"})
	})
}

func TestEditsLeaveWorkQueuesAndIndexesTheSame(t *testing.T) {
	type line struct {
		X int `json:"x"`
	}
	everywhere(t, func(r releases) {
		jobs, laterJobs := objects.WorkQueues[point]("jobs"), objects.WorkQueues[line]("jobs")
		byY, byX := objects.UniqueBy("i", func(p point) int { return p.Y }), objects.IndexBy("i", func(l line) int { return l.X })
		rows := objects.Relations("rows", func(p point) int { return p.X }, byY)
		laterRows := objects.Relations("rows", func(l line) int { return l.X }, byX)
		r.run(func(tx *actors.Tx) error {
			q := jobs.Ref("q")
			return errors.Join(q.Add(tx, point{1, 1}), q.Add(tx, point{1, 2}), q.Add(tx, point{1, 3}), rows.Ref("r").Put(tx, point{1, 5}), rows.Ref("r").Put(tx, point{2, 6}))
		}, jobs, rows)
		r.run(func(tx *actors.Tx) error {
			job, _, err := laterJobs.Ref("q").Take(tx)
			equal(r, job, line{1})
			return errors.Join(err, errOf(laterRows.Ref("r").Delete(tx, 1)))
		}, laterJobs, laterRows)
		r.run(func(tx *actors.Tx) error {
			n, errLen := laterJobs.Ref("q").Len(tx)
			left, err := collect(byX.All(tx, laterRows.Ref("r")))
			equal(r, n, 2)
			equal(r, left, []line{{2}})
			return errors.Join(errLen, err)
		}, laterJobs, laterRows)
	})
}

func TestV4AConversionThatChangesTheValueFails(t *testing.T) {
	everywhere(t, func(r releases) {
		must(r, put(r, "at", holder[int64]{1_700_000_000_000}))
		must(r, put(r, "list", holder[[]int]{[]int{1, 2, 3}}))
		is(r, errOf(get[holder[time.Time]](r, "at")), journal.ErrIncompatible, `k "m"`, "key at", "field F")
		is(r, errOf(get[holder[[2]int]](r, "list")), journal.ErrIncompatible, `k "m"`, "key list", "field F")
		gets(r, "at", holder[int64]{1_700_000_000_000})
		gets(r, "list", holder[[]int64]{[]int64{1, 2, 3}})
	})
}

type (
	parsed     struct{ N int }
	parsedCBOR struct{ N int }
)

func (*parsed) UnmarshalBinary([]byte) error   { return nil }
func (*parsedCBOR) UnmarshalCBOR([]byte) error { return nil }

func TestV5AnUnmarshalerAloneLosesNothing(t *testing.T) {
	everywhere(t, func(r releases) {
		must(r, put(r, "a", parsed{1}))
		gets(r, "a", parsed{1})
		says(r, put(r, "b", holder[parsedCBOR]{parsedCBOR{1}}), `k "m"`, "key b", "field F", "would read back changed")
	})
}

// consumer is what queues, work queues and stacks have in common.
type consumer struct {
	kind     protocol.AnyKind
	take     func(protocol.Tx) (holder[int8], bool, error)
	setAside func(protocol.Tx, *objects.ValueError, objects.Queue[[]byte]) (bool, error)
}

func TestV6AnUnreadableItemCanOnlyBeSetAside(t *testing.T) {
	everywhere(t, func(r releases) {
		type wide = holder[int]
		queues, jobs, stacks := objects.Queues[wide]("queue"), objects.WorkQueues[wide]("jobs"), objects.Stacks[wide]("stack")
		r.run(func(tx *actors.Tx) error {
			q, w, s := queues.Ref("q"), jobs.Ref("q"), stacks.Ref("q")
			return errors.Join(q.Enqueue(tx, wide{300}), q.Enqueue(tx, wide{1}), w.Add(tx, wide{300}), w.Add(tx, wide{1}), s.Push(tx, wide{1}), s.Push(tx, wide{300}))
		}, queues, jobs, stacks)

		type narrow = holder[int8]
		q, w, s, dead := objects.Queues[narrow]("queue"), objects.WorkQueues[narrow]("jobs"), objects.Stacks[narrow]("stack"), objects.Queues[[]byte]("dead")
		for name, c := range map[string]consumer{
			"queue": {q, q.Ref("q").Dequeue, q.Ref("q").SetAside},
			"jobs":  {w, w.Ref("q").Take, w.Ref("q").SetAside},
			"stack": {s, s.Ref("q").Pop, s.Ref("q").SetAside},
		} {
			var taken []narrow
			var bad *objects.ValueError
			takeAll := func(tx *actors.Tx) error {
				for bad = nil; ; {
					item, ok, err := c.take(tx)
					if errors.As(err, &bad) {
						is(r, err, journal.ErrIncompatible, name+` "q"`, "field F")
						return nil // a careless consumer commits
					} else if !ok {
						return err
					}
					taken = append(taken, item)
				}
			}
			r.run(takeAll, c.kind)
			r.run(takeAll, c.kind)
			r.run(func(tx *actors.Tx) error {
				first, errFirst := c.setAside(tx, bad, dead.Ref(name))
				second, errSecond := c.setAside(tx, bad, dead.Ref(name))
				equal(r, []bool{first, second}, []bool{true, false})
				return errors.Join(errFirst, errSecond, takeAll(tx))
			}, c.kind, dead)
			equal(r, taken, []narrow{{1}})
			r.run(func(tx *actors.Tx) error {
				raw, _, err := dead.Ref(name).Dequeue(tx)
				item, errDecode := protocol.Decode[wide](raw)
				equal(r, item, wide{300})
				return errors.Join(err, errDecode)
			}, dead)
		}
	})
}

func TestV7ALoopCanGoOnPastAnUnreadableValue(t *testing.T) {
	everywhere(t, func(r releases) {
		must(r, errors.Join(put(r, "a", holder[int]{1}), put(r, "b", holder[int]{300}), put(r, "c", holder[int]{3})))
		kind := objects.Maps[string, holder[int8]]("k")
		keys := func(tx *actors.Tx, m objects.Map[string, holder[int8]]) (all []string) {
			for e, err := range m.All(tx) {
				if bad, ok := errors.AsType[*objects.KeyError[string]](err); ok {
					old, err := protocol.Decode[holder[int]](bad.Raw)
					must(r, err)
					e.Key = fmt.Sprint(bad.Key, ".", bad.Field, "=", old.F)
				}
				all = append(all, e.Key)
			}
			return all
		}
		r.run(func(tx *actors.Tx) error {
			equal(r, keys(tx, kind.Ref("m")), []string{"a", "b.F=300"})
			equal(r, keys(tx, kind.Ref("m").KeepGoing()), []string{"a", "b.F=300", "c"})
			return nil
		}, kind)
	})
}

// rank's names sort against its numbers, and zero has none.
type rank int

func (r rank) MarshalText() ([]byte, error) {
	if r == 0 {
		return nil, errors.New("no such rank")
	}
	return []byte(strconv.Itoa(9 - int(r))), nil
}

func (r *rank) UnmarshalText(text []byte) error {
	n, err := strconv.Atoi(string(text))
	*r = rank(9 - n)
	return err
}

func TestV8AnEnumIsAKey(t *testing.T) {
	everywhere(t, func(r releases) {
		kind := objects.Maps[rank, bool]("k")
		m := kind.Ref("m")
		r.run(func(tx *actors.Tx) error {
			return errors.Join(m.Put(tx, 2, true), m.Put(tx, 3, true), m.Put(tx, 1, true))
		}, kind)
		r.run(func(tx *actors.Tx) error {
			all, errAll := collect(m.All(tx))
			some, errSome := collect(m.Range(tx, 0, 3))
			want := []objects.Entry[rank, bool]{{Key: 1, Value: true}, {Key: 2, Value: true}, {Key: 3, Value: true}}
			equal(r, slices.Concat(all, some), slices.Concat(want, want[:2]))
			return errors.Join(errAll, errSome)
		}, kind)
	})
}

func TestV9ProtobufMessagesAreValues(t *testing.T) {
	everywhere(t, func(r releases) {
		message, err := structpb.NewValue(map[string]any{"a": []any{1, nil}})
		must(r, errors.Join(err, put(r, "bare", message), put(r, "held", holder[*structpb.Value]{message})))
		bare, errBare := get[*structpb.Value](r, "bare")
		held, errHeld := get[holder[*structpb.Value]](r, "held")
		if !proto.Equal(bare, message) || !proto.Equal(held.F, message) {
			r.Errorf("got %v, %v and %v, %v", bare, errBare, held, errHeld)
		}
	})
}

func TestV10ZeroValuesReadBack(t *testing.T) {
	everywhere(t, func(r releases) {
		must(r, put(r, "a", holder[uuid.NullUUID]{}))
		gets(r, "a", holder[uuid.NullUUID]{})
		insert(r, 0, math.Copysign(0, -1))
		holds(r, 0.0)
	})
}

type (
	family struct{ Children []child }
	child  struct{ Parent *family }

	panicky struct{ N int }
)

func (panicky) MarshalBinary() ([]byte, error) { panic("boom") }
func (*panicky) UnmarshalBinary([]byte) error  { return nil }

func TestV11CyclesAndPanicsAreErrors(t *testing.T) {
	everywhere(t, func(r releases) {
		f := &family{}
		f.Children = slices.Repeat([]child{{f}}, 100)
		for words, err := range map[string]error{"contains itself": put(r, "a", f), "panicked: boom": put(r, "a", panicky{1})} {
			says(r, err, `k "m"`, "key a")
			equal(r, strings.Count(err.Error(), words), 1)
		}
	})
}
