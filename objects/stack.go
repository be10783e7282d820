package objects

import "github.com/commute/commute/protocol"

// StackKind is a kind of stacks of T.
type StackKind[T any] struct{ container }

// Stacks makes a kind of stacks. Pushes of equal items do not wait for each
// other, and neither do the operations that find a stack empty.
func Stacks[T any](name string) StackKind[T] { return StackKind[T]{newStacks(name, itemTypeOf[T]())} }

// Ref refers to the stack with that id, which starts empty.
func (k StackKind[T]) Ref(id string) Stack[T] { return Stack[T]{stackObject(k.object(id))} }

// Stack refers to one stack.
type Stack[T any] struct{ o stackObject }

// Push puts item on top.
func (s Stack[T]) Push(tx protocol.Tx, item T) error {
	stored, err := pack(s.o.ref, item)
	if err != nil {
		return err
	}
	return s.o.push(tx, stored)
}

// Pop removes and returns the top item. ok is false if there is none. An item that
// cannot be read gives a [ValueError], and stays on top.
func (s Stack[T]) Pop(tx protocol.Tx) (item T, ok bool, err error) {
	ok, err = takeItem(tx, s.o.ref, s.o.pop, into(s.o.ref, &item))
	return item, ok, err
}

// SetAside moves the item that bad is about to a queue, as its raw bytes. It
// reports whether that item was on top, and otherwise changes nothing.
func (s Stack[T]) SetAside(tx protocol.Tx, bad *ValueError, to Queue[[]byte]) (moved bool, err error) {
	return s.o.setAside(tx, bad, to.o)
}

// Empty reports whether the stack has no item.
func (s Stack[T]) Empty(tx protocol.Tx) (bool, error) { return s.o.empty(tx) }

// Clear removes every item.
func (s Stack[T]) Clear(tx protocol.Tx) error { return s.o.clear(tx) }
