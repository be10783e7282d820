package objects

import (
	"iter"

	"github.com/commute/commute/protocol"
)

// WorkQueueKind is a kind of work queues of T.
type WorkQueueKind[T any] struct{ container }

// WorkQueues makes a kind of work queues, which hand out their items in no
// promised order.
//
// Consumers do not wait for each other: each gets a different item, and a
// rollback puts it back. Producers wait neither for them nor for each other.
func WorkQueues[T any](name string) WorkQueueKind[T] {
	return WorkQueueKind[T]{newWorkQueues(name, itemTypeOf[T]())}
}

// Ref refers to the work queue with that id, which starts empty.
func (k WorkQueueKind[T]) Ref(id string) WorkQueue[T] {
	return WorkQueue[T]{workQueueObject(k.object(id))}
}

// WorkQueue refers to one work queue.
type WorkQueue[T any] struct{ o workQueueObject }

// Add adds item, which others can take once the transaction commits. Equal items
// are kept, and taken, one by one.
func (q WorkQueue[T]) Add(tx protocol.Tx, item T) error {
	stored, err := pack(q.o.ref, item)
	if err != nil {
		return err
	}
	return q.o.add(tx, stored)
}

// Take removes and returns some item. If open transactions have all that are
// left, it waits to see whether one comes back. ok is false if there is none, and
// producers' commits then wait until the transaction ends.
//
// An item that cannot be read gives a [ValueError], and stays in the queue. The
// next transaction gets the other items first.
func (q WorkQueue[T]) Take(tx protocol.Tx) (item T, ok bool, err error) {
	ok, err = q.o.take(tx, false, into(q.o.ref, &item))
	return item, ok, err
}

// Await is Take that waits for an item, until the transaction's context ends.
// The wait blocks nobody, and the wait limit does not apply to it.
//
// The transaction still holds what it did before, so call Await first. After a
// Len, or a Take that found nothing, it would keep out the item that it waits for.
func (q WorkQueue[T]) Await(tx protocol.Tx) (item T, err error) {
	_, err = q.o.take(tx, true, into(q.o.ref, &item))
	return item, err
}

// Peek returns the item that Take would, and leaves it. It waits as Take does, and
// also for a transaction that has taken an equal item. A consumer that comes to that
// item then waits until the transaction ends.
func (q WorkQueue[T]) Peek(tx protocol.Tx) (item T, ok bool, err error) {
	stored, err := q.o.peek(tx)
	return unpack[T](q.o.ref, stored, err)
}

// All gives the items, and leaves them. Their order is unspecified, and equal ones
// come together. An error ends the loop. It waits for the open transactions that have
// added or taken an item in the part that it has covered, and later ones wait for it.
func (q WorkQueue[T]) All(tx protocol.Tx) iter.Seq2[T, error] {
	return unpacking[T](object(q.o), q.o.all(tx))
}

// KeepGoing returns the same work queue, whose loops give a [ValueError] for each
// item that cannot be read, and go on. Any other error still ends them.
func (q WorkQueue[T]) KeepGoing() WorkQueue[T] {
	q.o.keepGoing = true
	return q
}

// SetAside moves the item that bad is about to a queue, as its raw bytes. It reports
// whether the work queue had that item. Like Take, it waits if others may have it.
func (q WorkQueue[T]) SetAside(tx protocol.Tx, bad *ValueError, to Queue[[]byte]) (moved bool, err error) {
	return q.o.setAside(tx, bad, to.o)
}

// Len returns the number of items.
func (q WorkQueue[T]) Len(tx protocol.Tx) (int, error) { return q.o.len(tx) }

// Feed implements [protocol.Source].
func (q WorkQueue[T]) Feed() protocol.Feed[T] { return retypeFeed[T](q.o.feed()) }
