package objects

import (
	"iter"
	"slices"

	"github.com/commute/commute/protocol"
)

// stackState is a linked list whose nodes never change, so top is a snapshot.
type stackState[T any] struct{ top *stackNode[T] }

type stackNode[T any] struct {
	item  protocol.Value[T]
	below *stackNode[T]
}

func (p *stackState[T]) push(item protocol.Value[T]) none {
	p.top = &stackNode[T]{item, p.top}
	return none{}
}

func (p *stackState[T]) pop(none) (top found[T]) {
	if p.top != nil {
		top, p.top = found[T]{Item: p.top.item, OK: true}, p.top.below
	}
	return top
}

func (p *stackState[T]) empty(none) bool { return p.top == nil }

func (p *stackState[T]) clear(none) (removed []protocol.Value[T]) {
	removed, p.top = p.top.bottomUp(), nil
	return removed
}

func (p *stackState[T]) refill(items []protocol.Value[T]) none {
	for _, item := range items {
		p.push(item)
	}
	return none{}
}

func (n *stackNode[T]) bottomUp() (items []protocol.Value[T]) {
	for ; n != nil; n = n.below {
		items = append(items, n.item)
	}
	slices.Reverse(items)
	return items
}

func (p *stackState[T]) parts() iter.Seq[protocol.Value[T]] {
	top := p.top
	return func(yield func(protocol.Value[T]) bool) { slices.Values(top.bottomUp())(yield) }
}

type stackOps[T any] struct {
	t     *protocol.Type[stackState[T]]
	push  *protocol.Op[stackState[T], protocol.Value[T], none]
	pop   *protocol.Op[stackState[T], none, found[T]]
	empty *protocol.Op[stackState[T], none, bool]
	clear *protocol.Op[stackState[T], none, []protocol.Value[T]]
}

func defineStack[T any]() stackOps[T] {
	type item = protocol.Value[T]
	t := protocol.NewType[stackState[T]]("stack")
	protocol.Store(t, (*stackState[T]).parts, func(p *stackState[T], x item) { p.push(x) })

	push := protocol.Define(t, "push", (*stackState[T]).push).Short()
	pop := protocol.Define(t, "pop", (*stackState[T]).pop).Short()
	empty := protocol.Define(t, "empty", (*stackState[T]).empty).Short().ReadOnly()
	clearAll := protocol.Define(t, "clear", (*stackState[T]).clear)
	refill := protocol.Define(t, "refill", (*stackState[T]).refill).InverseOnly()

	push.Inverse(func(item, none) protocol.Call { return pop.With(none{}) })
	pop.Inverse(func(_ none, top found[T]) protocol.Call { return unless(!top.OK, push.With(top.Item)) })
	clearAll.Inverse(func(_ none, removed []item) protocol.Call { return unless(len(removed) == 0, refill.With(removed)) })

	// Figure 5.
	protocol.CommuteIn(push, push, func(a, b item) bool { return a == b })
	protocol.Commute(empty, empty)

	// Figure 6.
	protocol.Deduce(pop, pop, func(_ none, top found[T], _ none) (found[T], bool) { return found[T]{}, !top.OK })
	protocol.Deduce(pop, empty, func(_ none, top found[T], _ none) (bool, bool) { return true, !top.OK })
	protocol.Deduce(pop, clearAll, func(_ none, top found[T], _ none) ([]item, bool) { return nil, !top.OK })
	protocol.Deduce(empty, pop, func(_ none, yes bool, _ none) (found[T], bool) { return found[T]{}, yes })
	protocol.Deduce(empty, empty, func(_ none, yes bool, _ none) (bool, bool) { return yes, true })
	protocol.Deduce(empty, clearAll, func(_ none, yes bool, _ none) ([]item, bool) { return nil, yes })
	protocol.Deduce(clearAll, pop, func(_ none, removed []item, _ none) (found[T], bool) { return found[T]{}, len(removed) == 0 })
	protocol.Deduce(clearAll, empty, func(_ none, removed []item, _ none) (bool, bool) { return true, len(removed) == 0 })
	protocol.Deduce(clearAll, clearAll, func(_ none, removed []item, _ none) ([]item, bool) { return nil, len(removed) == 0 })

	// Beyond the paper: a push commutes with a pop that took an equal item, and
	// with an empty that said no.
	protocol.CommuteOut(pop, push, func(_ none, top found[T], x item) bool { return top.OK && top.Item == x })
	protocol.CommuteOut(empty, push, func(_ none, yes bool, _ item) bool { return !yes })
	return stackOps[T]{t, push, pop, empty, clearAll}
}

// StackKind is a kind of stacks of T.
type StackKind[T any] struct {
	kind[stackState[T]]
	ops stackOps[T]
}

// Stacks makes a kind of stacks. Pushes of equal items do not wait for each
// other, and neither do the operations that find a stack empty.
func Stacks[T any](name string) StackKind[T] {
	ops := defineStack[T]()
	return StackKind[T]{ops.t.Kind(name), ops}
}

// Ref refers to the stack with that id, which starts empty.
func (k StackKind[T]) Ref(id string) Stack[T] { return Stack[T]{k.kind.Ref(id), k.ops} }

// Stack refers to one stack.
type Stack[T any] struct {
	ref protocol.Ref[stackState[T]]
	ops stackOps[T]
}

// Push puts item on top.
func (s Stack[T]) Push(tx protocol.Tx, item T) error { return putItem(tx, s.ref, s.ops.push, item) }

// Pop removes and returns the top item. ok is false if there is none. An item that
// cannot be read gives a [ValueError], and stays on top.
func (s Stack[T]) Pop(tx protocol.Tx) (item T, ok bool, err error) { return takeItem(tx, s.ref, s.pop) }

func (s Stack[T]) pop(tx protocol.Tx) (found[T], error) { return s.ops.pop.Do(tx, s.ref, none{}) }

// SetAside moves the item that bad is about to a queue, as its raw bytes. It
// reports whether that item was on top, and otherwise changes nothing.
func (s Stack[T]) SetAside(tx protocol.Tx, bad *ValueError, to Queue[[]byte]) (moved bool, err error) {
	return setAside(tx, s.ref, bad, to, func(tx protocol.Tx, _ protocol.Value[T]) (found[T], error) { return s.pop(tx) })
}

// Empty reports whether the stack has no item.
func (s Stack[T]) Empty(tx protocol.Tx) (bool, error) { return s.ops.empty.Do(tx, s.ref, none{}) }

// Clear removes every item.
func (s Stack[T]) Clear(tx protocol.Tx) error {
	_, err := s.ops.clear.Do(tx, s.ref, none{})
	return err
}
