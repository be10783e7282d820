package objects

import (
	"errors"
	"iter"

	"github.com/commute/commute/protocol"
)

// cell is the state of a value. The zero protocol.Value stands for none.
type cell[T any] struct{ value protocol.Value[T] }

func (c *cell[T]) get(none) protocol.Value[T] { return c.value }

func (c *cell[T]) set(to protocol.Value[T]) (old protocol.Value[T]) {
	old, c.value = c.value, to
	return old
}

func (c *cell[T]) parts() iter.Seq[protocol.Value[T]] {
	snapshot := c.value
	return func(yield func(protocol.Value[T]) bool) { _ = snapshot.Size() > 0 && yield(snapshot) }
}

type valueOps[T any] struct {
	t   *protocol.Type[cell[T]]
	get *protocol.Op[cell[T], none, protocol.Value[T]]
	set *protocol.Op[cell[T], protocol.Value[T], protocol.Value[T]]
}

func defineValue[T any]() valueOps[T] {
	type value = protocol.Value[T]
	t := protocol.NewType[cell[T]]("value")
	protocol.Store(t, (*cell[T]).parts, func(c *cell[T], v value) { c.set(v) })

	get := protocol.Define(t, "get", (*cell[T]).get).Short().ReadOnly()
	set := protocol.Define(t, "set", (*cell[T]).set).Short()

	set.Inverse(func(to, old value) protocol.Call { return unless(to == old, set.With(old)) })

	protocol.Commute(get, get)
	protocol.Deduce(get, set, func(_ none, is, to value) (value, bool) { return is, is == to })
	protocol.Deduce(set, get, func(to, old value, _ none) (value, bool) { return old, to == old })
	protocol.Deduce(set, set, func(to, old, next value) (value, bool) { return old, to == old && next == old })
	return valueOps[T]{t, get, set}
}

// ValueKind is a kind of objects that each hold one T, or nothing.
type ValueKind[T any] struct {
	kind[cell[T]]
	ops valueOps[T]
}

// Values makes a kind of values, such as structs: the ordinary state of an actor.
//
// Reads do not wait for each other, and changes take turns. Keep a number that many
// transactions add to in a [Counter] or an [Account], where they do not.
func Values[T any](name string) ValueKind[T] {
	ops := defineValue[T]()
	return ValueKind[T]{ops.t.Kind(name), ops}
}

// Ref refers to the object with that id, which starts with no value.
func (k ValueKind[T]) Ref(id string) Value[T] { return Value[T]{k.kind.Ref(id), k.ops} }

// Value refers to one object that holds a T, or nothing.
type Value[T any] struct {
	ref protocol.Ref[cell[T]]
	ops valueOps[T]
}

// Get returns the value, and reports whether there is one.
func (v Value[T]) Get(tx protocol.Tx) (value T, ok bool, err error) {
	return v.open(v.ops.get.Do(tx, v.ref, none{}))
}

// GetForUpdate is Get for a transaction that will go on to change the value. It
// waits as that change would, so such transactions take turns and do not deadlock.
func (v Value[T]) GetForUpdate(tx protocol.Tx) (value T, ok bool, err error) {
	return v.open(v.readForUpdate(tx))
}

// Set stores a value, in place of any that there was.
func (v Value[T]) Set(tx protocol.Tx, value T) error {
	stored, err := protocol.ValueOf(value)
	if err != nil {
		return unstorable{v.ref.String(), err}
	}
	_, err = v.ops.set.Do(tx, v.ref, stored)
	return err
}

// Update calls change on a copy of the value, or on the zero T if there is none,
// and stores the result. If change returns an error, so does Update, and the value
// stays as it was.
//
// It waits for its turn before it reads, so Updates of one object never deadlock.
// change runs on the caller's goroutine, and may use the transaction on other
// objects. If the transaction changes this value meanwhile, Update fails.
func (v Value[T]) Update(tx protocol.Tx, change func(*T) error) error {
	if change == nil {
		return errNoChange
	}
	return protocol.Update(tx, v.ref, v.readForUpdate, func(old protocol.Value[T]) (func(protocol.Tx) error, error) {
		value, _, err := v.open(old, nil)
		if err == nil {
			err = change(&value)
		}
		return func(tx protocol.Tx) error { return v.Set(tx, value) }, err
	})
}

var errNoChange = errors.New("commute: the function given to Update is nil")

// Delete removes the value, and reports whether there was one.
func (v Value[T]) Delete(tx protocol.Tx) (found bool, err error) {
	old, err := v.ops.set.Do(tx, v.ref, protocol.Value[T]{})
	return old.Size() > 0, err
}

func (v Value[T]) readForUpdate(tx protocol.Tx) (protocol.Value[T], error) {
	return v.ops.get.Announce(tx, v.ref, none{}, v.ops.set.With(protocol.Value[T]{}))
}

func (v Value[T]) open(stored protocol.Value[T], failure error) (value T, ok bool, err error) {
	if failure != nil || stored.Size() == 0 {
		return value, false, failure
	}
	value, err = protocol.Read(v.ref, stored)
	return value, err == nil, err
}
