package objects

import (
	"iter"

	"github.com/commute/commute/protocol"
)

// SetKind is a kind of sets of T.
type SetKind[T comparable] struct{ container }

// Sets makes a kind of sets. Operations on different items do not wait for each
// other, and neither do those that change nothing, even beside a Len or a loop.
func Sets[T comparable](name string) SetKind[T] { return SetKind[T]{newSets(name, memberTypeOf[T]())} }

// Ref refers to the set with that id, which starts empty.
func (k SetKind[T]) Ref(id string) Set[T] { return Set[T]{setObject(k.object(id))} }

// Set refers to one set.
//
// A stored item that no longer fits T might be any item. While there is one, each
// call that does not find its item returns a [ValueError] for it, and changes nothing.
type Set[T comparable] struct{ o setObject }

// Insert adds item, and reports whether it was absent.
func (s Set[T]) Insert(tx protocol.Tx, item T) (added bool, err error) {
	return s.with(tx, item, setObject.insert)
}

// Delete removes item, and reports whether it was present.
func (s Set[T]) Delete(tx protocol.Tx, item T) (found bool, err error) {
	return s.with(tx, item, setObject.delete)
}

// Contains reports whether item is present.
func (s Set[T]) Contains(tx protocol.Tx, item T) (bool, error) {
	return s.with(tx, item, setObject.contains)
}

// Len returns the number of items.
func (s Set[T]) Len(tx protocol.Tx) (int, error) { return s.o.len(tx) }

// All gives the items, in an order that is unspecified but depends only on the
// items. An error ends the loop. Items are fetched in batches, and others'
// writes wait only in the part of that order which has been fetched.
//
// The loop's body may change the set. An item that it deletes is not given
// afterwards, and one that it inserts is given if it comes later in the order.
func (s Set[T]) All(tx protocol.Tx) iter.Seq2[T, error] {
	return unpacking[T](object(s.o), s.o.all(tx))
}

// KeepGoing returns the same set, whose loops give a [ValueError] for each item
// that cannot be read, and go on. Any other error still ends them.
func (s Set[T]) KeepGoing() Set[T] {
	s.o.keepGoing = true
	return s
}

// SetAside moves the item that bad is about to a queue, as its raw bytes. It
// reports whether the set had that item.
func (s Set[T]) SetAside(tx protocol.Tx, bad *ValueError, to Queue[[]byte]) (moved bool, err error) {
	return s.o.setAside(tx, bad, to.o)
}

func (s Set[T]) with(tx protocol.Tx, item T, do func(setObject, protocol.Tx, member) (bool, error)) (bool, error) {
	m, err := protocol.ItemOf(item)
	if err != nil {
		return false, unstorable{s.o.ref.String(), err}
	}
	return do(s.o, tx, member{protocol.RetypeItem[any](m)})
}
