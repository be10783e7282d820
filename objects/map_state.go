package objects

import (
	"cmp"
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
	keys    keyCheck[K]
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
		d.keys.added(b.Key)
	} else {
		d.keys.collided(b.Key)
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
	scanOps[mapState[K, V], mapEntry[K, V]]
}

func defineMap[K cmp.Ordered, V any]() mapOps[K, V] {
	type (
		state = mapState[K, V]
		entry = mapEntry[K, V]
	)
	t := protocol.NewType[state]("map")
	t.Concurrent()
	protocol.Store(t, func(d *state) iter.Seq[entry] { return d.entries.all() }, func(d *state, e entry) { d.insert(e) })
	t.Loaded(func(d *state) error { return d.keys.finishLoading() })

	get := protocol.Define(t, "get", (*state).get).Short().ReadOnly()
	replace := protocol.Define(t, "replace", (*state).replace).Short()
	insert := protocol.Define(t, "insert", (*state).insert).Short()
	remove := protocol.Define(t, "delete", (*state).delete).Short()
	count := protocol.Define(t, "len", (*state).len).Short().ReadOnly()
	loops := defineScan(t, func(d *state) *tree[entry] { return &d.entries })
	ops, scan := mapOps[K, V]{t, get, remove, replace, insert, count, loops}, loops.scan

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

	commuteWithScan(loops, replace, entry.keyOnly)
	commuteWithScan(loops, insert, entry.keyOnly)
	commuteWithScan(loops, remove, func(key K) entry { return entry{Key: key} })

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
