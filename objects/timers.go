package objects

import (
	"iter"
	"time"

	"github.com/commute/commute/protocol"
)

// TimerKind is a kind of sets of timers, whose items are of type T.
type TimerKind[T any] struct{ container }

// Timers makes a kind of sets of timers. A timer has a key, a time and an item. It is
// set and cancelled with the rest of its transaction, survives restarts, and is given
// to one transaction that commits, never before its time by the clock of the object's node.
//
// Timers with different keys do not wait for each other. actors.Consume runs a
// function for each as it comes due.
func Timers[T any](name string) TimerKind[T] { return TimerKind[T]{newTimers(name, itemTypeOf[T]())} }

// Ref refers to the timers with that id, of which there are none at first.
func (k TimerKind[T]) Ref(id string) TimerSet[T] { return TimerSet[T]{timerObject(k.object(id))} }

// TimerSet refers to one set of timers.
type TimerSet[T any] struct{ o timerObject }

// Timer is one timer of a [TimerSet]. Its time is in UTC.
type Timer[T any] struct {
	Key  string
	At   time.Time
	Item T
}

// Set sets a timer, in place of any that has the key. A time in the past is due at once.
func (s TimerSet[T]) Set(tx protocol.Tx, key string, at time.Time, item T) error {
	stored, err := packAt(s.o.ref, key, item)
	if err != nil {
		return err
	}
	return s.o.set(tx, protocol.Delivery[any]{Key: key, Item: stored}, at)
}

// Cancel removes a timer, and reports whether there was one. If another transaction has
// been given the timer, it waits to see whether that commits. So exactly one of them wins.
func (s TimerSet[T]) Cancel(tx protocol.Tx, key string) (found bool, err error) {
	return s.o.cancel(tx, key)
}

// Await waits until a timer is due, removes it and returns its item. Of those that no
// open transaction has, the earliest comes first. It waits as [WorkQueue.Await] does.
//
// An item that cannot be read gives a [KeyError], and stays until it is cancelled or set.
func (s TimerSet[T]) Await(tx protocol.Tx) (item T, err error) {
	err = s.o.await(tx, func(e timerEntry) (err error) {
		item, _, err = unpackAt[T](s.o.ref, e.Key, e.Item, nil)
		return err
	})
	return item, err
}

// Get returns the timer that has the key, and reports whether there is one.
func (s TimerSet[T]) Get(tx protocol.Tx, key string) (timer Timer[T], ok bool, err error) {
	e, err := s.o.get(tx, key)
	if e.exists() {
		timer, err = s.open(e)
	}
	return timer, e.exists() && err == nil, err
}

// Len returns the number of timers, due or not.
func (s TimerSet[T]) Len(tx protocol.Tx) (int, error) { return s.o.len(tx) }

// All gives the timers in the order of their keys, as [Map.All] gives entries.
func (s TimerSet[T]) All(tx protocol.Tx) iter.Seq2[Timer[T], error] {
	return opening(s.o.all(tx), s.open, s.o.keepGoing)
}

// KeepGoing returns the same timers, whose loops give a [KeyError] for each item that
// cannot be read, and go on. Any other error still ends them.
func (s TimerSet[T]) KeepGoing() TimerSet[T] {
	s.o.keepGoing = true
	return s
}

func (s TimerSet[T]) open(e timerEntry) (Timer[T], error) {
	item, _, err := unpackAt[T](s.o.ref, e.Key, e.Item, nil)
	return Timer[T]{e.Key, e.At.time(), item}, err
}

// Feed implements [protocol.Source]. A timer whose handler has failed keeps its key, so
// it can still be cancelled or set anew.
func (s TimerSet[T]) Feed() protocol.Feed[T] { return retypeFeed[T](s.o.feed()) }
