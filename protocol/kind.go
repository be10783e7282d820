package protocol

import (
	"strconv"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/internal/codec"
)

// Tx is a transaction, as the public operations of a type take it. Pass the
// *actors.Tx that the runtime gave.
type Tx interface{ adt.Tx }

// AnyKind is a kind of any type: a [Kind], or a struct that embeds one.
type AnyKind interface{ adt.AnyKind }

type kindHandle = adt.KindHandle

// Kind is a type under a name. The name and an id identify an object.
type Kind[S any] struct{ kindHandle }

// Kind closes the definition of the type, and gives it a name in the journal.
func (t *Type[S]) Kind(name string) Kind[S] {
	_ = t.Check() // Open reports it
	return Kind[S]{adt.NewKindHandle(&adt.Kind{Name: name, Type: &t.def})}
}

// Name returns the kind's name.
func (k Kind[S]) Name() string {
	if kind, err := adt.KindOf(k); err == nil {
		return kind.Name
	}
	return ""
}

// Ref refers to the object with that id. An object needs no creating.
func (k Kind[S]) Ref(id string) Ref[S] {
	kind, _ := adt.KindOf(k.kindHandle) // the first operation reports it
	return Ref[S]{kind: kind, id: id}
}

// Ref refers to one object. It holds nothing, and may outlive any transaction.
type Ref[S any] struct {
	kind *adt.Kind
	id   string
}

// ID returns the object's id.
func (r Ref[S]) ID() string { return r.id }

// Kind returns the name of the object's kind.
func (r Ref[S]) Kind() string {
	if r.kind == nil {
		return ""
	}
	return r.kind.Name
}

// String gives the kind and the quoted id, for use in errors.
func (r Ref[S]) String() string {
	if r.kind == nil {
		return strconv.Quote(r.id)
	}
	return r.kind.Name + " " + strconv.Quote(r.id)
}

// Null is the NULL direct operation, for a public operation whose arguments
// show that it does nothing. It reaches no actor and waits for nothing. It
// fails only where any operation would, as on a finished transaction.
func (r Ref[S]) Null(tx Tx) error {
	_, err := r.invoke(tx, adt.Call{}, adt.Mode{})
	return err
}

// Writable is [Ref.Null], but in a view it fails with actors.ErrReadOnly. A view refuses
// every private operation that is not read-only. A public one that can write, but
// sometimes only reads, may start with this to be refused whatever the state.
func (r Ref[S]) Writable(tx Tx) error {
	_, err := r.invoke(tx, adt.Call{}, adt.Mode{Writes: true})
	return err
}

// Changes returns a number that grows whenever the transaction changes the
// object, through any Ref, or undoes a change. An iterator asks after each turn
// of its loop, to learn whether the rest of its batch is still true. Like
// [Ref.Null], it reaches no actor.
func (r Ref[S]) Changes(tx Tx) (int, error) {
	n, err := r.invoke(tx, adt.Call{}, adt.Mode{})
	return codec.As[int](n), err
}

func (r Ref[S]) invoke(tx Tx, call adt.Call, mode adt.Mode) (any, error) {
	session, err := adt.SessionOf(tx)
	if err != nil {
		return nil, err
	}
	if r.kind == nil {
		return nil, adt.ErrNoKind
	}
	return session.Invoke(r.kind, r.id, call, mode)
}

// Together runs a public operation that is made of several private ones.
// Other goroutines that share the transaction wait until fn returns. fn must use
// the Tx that it is given, and not keep it. If they are all on one object, and a
// later one may wait, use [Ref.Steps].
func Together(tx Tx, fn func(Tx) error) error {
	session, err := adt.SessionOf(tx)
	if err != nil {
		return err
	}
	return session.Together(func(exclusive adt.ExclusiveSession) error { return fn(adt.NewTxHandle(exclusive)) })
}
