package objects

import (
	"cmp"
	"fmt"
	"iter"
	"reflect"

	"github.com/commute/commute/protocol"
)

// mapEntry is an entry as a map keeps it.
type mapEntry[K cmp.Ordered, V any] struct {
	Key   K
	Value protocol.Value[V]
}

func (b mapEntry[K, V]) compare(c mapEntry[K, V]) int { return cmp.Compare(b.Key, c.Key) }

func (b mapEntry[K, V]) keyOnly() mapEntry[K, V] { return mapEntry[K, V]{Key: b.Key} }

func (b mapEntry[K, V]) size() int {
	if key := reflect.ValueOf(b.Key); key.Kind() == reflect.String {
		return key.Len() + b.Value.Size()
	}
	return b.Value.Size()
}

// prior is the result of every operation on a key: what the key had before it.
type prior[V any] struct {
	Value protocol.Value[V]
	Found bool
}

type mapState[K cmp.Ordered, V any] struct {
	entries tree[mapEntry[K, V]]
	merged  mergedKeys[K]
}

func (d *mapState[K, V]) get(key K) prior[V] {
	old, found := d.entries.get(mapEntry[K, V]{Key: key})
	return prior[V]{old.Value, found}
}

// replace changes a value, and does nothing if the key is absent.
func (d *mapState[K, V]) replace(b mapEntry[K, V]) prior[V] {
	was := d.get(b.Key)
	if was.Found && was.Value != b.Value {
		d.entries.set(b)
	}
	return was
}

// insert adds an entry, and does nothing if the key is present.
func (d *mapState[K, V]) insert(b mapEntry[K, V]) prior[V] {
	was := d.get(b.Key)
	if !was.Found {
		d.entries.set(b)
	} else {
		d.merged.note(b.Key)
	}
	return was
}

func (d *mapState[K, V]) delete(key K) prior[V] {
	old, found := d.entries.delete(mapEntry[K, V]{Key: key})
	return prior[V]{old.Value, found}
}

func (d *mapState[K, V]) len(none) int { return d.entries.len() }

type mapOps[K cmp.Ordered, V any] struct {
	t               *protocol.Type[mapState[K, V]]
	get, delete     *protocol.Op[mapState[K, V], K, prior[V]]
	replace, insert *protocol.Op[mapState[K, V], mapEntry[K, V], prior[V]]
	len             *protocol.Op[mapState[K, V], none, int]
	scan            *protocol.Op[mapState[K, V], scanRange[mapEntry[K, V]], scanBatch[mapEntry[K, V]]]
}

func defineMap[K cmp.Ordered, V any]() mapOps[K, V] {
	type (
		state = mapState[K, V]
		entry = mapEntry[K, V]
	)
	t := protocol.NewType[state]("map")
	t.Concurrent()
	protocol.Store(t, func(d *state) iter.Seq[entry] { return d.entries.all() }, func(d *state, e entry) { d.insert(e) })
	t.Loaded(func(d *state) error { return d.merged.finishLoading() })

	get := protocol.Define(t, "get", (*state).get).Short().ReadOnly()
	replace := protocol.Define(t, "replace", (*state).replace).Short()
	insert := protocol.Define(t, "insert", (*state).insert).Short()
	remove := protocol.Define(t, "delete", (*state).delete).Short()
	count := protocol.Define(t, "len", (*state).len).Short().ReadOnly()
	scan, places := defineScan(t, func(d *state) *tree[entry] { return &d.entries })
	ops := mapOps[K, V]{t, get, remove, replace, insert, count, scan}

	// When each write changes nothing.
	notReplaced := func(e entry, was prior[V]) bool { return !was.Found || was.Value == e.Value }
	notInserted := func(_ entry, was prior[V]) bool { return was.Found }
	notDeleted := func(_ K, was prior[V]) bool { return !was.Found }

	replace.Inverse(func(e entry, was prior[V]) protocol.Call {
		return unless(notReplaced(e, was), replace.With(entry{e.Key, was.Value}))
	})
	insert.Inverse(func(e entry, was prior[V]) protocol.Call { return unless(notInserted(e, was), remove.With(e.Key)) })
	remove.Inverse(func(key K, was prior[V]) protocol.Call {
		return unless(notDeleted(key, was), insert.With(entry{key, was.Value}))
	})

	protocol.Key(get, func(key K) K { return key })
	protocol.Key(remove, func(key K) K { return key })
	protocol.Key(replace, func(e entry) K { return e.Key })
	protocol.Key(insert, func(e entry) K { return e.Key })
	protocol.Commute(get, get)
	protocol.Commute(get, count)
	protocol.Commute(get, scan)
	protocol.Commute(count, count)
	protocol.Commute(count, replace)
	protocol.Commute(count, scan)

	deduceFromPrior(ops, get, func(K, prior[V]) bool { return true })
	deduceFromPrior(ops, replace, notReplaced)
	deduceFromPrior(ops, insert, notInserted)
	deduceFromPrior(ops, remove, notDeleted)

	commuteWithScan(scan, places, replace, entry.keyOnly)
	commuteWithScan(scan, places, insert, entry.keyOnly)
	commuteWithScan(scan, places, remove, func(key K) entry { return entry{Key: key} })

	protocol.CommuteUnchanged(insert, count)
	protocol.CommuteUnchanged(remove, count)
	protocol.Deduce(count, count, func(_ none, n int, _ none) (int, bool) { return n, true })
	protocol.Deduce(count, remove, func(_ none, n int, _ K) (prior[V], bool) { return prior[V]{}, n == 0 })
	return ops
}

// deduceFromPrior declares the deductions on one key. If source changed nothing,
// its result shows what the key holds. That gives the result of any later
// operation that would change nothing either.
//
// A replace of an absent key is left to wait. The insert that comes next would
// wait anyway, and two that both held the absence would deadlock.
func deduceFromPrior[K cmp.Ordered, V, In any](ops mapOps[K, V], source *protocol.Op[mapState[K, V], In, prior[V]], unchanged func(In, prior[V]) bool) {
	protocol.Deduce(source, ops.get, func(in In, was prior[V], _ K) (prior[V], bool) {
		return was, unchanged(in, was)
	})
	protocol.Deduce(source, ops.delete, func(in In, was prior[V], _ K) (prior[V], bool) {
		return was, unchanged(in, was) && !was.Found
	})
	protocol.Deduce(source, ops.insert, func(in In, was prior[V], _ mapEntry[K, V]) (prior[V], bool) {
		return was, unchanged(in, was) && was.Found
	})
	protocol.Deduce(source, ops.replace, func(in In, was prior[V], e mapEntry[K, V]) (prior[V], bool) {
		return was, unchanged(in, was) && was.Found && was.Value == e.Value
	})
}

// MapKind is a kind of maps from K to V.
type MapKind[K cmp.Ordered, V any] struct {
	kind[mapState[K, V]]
	ops mapOps[K, V]
}

// Maps makes a kind of ordered maps. Operations on different keys do not wait
// for each other. Neither do a loop and writes outside its range, nor Len and a
// Put that only replaces a value.
//
// A NaN key is an error, and a negative zero is the key 0.
func Maps[K cmp.Ordered, V any](name string) MapKind[K, V] {
	ops := defineMap[K, V]()
	return MapKind[K, V]{ops.t.Kind(name), ops}
}

// Ref refers to the map with that id, which starts empty.
func (k MapKind[K, V]) Ref(id string) Map[K, V] { return Map[K, V]{ref: k.kind.Ref(id), ops: k.ops} }

// Map refers to one map.
type Map[K cmp.Ordered, V any] struct {
	ref protocol.Ref[mapState[K, V]]
	ops mapOps[K, V]

	keepGoing bool
}

// Entry is a key of a [Map], with its value.
type Entry[K cmp.Ordered, V any] struct {
	Key   K
	Value V
}

// Get returns the value of key, and reports whether it has one.
func (m Map[K, V]) Get(tx protocol.Tx, key K) (value V, ok bool, err error) {
	if key, err = m.canonical(key); err != nil {
		return value, false, err
	}
	was, err := m.ops.get.Do(tx, m.ref, key)
	if err != nil || !was.Found {
		return value, false, err
	}
	e, err := m.open(mapEntry[K, V]{key, was.Value})
	return e.Value, err == nil, err
}

// Put gives key a value, in place of any that it had.
func (m Map[K, V]) Put(tx protocol.Tx, key K, value V) (err error) {
	var b mapEntry[K, V]
	if b.Key, err = m.canonical(key); err != nil {
		return err
	}
	if b.Value, err = protocol.ValueOf(value); err != nil {
		return unstorable{fmt.Sprintf("%v: key %v", m.ref, key), err}
	}
	return m.ref.Steps(tx, func(tx protocol.Tx) error {
		was, err := m.ops.replace.Do(tx, m.ref, b)
		if err == nil && !was.Found {
			_, err = m.ops.insert.Do(tx, m.ref, b)
		}
		return err
	})
}

// Delete removes key, and reports whether it was present.
func (m Map[K, V]) Delete(tx protocol.Tx, key K) (found bool, err error) {
	if key, err = m.canonical(key); err != nil {
		return false, err
	}
	was, err := writeIfNeeded(tx, m.ref, key, m.ops.delete, m.ops.get, func(was prior[V]) (prior[V], bool) { return was, !was.Found })
	return was.Found, err
}

// Len returns the number of entries.
func (m Map[K, V]) Len(tx protocol.Tx) (int, error) { return m.ops.len.Do(tx, m.ref, none{}) }

// All is [Map.Range] over the whole map.
func (m Map[K, V]) All(tx protocol.Tx) iter.Seq2[Entry[K, V], error] {
	return scanLoop(tx, m.ref, m.ops.scan, scanRange[mapEntry[K, V]]{}, m.open, m.keepGoing)
}

// Range gives the entries with from <= key < to, in key order. An error ends the
// loop, and from > to is one. Entries are fetched in batches, and others' writes
// wait only in the part of the range that has been fetched.
//
// The loop's body may change the map. Each turn gives the next greater key in
// the map as it is then, with its current value.
func (m Map[K, V]) Range(tx protocol.Tx, from, to K) iter.Seq2[Entry[K, V], error] {
	from, errFrom := m.canonical(from)
	to, errTo := m.canonical(to)
	if errFrom == nil && errTo == nil && from < to {
		s := scanRange[mapEntry[K, V]]{HasFrom: true, HasTo: true}
		s.From.Key, s.To.Key = from, to
		return scanLoop(tx, m.ref, m.ops.scan, s, m.open, m.keepGoing)
	}
	return func(yield func(Entry[K, V], error) bool) {
		err := cmp.Or(errFrom, errTo, m.ref.Null(tx))
		if err == nil && from > to {
			err = fmt.Errorf("commute: %v: the range from %v to %v is reversed", m.ref, from, to)
		}
		if err != nil {
			yield(Entry[K, V]{}, err)
		}
	}
}

// KeepGoing returns the same map, whose loops give the key and a [KeyError] for
// each value that cannot be read, and go on. Any other error still ends them.
func (m Map[K, V]) KeepGoing() Map[K, V] {
	m.keepGoing = true
	return m
}

// canonical makes keys that are equal also encode alike.
func (m Map[K, V]) canonical(key K) (K, error) {
	var zero K
	switch {
	case key == zero:
		return zero, nil
	case key < zero || key > zero:
		return key, nil
	}
	return key, fmt.Errorf("commute: %v: NaN is not a key, because it has no place in the order", m.ref)
}

func (m Map[K, V]) open(b mapEntry[K, V]) (Entry[K, V], error) {
	value, err := protocol.ReadKey(m.ref, b.Key, b.Value)
	return Entry[K, V]{b.Key, value}, err
}
