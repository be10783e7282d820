package objects

import (
	"errors"
	"fmt"
	"iter"

	"github.com/commute/commute/protocol"
)

// The containers are defined once, over stand-ins for the user's types, as
// [protocol.Binding] explains. A program then compiles only their public methods, which
// convert and call the methods of an object below. For the same reason no generic type
// may mention a definition's own types: the compiler would instantiate all of those.

// raw stands in for a value of the user's type.
type raw = protocol.Value[any]

// itemType is what a definition knows of the type of the user's values.
type itemType struct {
	binding protocol.Binding
	decode  func(raw) (any, error)
}

func itemTypeOf[T any]() itemType {
	return itemType{
		protocol.Bind(protocol.Retype[T, any], protocol.Retype[any, T]),
		func(v raw) (any, error) { return protocol.Retype[T](v).Get() },
	}
}

// container is a kind without its types. ops is a pointer to its operations.
type container struct {
	kind[none]
	ops any
}

func newContainer[S any](t *protocol.Type[S], name string, ops any) container {
	return container{kind[none](t.Kind(name)), ops}
}

func (c container) object(id string) object { return object{ref: c.Ref(id), ops: c.ops} }

// object is a reference without its types.
type object struct {
	ref       protocol.Ref[none]
	ops       any
	keepGoing bool
}

// unwrap gives an object its state S and its operations O back. Those of a zero object
// are nil, and give an error.
func unwrap[S, O any](o object) (protocol.Ref[S], *O) {
	ops, ok := o.ops.(*O)
	if !ok {
		ops = new(O)
	}
	return protocol.Ref[S](o.ref), ops
}

// pack encodes a value that is to go in an object.
func pack[T any](in protocol.Ref[none], value T) (raw, error) {
	v, err := protocol.ValueOf(value)
	if err != nil {
		err = unstorable{in.String(), err}
	}
	return protocol.Retype[any](v), err
}

// packAt is pack for a value that has a key.
func packAt[K, T any](in protocol.Ref[none], key K, value T) (raw, error) {
	v, err := protocol.ValueOf(value)
	if err != nil {
		err = unstorable{fmt.Sprintf("%v: key %v", in, key), err}
	}
	return protocol.Retype[any](v), err
}

// unpack decodes the result of a read, which is the zero raw if there is none.
func unpack[T any](from protocol.Ref[none], v raw, failure error) (value T, ok bool, err error) {
	if failure != nil || v.Size() == 0 {
		return value, false, failure
	}
	value, err = protocol.Read(from, protocol.Retype[T](v))
	return value, err == nil, err
}

// unpackAt is unpack for a value that has a key.
func unpackAt[T, K any](from protocol.Ref[none], key K, v raw, failure error) (value T, ok bool, err error) {
	if failure != nil || v.Size() == 0 {
		return value, false, failure
	}
	value, err = protocol.ReadKey(from, key, protocol.Retype[T](v))
	return value, err == nil, err
}

// into returns a function that decodes an item into a variable.
func into[T any](from protocol.Ref[none], item *T) func(raw) error {
	return func(v raw) (err error) {
		*item, _, err = unpack[T](from, v, nil)
		return err
	}
}

// unpacking is the loop over an object's items.
func unpacking[T any](o object, items iter.Seq2[raw, error]) iter.Seq2[T, error] {
	return opening(items, func(v raw) (item T, err error) {
		item, _, err = unpack[T](o.ref, v, nil)
		return item, err
	}, o.keepGoing)
}

var errNoChange = errors.New("commute: the function given to Update is nil")

// update is protocol.Update. change gives the zero raw to write nothing.
func update(tx protocol.Tx, ref protocol.Ref[none], read func(protocol.Tx) (raw, error), change func(raw) (raw, error), write func(protocol.Tx, raw) error) error {
	return protocol.Update(tx, ref, read, func(old raw) (func(protocol.Tx) error, error) {
		next, err := change(old)
		if next.Size() == 0 {
			return nil, err
		}
		return func(tx protocol.Tx) error { return write(tx, next) }, err
	})
}
