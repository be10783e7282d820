package objects

import (
	"cmp"
	"errors"
	"iter"

	"github.com/commute/commute/protocol"
)

type setOps[T any] struct {
	t                        *protocol.Type[setState[T]]
	insert, delete, contains *protocol.Op[setState[T], member[T], lookup[T]]
	len                      *protocol.Op[setState[T], none, int]
	scanOps[setState[T], member[T]]
}

func defineSet[T any]() setOps[T] {
	type (
		item   = member[T]
		result = lookup[T]
	)
	t := protocol.NewType[setState[T]]("set")
	t.Concurrent()
	protocol.Store(t, (*setState[T]).parts, func(m *setState[T], x item) { m.restore(x) })
	t.Loaded((*setState[T]).finishLoading)

	insert := protocol.Define(t, "insert", (*setState[T]).insert).Short()
	remove := protocol.Define(t, "delete", (*setState[T]).delete).Short()
	contains := protocol.Define(t, "contains", (*setState[T]).contains).Short().ReadOnly()
	count := protocol.Define(t, "len", (*setState[T]).len).Short().ReadOnly()
	loops := defineScan(t, func(m *setState[T]) *tree[item] { return &m.items })
	restore := protocol.Define(t, "restore", (*setState[T]).restore).Short().InverseOnly()

	// Figure 1.
	insert.Inverse(func(x item, was result) protocol.Call { return unless(!was.absent(), remove.With(x)) })
	remove.Inverse(func(x item, was result) protocol.Call { return unless(!was.Found, restore.With(x)) })

	for _, op := range []*protocol.Op[setState[T], item, result]{insert, remove, contains} {
		protocol.Key(op, item.Identity)
	}
	protocol.Commute(contains, contains)
	protocol.Commute(contains, count)
	protocol.Commute(count, count)
	protocol.Commute(loops.scan, contains)
	protocol.Commute(loops.scan, count)

	// On one item.
	ifPresent := func(_ item, was result, _ item) (result, bool) { return was, was.Found }
	ifAbsent := func(_ item, was result, _ item) (result, bool) { return was, was.absent() }
	protocol.Deduce(insert, insert, ifPresent)
	protocol.Deduce(insert, contains, ifPresent)
	protocol.Deduce(remove, remove, ifAbsent)
	protocol.Deduce(remove, contains, ifAbsent)
	protocol.Deduce(contains, contains, func(_ item, was result, _ item) (result, bool) { return was, was.Found || was.absent() })
	protocol.Deduce(contains, insert, ifPresent)
	protocol.Deduce(contains, remove, ifAbsent)

	protocol.CommuteUnchanged(insert, count)
	protocol.CommuteUnchanged(remove, count)
	ifEmpty := func(_ none, n int, _ item) (result, bool) { return result{}, n == 0 }
	protocol.Deduce(count, count, func(_ none, n int, _ none) (int, bool) { return n, true })
	protocol.Deduce(count, contains, ifEmpty)
	protocol.Deduce(count, remove, ifEmpty)

	commuteWithScan(loops, insert, item.keyOnly)
	commuteWithScan(loops, remove, item.keyOnly)
	return setOps[T]{t, insert, remove, contains, count, loops}
}

// SetKind is a kind of sets of T.
type SetKind[T comparable] struct {
	kind[setState[T]]
	ops setOps[T]
}

// Sets makes a kind of sets. Operations on different items do not wait for each
// other, and neither do those that change nothing, even beside a Len or a loop.
func Sets[T comparable](name string) SetKind[T] {
	ops := defineSet[T]()
	return SetKind[T]{ops.t.Kind(name), ops}
}

// Ref refers to the set with that id, which starts empty.
func (k SetKind[T]) Ref(id string) Set[T] { return Set[T]{ref: k.kind.Ref(id), ops: k.ops} }

// Set refers to one set.
//
// A stored item that no longer fits T might be any item. While there is one, each
// call that does not find its item returns a [ValueError] for it, and changes nothing.
type Set[T comparable] struct {
	ref protocol.Ref[setState[T]]
	ops setOps[T]

	keepGoing bool
}

// Insert adds item, and reports whether it was absent.
func (s Set[T]) Insert(tx protocol.Tx, item T) (added bool, err error) {
	m, err := s.member(item)
	if err != nil {
		return false, err
	}
	was, err := writeIfNeeded(tx, s.ref, m, s.ops.insert, s.ops.contains, func(was lookup[T]) (lookup[T], bool) { return was, was.Found })
	return err == nil && was.absent(), s.check(was, err)
}

// Delete removes item, and reports whether it was present.
func (s Set[T]) Delete(tx protocol.Tx, item T) (found bool, err error) {
	m, err := s.member(item)
	if err != nil {
		return false, err
	}
	was, err := writeIfNeeded(tx, s.ref, m, s.ops.delete, s.ops.contains, func(was lookup[T]) (lookup[T], bool) { return was, !was.Found })
	for found = was.Found; err == nil && !was.Equal.none(); found = found || was.Found {
		was, err = s.ops.delete.Do(tx, s.ref, was.Equal)
	}
	return found && err == nil, s.check(was, err)
}

// Contains reports whether item is present.
func (s Set[T]) Contains(tx protocol.Tx, item T) (bool, error) {
	m, err := s.member(item)
	if err != nil {
		return false, err
	}
	was, err := s.ops.contains.Do(tx, s.ref, m)
	return was.Found, s.check(was, err)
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
	open := func(m member[T]) (T, error) { return protocol.Read(s.ref, m.Value()) }
	return opening(s.ops.loop(tx, s.ref, scanRange[member[T]]{}), open, s.keepGoing)
}

// KeepGoing returns the same set, whose loops give a [ValueError] for each item
// that cannot be read, and go on. Any other error still ends them.
func (s Set[T]) KeepGoing() Set[T] {
	s.keepGoing = true
	return s
}

// SetAside moves the item that bad is about to a queue, as its raw bytes. It
// reports whether the set had that item.
func (s Set[T]) SetAside(tx protocol.Tx, bad *ValueError, to Queue[[]byte]) (moved bool, err error) {
	return setAside(tx, s.ref, bad, to, func(tx protocol.Tx, item protocol.Value[T]) (found[T], error) {
		var m member[T]
		if err := m.UnmarshalBinary(bad.Raw); err != nil {
			return found[T]{}, err
		}
		was, err := s.ops.delete.Do(tx, s.ref, m)
		return found[T]{Item: item, OK: was.Found}, err
	})
}

func (s Set[T]) member(item T) (member[T], error) {
	m, err := protocol.ItemOf(item)
	if err != nil {
		return member[T]{}, unstorable{s.ref.String(), err}
	}
	return member[T]{m}, nil
}

var errUnreadableThere = errors.New("the node that has the set cannot read one of its items")

func (s Set[T]) check(was lookup[T], err error) error {
	if err != nil || was.Unreadable.none() {
		return err
	}
	item := was.Unreadable.Value()
	_, err = item.Get()
	return protocol.Unreadable(s.ref, item, cmp.Or(err, errUnreadableThere))
}
