package objects

import (
	"fmt"
	"iter"
	"time"

	"github.com/commute/commute/protocol"
)

// TimerKind is a kind of sets of timers, whose items are of type T.
type TimerKind[T any] struct {
	kind[timerState[T]]
	ops timerOps[T]
}

// Timers makes a kind of sets of timers. A timer has a key, a time and an item. It is
// set and cancelled with the rest of its transaction, survives restarts, and is given
// to one transaction that commits, never before its time by the clock of the object's node.
//
// Timers with different keys do not wait for each other. actors.Consume runs a
// function for each as it comes due.
func Timers[T any](name string) TimerKind[T] {
	ops := defineTimers[T]()
	return TimerKind[T]{ops.t.Kind(name), ops}
}

// Ref refers to the timers with that id, of which there are none at first.
func (k TimerKind[T]) Ref(id string) TimerSet[T] { return TimerSet[T]{ref: k.kind.Ref(id), ops: k.ops} }

// TimerSet refers to one set of timers.
type TimerSet[T any] struct {
	ref protocol.Ref[timerState[T]]
	ops timerOps[T]

	keepGoing bool
}

// Timer is one timer of a [TimerSet]. Its time is in UTC.
type Timer[T any] struct {
	Key  string
	At   time.Time
	Item T
}

// Set sets a timer, in place of any that has the key. A time in the past is due at once.
func (s TimerSet[T]) Set(tx protocol.Tx, key string, at time.Time, item T) error {
	value, err := protocol.ValueOf(item)
	if err != nil {
		return unstorable{fmt.Sprintf("%v: key %v", s.ref, key), err}
	}
	return s.set(tx, protocol.Delivery[T]{Key: key, Item: value}, at)
}

func (s TimerSet[T]) set(tx protocol.Tx, d protocol.Delivery[T], at time.Time) error {
	_, err := s.ops.set.Do(tx, s.ref, timerEntry[T]{d.Key, instantOf(at), d.Item, d.Tries})
	return err
}

// Cancel removes a timer, and reports whether there was one. If another transaction has
// been given the timer, it waits to see whether that commits. So exactly one of them wins.
func (s TimerSet[T]) Cancel(tx protocol.Tx, key string) (found bool, err error) {
	old, err := s.ops.remove.Do(tx, s.ref, key)
	return old.exists(), err
}

// Await waits until a timer is due, removes it and returns its item. Of those that no
// open transaction has, the earliest comes first. It waits as [WorkQueue.Await] does.
//
// An item that cannot be read gives a [KeyError], and stays until it is cancelled or set.
func (s TimerSet[T]) Await(tx protocol.Tx) (item T, err error) {
	if err := s.ref.Writable(tx); err != nil {
		return item, err
	}
	err = s.ref.Steps(tx, func(tx protocol.Tx) error {
		e, err := s.ops.fire.Do(tx, s.ref, none{})
		if err == nil {
			item, err = protocol.ReadKey(s.ref, e.Key, e.Item)
		}
		return err
	})
	return item, err
}

// Get returns the timer that has the key, and reports whether there is one.
func (s TimerSet[T]) Get(tx protocol.Tx, key string) (timer Timer[T], ok bool, err error) {
	e, err := s.ops.get.Do(tx, s.ref, key)
	if e.exists() {
		timer, err = s.open(e)
	}
	return timer, e.exists() && err == nil, err
}

// Len returns the number of timers, due or not.
func (s TimerSet[T]) Len(tx protocol.Tx) (int, error) { return s.ops.len.Do(tx, s.ref, none{}) }

// All gives the timers in the order of their keys, as [Map.All] gives entries.
func (s TimerSet[T]) All(tx protocol.Tx) iter.Seq2[Timer[T], error] {
	return opening(s.ops.loop(tx, s.ref, scanRange[timerEntry[T]]{}), s.open, s.keepGoing)
}

// KeepGoing returns the same timers, whose loops give a [KeyError] for each item that
// cannot be read, and go on. Any other error still ends them.
func (s TimerSet[T]) KeepGoing() TimerSet[T] {
	s.keepGoing = true
	return s
}

func (s TimerSet[T]) open(e timerEntry[T]) (Timer[T], error) {
	item, err := protocol.ReadKey(s.ref, e.Key, e.Item)
	return Timer[T]{e.Key, e.At.time(), item}, err
}

// Feed implements [protocol.Source]. A timer whose handler has failed keeps its key, so
// it can still be cancelled or set anew.
func (s TimerSet[T]) Feed() protocol.Feed[T] {
	return protocol.Feed[T]{
		Kind: s.ref.Kind(), ID: s.ref.ID(), Postpone: s.set,
		Take: func(tx protocol.Tx, wait bool) (protocol.Delivery[T], bool, error) {
			e, ok, err := request(tx, s.ref, s.ops.fire, none{}, wait)
			return protocol.Delivery[T]{Item: e.Item, Key: e.Key, Tries: e.Tries}, ok, err
		},
		Put: func(tx protocol.Tx, d protocol.Delivery[T]) error {
			return s.ref.Steps(tx, func(tx protocol.Tx) error {
				switch e, err := s.ops.get.Do(tx, s.ref, d.Key); {
				case err != nil:
					return err
				case e.exists():
					return fmt.Errorf("commute: %v: %w: a newer timer has the key %q", s.ref, ErrDuplicate, d.Key)
				}
				return s.set(tx, d, time.Now())
			})
		},
	}
}
