package objects

import (
	"iter"

	"github.com/commute/commute/protocol"
)

// WorkQueueKind is a kind of work queues of T.
type WorkQueueKind[T any] struct {
	kind[bag[T]]
	ops workQueueOps[T]
}

// WorkQueues makes a kind of work queues, which hand out their items in no
// promised order.
//
// Consumers do not wait for each other: each gets a different item, and a
// rollback puts it back. Producers wait neither for them nor for each other.
func WorkQueues[T any](name string) WorkQueueKind[T] {
	ops := defineWorkQueue[T]()
	return WorkQueueKind[T]{ops.t.Kind(name), ops}
}

// Ref refers to the work queue with that id, which starts empty.
func (k WorkQueueKind[T]) Ref(id string) WorkQueue[T] {
	return WorkQueue[T]{ref: k.kind.Ref(id), ops: k.ops}
}

// WorkQueue refers to one work queue.
type WorkQueue[T any] struct {
	ref protocol.Ref[bag[T]]
	ops workQueueOps[T]

	keepGoing bool
}

// Add adds item, which others can take once the transaction commits. Equal items
// are kept, and taken, one by one.
func (q WorkQueue[T]) Add(tx protocol.Tx, item T) error { return putItem(tx, q.ref, q.ops.add, item) }

// Take removes and returns some item. If open transactions have all that are
// left, it waits to see whether one comes back. ok is false if there is none, and
// producers' commits then wait until the transaction ends.
//
// An item that cannot be read gives a [ValueError], and stays in the queue. The
// next transaction gets the other items first.
func (q WorkQueue[T]) Take(tx protocol.Tx) (item T, ok bool, err error) {
	return q.take(tx, false)
}

// Await is Take that waits for an item, until the transaction's context ends.
// The wait blocks nobody, and the wait limit does not apply to it.
//
// The transaction still holds what it did before, so call Await first. After a
// Len, or a Take that found nothing, it would keep out the item that it waits for.
func (q WorkQueue[T]) Await(tx protocol.Tx) (T, error) {
	item, _, err := q.take(tx, true)
	return item, err
}

func (q WorkQueue[T]) take(tx protocol.Tx, await bool) (T, bool, error) {
	return takeItem(tx, q.ref, func(tx protocol.Tx) (found[T], error) { return q.ops.take.Do(tx, q.ref, await) })
}

// Peek returns the item that Take would, and leaves it. It waits as Take does, and
// also for a transaction that has taken an equal item. A consumer that comes to that
// item then waits until the transaction ends.
func (q WorkQueue[T]) Peek(tx protocol.Tx) (item T, ok bool, err error) {
	next, err := q.ops.look.Do(tx, q.ref, none{})
	if next.OK {
		item, err = protocol.Read(q.ref, next.Item)
	}
	return item, next.OK && err == nil, err
}

// All gives the items, and leaves them. Their order is unspecified, and equal ones
// come together. An error ends the loop. It waits for the open transactions that have
// added or taken an item in the part that it has covered, and later ones wait for it.
func (q WorkQueue[T]) All(tx protocol.Tx) iter.Seq2[T, error] {
	items := endingInError(func(yield func(protocol.Value[T], error) bool) error {
		for e, err := range q.ops.loop(tx, q.ref, scanRange[bagEntry[T]]{}) {
			if err != nil {
				return err
			}
			for range e.Copies {
				if !yield(e.Item, nil) {
					return nil
				}
			}
		}
		return nil
	})
	return opening(items, func(item protocol.Value[T]) (T, error) { return protocol.Read(q.ref, item) }, q.keepGoing)
}

// KeepGoing returns the same work queue, whose loops give a [ValueError] for each
// item that cannot be read, and go on. Any other error still ends them.
func (q WorkQueue[T]) KeepGoing() WorkQueue[T] {
	q.keepGoing = true
	return q
}

// SetAside moves the item that bad is about to a queue, as its raw bytes. It reports
// whether the work queue had that item. Like Take, it waits if others may have it.
func (q WorkQueue[T]) SetAside(tx protocol.Tx, bad *ValueError, to Queue[[]byte]) (moved bool, err error) {
	return setAside(tx, q.ref, bad, to, func(tx protocol.Tx, item protocol.Value[T]) (found[T], error) {
		return q.ops.pick.Do(tx, q.ref, item)
	})
}

// Len returns the number of items.
func (q WorkQueue[T]) Len(tx protocol.Tx) (int, error) { return q.ops.len.Do(tx, q.ref, none{}) }
