package objects

import (
	"iter"

	"github.com/commute/commute/protocol"
)

// QueueKind is a kind of queues of T.
type QueueKind[T any] struct{ container }

// Queues makes a kind of queues, strictly first in, first out: items are in the
// order of their transactions' commits.
//
// Producers do not wait for each other until they commit, and producers and a
// consumer do not while committed items remain. Consumers take turns, which those
// of [WorkQueues] do not.
func Queues[T any](name string) QueueKind[T] { return QueueKind[T]{newQueues(name, itemTypeOf[T]())} }

// Ref refers to the queue with that id, which starts empty.
func (k QueueKind[T]) Ref(id string) Queue[T] { return Queue[T]{queueObject(k.object(id))} }

// Queue refers to one queue.
type Queue[T any] struct{ o queueObject }

// Enqueue adds item at the back when the transaction commits. If the transaction
// goes on to call Dequeue or Len, it is added then, and other producers' commits
// wait from there on.
func (q Queue[T]) Enqueue(tx protocol.Tx, item T) error {
	stored, err := pack(q.o.ref, item)
	if err != nil {
		return err
	}
	return q.o.enqueue(tx, stored)
}

// Dequeue removes and returns the front item. ok is false if there is none, and
// producers' commits then wait until the transaction ends. An item that cannot be
// read gives a [ValueError], and stays at the front.
func (q Queue[T]) Dequeue(tx protocol.Tx) (item T, ok bool, err error) {
	ok, err = takeItem(tx, q.o.ref, q.o.next, into(q.o.ref, &item))
	return item, ok, err
}

// Await is Dequeue that waits for an item, as [WorkQueue.Await] does.
func (q Queue[T]) Await(tx protocol.Tx) (item T, err error) {
	_, err = takeItem(tx, q.o.ref, q.o.await, into(q.o.ref, &item))
	return item, err
}

// Peek returns the item that Dequeue would, and leaves it. Consumers then wait until
// the transaction ends. Producers do only if there is no item.
func (q Queue[T]) Peek(tx protocol.Tx) (item T, ok bool, err error) {
	stored, err := q.o.peek(tx)
	return unpack[T](q.o.ref, stored, err)
}

// All gives the items from front to back, and leaves them. An error ends the loop.
// Consumers wait until the transaction ends, and so do producers' commits if the
// loop reaches the back.
//
// The loop's body may change the queue. An item that it dequeues is not given
// afterwards, and one that it enqueues is.
func (q Queue[T]) All(tx protocol.Tx) iter.Seq2[T, error] {
	return unpacking[T](object(q.o), q.o.all(tx))
}

// KeepGoing returns the same queue, whose loops give a [ValueError] for each item
// that cannot be read, and go on. Any other error still ends them.
func (q Queue[T]) KeepGoing() Queue[T] {
	q.o.keepGoing = true
	return q
}

// SetAside moves the item that bad is about to another queue, as its raw bytes. It
// reports whether that item was at the front, and otherwise changes nothing.
func (q Queue[T]) SetAside(tx protocol.Tx, bad *ValueError, to Queue[[]byte]) (moved bool, err error) {
	return q.o.setAside(tx, bad, to.o)
}

// Len returns the number of items.
func (q Queue[T]) Len(tx protocol.Tx) (int, error) { return q.o.len(tx) }

// Feed implements [protocol.Source].
func (q Queue[T]) Feed() protocol.Feed[T] { return retypeFeed[T](q.o.feed()) }
