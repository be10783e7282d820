package objects

import (
	"iter"
	"slices"

	"github.com/commute/commute/protocol"
)

// stackState is a linked list whose nodes never change, so top is a snapshot.
type stackState struct{ top *stackNode }

type stackNode struct {
	item  raw
	below *stackNode
}

func (p *stackState) push(item raw) none {
	p.top = &stackNode{item, p.top}
	return none{}
}

func (p *stackState) pop(none) (top found) {
	if p.top != nil {
		top, p.top = found{Item: p.top.item, OK: true}, p.top.below
	}
	return top
}

func (p *stackState) empty(none) bool { return p.top == nil }

func (p *stackState) clear(none) (removed []raw) {
	removed, p.top = p.top.bottomUp(), nil
	return removed
}

func (p *stackState) refill(items []raw) none {
	for _, item := range items {
		p.push(item)
	}
	return none{}
}

func (n *stackNode) bottomUp() (items []raw) {
	for ; n != nil; n = n.below {
		items = append(items, n.item)
	}
	slices.Reverse(items)
	return items
}

func (p *stackState) parts() iter.Seq[raw] {
	top := p.top
	return func(yield func(raw) bool) { slices.Values(top.bottomUp())(yield) }
}

type stackOps struct {
	t     *protocol.Type[stackState]
	push  *protocol.Op[stackState, raw, none]
	pop   *protocol.Op[stackState, none, found]
	empty *protocol.Op[stackState, none, bool]
	clear *protocol.Op[stackState, none, []raw]
}

func defineStack(items itemType) stackOps {
	type item = raw
	t := protocol.NewType[stackState]("stack")
	t.Bind(items.binding)
	protocol.Store(t, (*stackState).parts, func(p *stackState, x item) { p.push(x) })

	push := protocol.Define(t, "push", (*stackState).push).Short()
	pop := protocol.Define(t, "pop", (*stackState).pop).Short()
	empty := protocol.Define(t, "empty", (*stackState).empty).Short().ReadOnly()
	clearAll := protocol.Define(t, "clear", (*stackState).clear)
	refill := protocol.Define(t, "refill", (*stackState).refill).InverseOnly()

	push.Inverse(func(item, none) protocol.Call { return pop.With(none{}) })
	pop.Inverse(func(_ none, top found) protocol.Call { return unless(!top.OK, push.With(top.Item)) })
	clearAll.Inverse(func(_ none, removed []item) protocol.Call { return unless(len(removed) == 0, refill.With(removed)) })

	// Figure 5.
	protocol.CommuteIn(push, push, func(a, b item) bool { return a == b })
	protocol.Commute(empty, empty)

	// Figure 6.
	protocol.Deduce(pop, pop, func(_ none, top found, _ none) (found, bool) { return found{}, !top.OK })
	protocol.Deduce(pop, empty, func(_ none, top found, _ none) (bool, bool) { return true, !top.OK })
	protocol.Deduce(pop, clearAll, func(_ none, top found, _ none) ([]item, bool) { return nil, !top.OK })
	protocol.Deduce(empty, pop, func(_ none, yes bool, _ none) (found, bool) { return found{}, yes })
	protocol.Deduce(empty, empty, func(_ none, yes bool, _ none) (bool, bool) { return yes, true })
	protocol.Deduce(empty, clearAll, func(_ none, yes bool, _ none) ([]item, bool) { return nil, yes })
	protocol.Deduce(clearAll, pop, func(_ none, removed []item, _ none) (found, bool) { return found{}, len(removed) == 0 })
	protocol.Deduce(clearAll, empty, func(_ none, removed []item, _ none) (bool, bool) { return true, len(removed) == 0 })
	protocol.Deduce(clearAll, clearAll, func(_ none, removed []item, _ none) ([]item, bool) { return nil, len(removed) == 0 })

	// Beyond the paper: a push commutes with a pop that took an equal item, and
	// with an empty that said no.
	protocol.CommuteOut(pop, push, func(_ none, top found, x item) bool { return top.OK && top.Item == x })
	protocol.CommuteOut(empty, push, func(_ none, yes bool, _ item) bool { return !yes })
	return stackOps{t, push, pop, empty, clearAll}
}

func newStacks(name string, items itemType) container {
	ops := defineStack(items)
	return newContainer(ops.t, name, &ops)
}

type stackObject object

func (o stackObject) push(tx protocol.Tx, item raw) error {
	ref, ops := unwrap[stackState, stackOps](object(o))
	_, err := ops.push.Do(tx, ref, item)
	return err
}

func (o stackObject) pop(tx protocol.Tx) (found, error) {
	ref, ops := unwrap[stackState, stackOps](object(o))
	return ops.pop.Do(tx, ref, none{})
}

func (o stackObject) setAside(tx protocol.Tx, bad *ValueError, to queueObject) (bool, error) {
	return setAside(tx, o.ref, bad, to, func(tx protocol.Tx, _ raw) (found, error) { return o.pop(tx) })
}

func (o stackObject) empty(tx protocol.Tx) (bool, error) {
	ref, ops := unwrap[stackState, stackOps](object(o))
	return ops.empty.Do(tx, ref, none{})
}

func (o stackObject) clear(tx protocol.Tx) error {
	ref, ops := unwrap[stackState, stackOps](object(o))
	_, err := ops.clear.Do(tx, ref, none{})
	return err
}
