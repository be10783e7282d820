package actors

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"iter"
	"strconv"
	"sync"
	"time"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/internal/codec"
	"github.com/commute/commute/internal/engine/message"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/objects"
	"github.com/commute/commute/protocol"
)

// DeadLetter is an item that [Consume] has given up on.
type DeadLetter[T any] struct {
	// ID is for [ReplayDeadLetter] and [DiscardDeadLetter].
	ID string
	// Key is the key of a timer.
	Key  string
	Item T
	// Tries is how often the item failed, and Cause the text of the last error.
	Tries int
	Cause string
	// At is when it was given up.
	At time.Time
}

// DeadLetters gives the dead letters of a source, oldest first. One whose item cannot
// be read comes with a *[protocol.ValueError], and the loop goes on. Any other error
// ends it. In a view it holds nobody up. The source's kind need not have been given to
// [Open], so the letters of a kind that is no longer used can be read and discarded.
func DeadLetters[T any](tx *Tx, source protocol.Source[T]) iter.Seq2[DeadLetter[T], error] {
	return func(yield func(DeadLetter[T], error) bool) {
		f, err := feedOf(source)
		if err != nil {
			yield(DeadLetter[T]{}, err)
			return
		}
		for e, err := range f.failures.Select().After(headKey).All(tx) {
			letter := DeadLetter[T]{ID: e.Key, Key: e.Value.Key, Tries: e.Value.Tries, Cause: e.Value.Cause, At: e.Value.At}
			if err == nil {
				letter.Item, err = decodeItem[T](f, e.Value.Raw)
			}
			if !yield(letter, err) {
				return
			}
		}
	}
}

// ReplayDeadLetter puts a dead letter back in its source, as a new item with no tries. It reports
// whether there was one with that id. A timer is due at once, and is refused if a newer
// one has its key.
func ReplayDeadLetter[T any](tx *Tx, source protocol.Source[T], id string) (found bool, err error) {
	f, err := feedOf(source)
	if err != nil || id == headKey {
		return false, err
	}
	letter, found, err := f.failures.GetForUpdate(tx, id)
	if !found {
		return false, err
	}
	if err := f.put(tx, delivery{key: letter.Key, raw: letter.Raw}); err != nil {
		return false, err
	}
	return f.failures.Delete(tx, id)
}

// DiscardDeadLetter deletes a dead letter, and reports whether there was one with that id.
func DiscardDeadLetter[T any](tx *Tx, source protocol.Source[T], id string) (found bool, err error) {
	f, err := feedOf(source)
	if err != nil || id == headKey {
		return false, err
	}
	return f.failures.Delete(tx, id)
}

// failure is what is stored of a dead letter. Under headKey it is instead the item at the
// front of an ordered source, and At is then the time of its next try.
type failure struct {
	Key   string
	Raw   []byte
	Tries int
	Cause string
	At    time.Time
}

const headKey = ""

// ownKinds have an object for each source that has had a failure.
type ownKinds struct {
	failures objects.MapKind[string, failure]
	// retries have the items that wait for their next try, if their source cannot. An
	// item keeps its encoding there, and is never read as the None that it claims to be.
	retries objects.TimerKind[protocol.None]
	all     []*adt.Kind
}

var consumerKinds = sync.OnceValue(func() (k ownKinds) {
	k.failures, k.retries = objects.Maps[string, failure](reservedPrefix+"failures"), objects.Timers[protocol.None](reservedPrefix+"retries")
	for _, kind := range []protocol.AnyKind{k.failures, k.retries} {
		def, _ := adt.KindOf(kind) // it was just made
		k.all = append(k.all, def)
	}
	return k
})

// delivery is a protocol.Delivery without its type.
type delivery struct {
	key   string
	raw   []byte
	tries int
}

// feed is a protocol.Feed without its type, and the runtime's own objects for it.
type feed struct {
	object   journal.Object
	ordered  bool
	take     func(tx *Tx, wait bool) (delivery, bool, error)
	put      func(*Tx, delivery) error
	postpone func(*Tx, delivery, time.Time) error // or nil

	failures objects.Map[string, failure]
	retries  objects.TimerSet[protocol.None]
}

func feedOf[T any](source protocol.Source[T]) (feed, error) {
	if source == nil {
		return feed{}, errors.New("commute: the source is nil: give a reference to a queue, a work queue or timers")
	}
	typed := source.Feed()
	if typed.Take == nil || typed.Put == nil {
		return feed{}, errors.New("commute: the source's Feed needs Take and Put")
	}
	restore := func(d delivery) protocol.Delivery[T] {
		restored := protocol.Delivery[T]{Key: d.key, Tries: d.tries}
		_ = restored.Item.UnmarshalBinary(d.raw) // it takes any bytes
		return restored
	}
	f := feed{object: journal.Object{Kind: typed.Kind, ID: typed.ID}, ordered: typed.Ordered}
	f.take = func(tx *Tx, wait bool) (delivery, bool, error) {
		d, ok, err := typed.Take(tx, wait)
		raw, _ := d.Item.MarshalBinary() // it only copies
		return delivery{d.Key, raw, d.Tries}, ok, err
	}
	f.put = func(tx *Tx, d delivery) error { return typed.Put(tx, restore(d)) }
	if typed.Postpone != nil {
		f.postpone = func(tx *Tx, d delivery, until time.Time) error { return typed.Postpone(tx, restore(d), until) }
	}
	id := strconv.Quote(typed.Kind) + " " + typed.ID
	if len(id) > message.DefaultLimits.ID {
		id = fmt.Sprintf("%x", sha256.Sum256([]byte(id)))
	}
	f.failures, f.retries = consumerKinds().failures.Ref(id), consumerKinds().retries.Ref(id)
	return f, nil
}

func decodeItem[T any](from feed, raw []byte) (T, error) {
	item, err := protocol.Decode[T](raw)
	if err != nil {
		bad := &protocol.ValueError{Kind: from.object.Kind, ID: from.object.ID, Raw: raw, Err: err}
		if at, ok := errors.AsType[*codec.Error](err); ok {
			bad.Field = at.Field()
		}
		err = bad
	}
	return item, err
}
