package protocol

import (
	"errors"
	"fmt"

	"github.com/commute/commute/internal/codec"
	"github.com/commute/commute/journal"
)

// ValueError says that a stored value does not fit the Go type that the program
// now has for it. The value is still stored. It wraps [journal.ErrIncompatible].
type ValueError struct {
	// Kind and ID name the object that holds the value.
	Kind, ID string
	// Field is the path inside the value, as in Lines[2].Price, or "" for the whole.
	Field string
	// Raw is the value as it is stored. [Decode] reads it as another type.
	Raw []byte
	// Err is the cause.
	Err error
}

func (e *ValueError) Error() string { return fmt.Sprintf("commute: %s %q: %v", e.Kind, e.ID, e.Err) }

// Unwrap returns [journal.ErrIncompatible] and the cause.
func (e *ValueError) Unwrap() []error { return []error{journal.ErrIncompatible, e.Err} }

// KeyError is a [ValueError] for a value that has a key, as in a map or a
// relation. [errors.As] finds either.
type KeyError[K any] struct {
	Key K
	*ValueError
}

func (e *KeyError[K]) Error() string {
	return fmt.Sprintf("commute: %s %q: key %v: %v", e.Kind, e.ID, e.Key, e.Err)
}

// Unwrap returns the ValueError.
func (e *KeyError[K]) Unwrap() error { return e.ValueError }

// Read is [Value.Get] for a value that an object holds. Its error is a *[ValueError].
func Read[S, T any](from Ref[S], v Value[T]) (T, error) {
	t, err := v.Get()
	if err != nil {
		return t, Unreadable(from, v, err)
	}
	return t, nil
}

// ReadKey is [Read] for a value that has a key. Its error is a *[KeyError].
func ReadKey[S, K, T any](from Ref[S], key K, v Value[T]) (T, error) {
	t, err := v.Get()
	if err != nil {
		return t, &KeyError[K]{key, Unreadable(from, v, err)}
	}
	return t, nil
}

// Unreadable makes the error for a value that a type cannot use, for a cause of its own.
func Unreadable[S, T any](in Ref[S], v Value[T], cause error) *ValueError {
	e := &ValueError{ID: in.id, Raw: []byte(codec.Encoding(v.frozen)), Err: cause}
	if in.kind != nil {
		e.Kind = in.kind.Name
	}
	if at, ok := errors.AsType[*codec.Error](cause); ok {
		e.Field = at.Field()
	}
	return e
}

// Decode reads the Raw of a [ValueError] as a T, such as the type that stored it.
func Decode[T any](raw []byte) (T, error) {
	v, err := codec.For[T]().Decode(raw)
	return codec.As[T](v), err
}
