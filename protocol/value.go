package protocol

import (
	"fmt"
	"strings"

	"github.com/commute/commute/internal/codec"
)

type frozen[T any] = codec.Frozen[T]

// Value is a user's T inside a container type. It is immutable, costs nothing to
// copy, and equals another exactly when the two encode alike.
type Value[T any] struct{ frozen[T] }

// ValueOf makes a Value, or says why v would not read back as it is.
func ValueOf[T any](v T) (Value[T], error) {
	f, err := codec.Freeze(v)
	if err != nil {
		err = fmt.Errorf("commute: %w", err)
	}
	return Value[T]{f}, err
}

// Get returns a new copy of the T, or the zero T for the zero Value. It fails
// only if what was stored no longer fits T.
func (v Value[T]) Get() (T, error) { return codec.Thaw(v.frozen) }

// Size returns the length of the encoding, in bytes.
func (v Value[T]) Size() int { return len(codec.Encoding(v.frozen)) }

// Compare orders values by their encodings, which is not the order of T.
func (v Value[T]) Compare(w Value[T]) int {
	return strings.Compare(codec.Encoding(v.frozen), codec.Encoding(w.frozen))
}

// String prints the T.
func (v Value[T]) String() string {
	t, err := v.Get()
	if err != nil {
		return err.Error()
	}
	return fmt.Sprint(t)
}
