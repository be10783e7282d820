package objects

import "github.com/commute/commute/protocol"

// ValueKind is a kind of objects that each hold one T, or nothing.
type ValueKind[T any] struct{ container }

// Values makes a kind of values, such as structs: the ordinary state of an actor.
//
// Reads do not wait for each other, and changes take turns. Keep a number that many
// transactions add to in a [Counter] or an [Account], where they do not.
func Values[T any](name string) ValueKind[T] { return ValueKind[T]{newValues(name, itemTypeOf[T]())} }

// Ref refers to the object with that id, which starts with no value.
func (k ValueKind[T]) Ref(id string) Value[T] { return Value[T]{valueObject(k.object(id))} }

// Value refers to one object that holds a T, or nothing.
type Value[T any] struct{ o valueObject }

// Get returns the value, and reports whether there is one.
func (v Value[T]) Get(tx protocol.Tx) (value T, ok bool, err error) {
	stored, err := v.o.get(tx)
	return unpack[T](v.o.ref, stored, err)
}

// GetForUpdate is Get for a transaction that will go on to change the value. It
// waits as that change would, so such transactions take turns and do not deadlock.
func (v Value[T]) GetForUpdate(tx protocol.Tx) (value T, ok bool, err error) {
	stored, err := v.o.getForUpdate(tx)
	return unpack[T](v.o.ref, stored, err)
}

// Set stores a value, in place of any that there was.
func (v Value[T]) Set(tx protocol.Tx, value T) error {
	stored, err := pack(v.o.ref, value)
	if err != nil {
		return err
	}
	return v.o.set(tx, stored)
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
	return update(tx, v.o.ref, v.o.getForUpdate, func(old raw) (raw, error) {
		value, _, err := unpack[T](v.o.ref, old, nil)
		if err == nil {
			err = change(&value)
		}
		if err != nil {
			return raw{}, err
		}
		return pack(v.o.ref, value)
	}, v.o.set)
}

// Delete removes the value, and reports whether there was one.
func (v Value[T]) Delete(tx protocol.Tx) (found bool, err error) {
	old, err := v.o.swap(tx, raw{})
	return old.Size() > 0, err
}
