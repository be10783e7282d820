package protocol

import (
	"fmt"
	"strings"

	"github.com/commute/commute/internal/codec"
)

type frozen[T any] = codec.Frozen[T]

// Value is a user's T inside a container type. It is immutable, costs nothing to
// copy, and equals another exactly when the two encode alike. It keeps its
// encoding when T is edited, so to find values by their content, use an [Item].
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
// only if what was stored no longer fits T. [Read] gives a fuller error.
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
	if v.Size() == 0 && any(t) == nil { // a stand-in for no value
		return ""
	}
	return fmt.Sprint(t)
}

type identified[T any] = codec.Item[T]

// Item is a [Value] that is found by its content, as in a set. After an edit of T,
// values that are equal may have different encodings. They have one identity.
type Item[T any] struct{ identified[T] }

// ItemOf makes an Item, or says why v would not read back as it is.
func ItemOf[T any](v T) (Item[T], error) {
	i, err := codec.FreezeItem(v)
	if err != nil {
		err = fmt.Errorf("commute: %w", err)
	}
	return Item[T]{i}, err
}

// Value returns the item as it is stored.
func (i Item[T]) Value() Value[T] { return Value[T]{i.Frozen} }

// Identity is the same for items that are equal as this program's T, where 0 and
// −0 are equal. It must not be stored. It sorts first for items that are not
// [Item.Readable].
func (i Item[T]) Identity() string { return codec.Identity(i.identified) }

// Readable reports whether what is stored fits T.
func (i Item[T]) Readable() bool { return !strings.HasPrefix(i.Identity(), codec.Unreadable) }

// Dropped names a field that T no longer has, and in which two items of one
// identity differ. It returns "" if there is none.
func (i Item[T]) Dropped(j Item[T]) (field string) {
	return codec.For[T]().Dropped([]byte(codec.Encoding(i.Frozen)), []byte(codec.Encoding(j.Frozen)))
}

// String prints the T.
func (i Item[T]) String() string { return i.Value().String() }
