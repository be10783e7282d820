package objects

import (
	"fmt"
	"iter"

	"github.com/commute/commute/protocol"
)

// member is an item of a set.
type member[T any] struct{ protocol.Value[T] }

// UnmarshalBinary encodes a stored item afresh, so that it is still found after
// T has gained or lost a field.
func (m *member[T]) UnmarshalBinary(data []byte) error {
	if err := m.Value.UnmarshalBinary(data); err != nil {
		return err
	}
	item, err := m.Get()
	if err == nil {
		m.Value, err = protocol.ValueOf(item)
	}
	return err
}

func (m member[T]) compare(n member[T]) int { return m.Compare(n.Value) }

func (m member[T]) place() member[T] { return m }

func (m member[T]) size() int { return m.Size() }

type members[T any] struct{ items tree[member[T]] }

func (m *members[T]) insert(item member[T]) (added bool) {
	_, was := m.items.set(item)
	return !was
}

func (m *members[T]) delete(item member[T]) (found bool) {
	_, found = m.items.delete(item)
	return found
}

func (m *members[T]) contains(item member[T]) (found bool) {
	_, found = m.items.get(item)
	return found
}

func (m *members[T]) len(none) int { return m.items.len() }

func (m *members[T]) parts() iter.Seq[member[T]] { return m.items.all() }

type setOps[T any] struct {
	t                        *protocol.Type[members[T]]
	insert, delete, contains *protocol.Op[members[T], member[T], bool]
	len                      *protocol.Op[members[T], none, int]
	scan                     *protocol.Op[members[T], stretch[member[T]], scanned[member[T]]]
}

func defineSet[T any]() setOps[T] {
	type item = member[T]
	t := protocol.NewType[members[T]]("set")
	t.Concurrent()
	protocol.Store(t, (*members[T]).parts, func(m *members[T], x item) { m.insert(x) })

	insert := protocol.Define(t, "insert", (*members[T]).insert).Short()
	remove := protocol.Define(t, "delete", (*members[T]).delete).Short()
	contains := protocol.Define(t, "contains", (*members[T]).contains).Short().ReadOnly()
	count := protocol.Define(t, "len", (*members[T]).len).Short().ReadOnly()
	scan, places := defineScan(t, func(m *members[T]) *tree[item] { return &m.items })

	// Figure 1.
	insert.Inverse(func(x item, added bool) protocol.Call { return unless(!added, remove.With(x)) })
	remove.Inverse(func(x item, found bool) protocol.Call { return unless(!found, insert.With(x)) })

	for _, op := range []*protocol.Op[members[T], item, bool]{insert, remove, contains} {
		protocol.Key(op, func(x item) item { return x })
	}
	protocol.Commute(contains, contains)
	protocol.Commute(contains, count)
	protocol.Commute(count, count)
	protocol.Commute(scan, contains)
	protocol.Commute(scan, count)

	// On one item.
	protocol.Deduce(insert, insert, func(_ item, added bool, _ item) (bool, bool) { return false, !added })
	protocol.Deduce(insert, contains, func(_ item, added bool, _ item) (bool, bool) { return true, !added })
	protocol.Deduce(remove, remove, func(_ item, found bool, _ item) (bool, bool) { return false, !found })
	protocol.Deduce(remove, contains, func(_ item, found bool, _ item) (bool, bool) { return false, !found })
	protocol.Deduce(contains, contains, func(_ item, found bool, _ item) (bool, bool) { return found, true })
	protocol.Deduce(contains, insert, func(_ item, found bool, _ item) (bool, bool) { return false, found })
	protocol.Deduce(contains, remove, func(_ item, found bool, _ item) (bool, bool) { return false, !found })

	protocol.CommuteUnchanged(insert, count)
	protocol.CommuteUnchanged(remove, count)
	protocol.Deduce(count, count, func(_ none, n int, _ none) (int, bool) { return n, true })
	protocol.Deduce(count, contains, func(_ none, n int, _ item) (bool, bool) { return false, n == 0 })
	protocol.Deduce(count, remove, func(_ none, n int, _ item) (bool, bool) { return false, n == 0 })

	commuteWithScan(scan, places, insert, item.place)
	commuteWithScan(scan, places, remove, item.place)
	return setOps[T]{t, insert, remove, contains, count, scan}
}

// SetKind is a kind of sets of T.
type SetKind[T comparable] struct {
	kind[members[T]]
	ops setOps[T]
}

// Sets makes a kind of sets. Operations on different items do not wait for each
// other, and neither do those that change nothing, even beside a Len or a loop.
func Sets[T comparable](name string) SetKind[T] {
	ops := defineSet[T]()
	return SetKind[T]{ops.t.Kind(name), ops}
}

// Ref refers to the set with that id, which starts empty.
func (k SetKind[T]) Ref(id string) Set[T] { return Set[T]{k.kind.Ref(id), k.ops} }

// Set refers to one set.
type Set[T comparable] struct {
	ref protocol.Ref[members[T]]
	ops setOps[T]
}

// Insert adds item, and reports whether it was absent.
func (s Set[T]) Insert(tx protocol.Tx, item T) (added bool, err error) {
	return s.write(tx, s.ops.insert, item, true)
}

// Delete removes item, and reports whether it was present.
func (s Set[T]) Delete(tx protocol.Tx, item T) (found bool, err error) {
	return s.write(tx, s.ops.delete, item, false)
}

// Contains reports whether item is present.
func (s Set[T]) Contains(tx protocol.Tx, item T) (bool, error) {
	value, err := protocol.ValueOf(item)
	if err != nil {
		return false, err
	}
	return s.ops.contains.Do(tx, s.ref, member[T]{value})
}

// Len returns the number of items.
func (s Set[T]) Len(tx protocol.Tx) (int, error) { return s.ops.len.Do(tx, s.ref, none{}) }

// All gives the items, in an order that is unspecified but depends only on the
// items. An error ends the loop. Items are fetched in batches, and others'
// writes wait only in the part of that order which has been fetched.
//
// The loop's body may change the set. An item that it deletes is not given
// afterwards, and one that it inserts is given if it comes later in the order.
func (s Set[T]) All(tx protocol.Tx) iter.Seq2[T, error] {
	return scanLoop(tx, s.ref, s.ops.scan, stretch[member[T]]{}, func(m member[T]) (T, error) {
		item, err := m.Get()
		if err != nil {
			err = fmt.Errorf("commute: %v: %w", s.ref, err)
		}
		return item, err
	})
}

// write runs an op that makes item present or absent, and reports whether it had to.
func (s Set[T]) write(tx protocol.Tx, op *protocol.Op[members[T], member[T], bool], item T, present bool) (bool, error) {
	value, err := protocol.ValueOf(item)
	if err != nil {
		return false, err
	}
	return lookFirst(tx, s.ref, member[T]{value}, op, s.ops.contains, func(found bool) (bool, bool) { return false, found == present })
}
