package objects

import (
	"errors"
	"fmt"
	"strings"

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

// found is the result of an operation that may find no item.
type found struct {
	_    struct{} `commute:"array"`
	Item raw
	OK   bool
}

// takeItem runs an operation that removes an item, and undoes it if the item cannot be read.
func takeItem(tx protocol.Tx, ref protocol.Ref[none], take func(protocol.Tx) (found, error), read func(raw) error) (ok bool, err error) {
	err = ref.Steps(tx, func(tx protocol.Tx) error {
		taken, err := take(tx)
		switch ok = taken.OK; {
		case err != nil:
			return err
		case ok:
			return read(taken.Item)
		}
		return ref.Writable(tx)
	})
	return ok && err == nil, err
}

var errOtherItem = errors.New("another item is next")

// setAside moves the item of bad to a queue, if take removes just that one.
func setAside(
	tx protocol.Tx, ref protocol.Ref[none], bad *ValueError, to queueObject,
	take func(protocol.Tx, raw) (found, error),
) (moved bool, err error) {
	if bad == nil {
		return false, fmt.Errorf("commute: %v: SetAside needs the ValueError of the item", ref)
	}
	var item raw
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
		err = Queue[[]byte]{to}.Enqueue(tx, bad.Raw)
	}
	return err == nil, err
}
