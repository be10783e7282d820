package objects

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"

	"github.com/commute/commute/protocol"
)

// ValueError says that a stored value does not fit the Go type that the program
// now has for it. The value is still stored. See [protocol.ValueError].
type ValueError = protocol.ValueError

// KeyError is a [ValueError] with the key of a map's entry, or the primary key of a row.
type KeyError[K any] = protocol.KeyError[K]

// unstorable says where a value that protocol refused was to go.
type unstorable struct {
	where string
	cause error
}

func (u unstorable) Error() string {
	return "commute: " + u.where + ": " + strings.TrimPrefix(u.cause.Error(), "commute: ")
}

func (u unstorable) Unwrap() error { return u.cause }

// putItem passes an item to an operation that adds it.
func putItem[S, T any](tx protocol.Tx, ref protocol.Ref[S], op *protocol.Op[S, protocol.Value[T], none], item T) error {
	value, err := protocol.ValueOf(item)
	if err != nil {
		return unstorable{ref.String(), err}
	}
	_, err = op.Do(tx, ref, value)
	return err
}

// found is the result of an operation that may find no item.
type found[T any] struct {
	_    struct{} `commute:"array"`
	Item protocol.Value[T]
	OK   bool
}

// takeItem runs an operation that removes an item, and undoes it if the item cannot be read.
func takeItem[S, T any](tx protocol.Tx, ref protocol.Ref[S], take func(protocol.Tx) (found[T], error)) (item T, ok bool, err error) {
	err = ref.Steps(tx, func(tx protocol.Tx) error {
		taken, err := take(tx)
		if ok = taken.OK; ok && err == nil {
			item, err = protocol.Read(ref, taken.Item)
		} else if err == nil {
			err = ref.Writable(tx)
		}
		return err
	})
	return item, ok && err == nil, err
}

var errOtherItem = errors.New("another item is next")

// setAside moves the item of bad to a queue, if take removes just that one.
func setAside[S, T any](
	tx protocol.Tx, ref protocol.Ref[S], bad *ValueError, to Queue[[]byte],
	take func(protocol.Tx, protocol.Value[T]) (found[T], error),
) (moved bool, err error) {
	if bad == nil {
		return false, fmt.Errorf("commute: %v: SetAside needs the ValueError of the item", ref)
	}
	var item protocol.Value[T]
	// Once the item is taken, only what rolls the transaction back may fail.
	if err := errors.Join(item.UnmarshalBinary(bad.Raw), to.ref.Writable(tx)); err != nil {
		return false, err
	}
	err = ref.Steps(tx, func(tx protocol.Tx) error {
		taken, err := take(tx, item)
		if err == nil && (!taken.OK || taken.Item != item) {
			return errOtherItem
		}
		return err
	})
	if errors.Is(err, errOtherItem) {
		return false, nil
	}
	if err == nil {
		err = to.Enqueue(tx, bad.Raw)
	}
	return err == nil, err
}

// keyCheck notices, while an object loads, stored keys that the program's key type has
// come to misread. Two may have become one, as when an enum's UnmarshalText takes two
// names for one number. Or the type may be a compound key, and they plain strings.
type keyCheck[K cmp.Ordered] struct {
	loaded  bool
	mistake atomic.Pointer[error]
}

// collided notes the addition of a key that is already there, which recovery otherwise never makes.
func (c *keyCheck[K]) collided(key K) {
	if !c.loaded {
		c.mistake.Store(new(fmt.Errorf("two stored keys would become the one key %v", key)))
	}
}

func (c *keyCheck[K]) added(key K) {
	if c.loaded {
		return
	}
	if _, err := canonical(key); err != nil {
		c.mistake.Store(new(fmt.Errorf("a stored key: %w", err)))
	}
}

func (c *keyCheck[K]) finishLoading() error {
	if c.loaded = true; c.mistake.Load() != nil {
		return *c.mistake.Load()
	}
	return nil
}
