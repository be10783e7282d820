package objects

import (
	"iter"

	"github.com/commute/commute/protocol"
)

// cell is the state of a value. The zero protocol.Value stands for none.
type cell struct{ value raw }

func (c *cell) get(none) raw { return c.value }

func (c *cell) set(to raw) (old raw) {
	old, c.value = c.value, to
	return old
}

func (c *cell) parts() iter.Seq[raw] {
	snapshot := c.value
	return func(yield func(raw) bool) { _ = snapshot.Size() > 0 && yield(snapshot) }
}

type valueOps struct {
	t   *protocol.Type[cell]
	get *protocol.Op[cell, none, raw]
	set *protocol.Op[cell, raw, raw]
}

func defineValue(items itemType) valueOps {
	type value = raw
	t := protocol.NewType[cell]("value")
	t.Bind(items.binding)
	protocol.Store(t, (*cell).parts, func(c *cell, v value) { c.set(v) })

	get := protocol.Define(t, "get", (*cell).get).Short().ReadOnly()
	set := protocol.Define(t, "set", (*cell).set).Short()

	set.Inverse(func(to, old value) protocol.Call { return unless(to == old, set.With(old)) })

	protocol.Commute(get, get)
	protocol.Deduce(get, set, func(_ none, is, to value) (value, bool) { return is, is == to })
	protocol.Deduce(set, get, func(to, old value, _ none) (value, bool) { return old, to == old })
	protocol.Deduce(set, set, func(to, old, next value) (value, bool) { return old, to == old && next == old })
	return valueOps{t, get, set}
}

func newValues(name string, items itemType) container {
	ops := defineValue(items)
	return newContainer(ops.t, name, &ops)
}

type valueObject object

func (v valueObject) get(tx protocol.Tx) (raw, error) {
	ref, ops := unwrap[cell, valueOps](object(v))
	return ops.get.Do(tx, ref, none{})
}

func (v valueObject) getForUpdate(tx protocol.Tx) (raw, error) {
	ref, ops := unwrap[cell, valueOps](object(v))
	return ops.get.Announce(tx, ref, none{}, ops.set.With(raw{}))
}

func (v valueObject) swap(tx protocol.Tx, to raw) (old raw, _ error) {
	ref, ops := unwrap[cell, valueOps](object(v))
	return ops.set.Do(tx, ref, to)
}

func (v valueObject) set(tx protocol.Tx, to raw) error {
	_, err := v.swap(tx, to)
	return err
}
