package objects

import (
	"iter"

	"github.com/commute/commute/protocol"
)

// QueueKind is a kind of queues of T.
type QueueKind[T any] struct {
	kind[fifo[T]]
	ops queueOps[T]
}

// Queues makes a kind of queues, strictly first in, first out: items are in the
// order of their transactions' commits.
//
// Producers do not wait for each other until they commit, and producers and a
// consumer do not while committed items remain. Consumers take turns, which those
// of [WorkQueues] do not.
func Queues[T any](name string) QueueKind[T] {
	ops := defineQueue[T]()
	return QueueKind[T]{ops.t.Kind(name), ops}
}

// Ref refers to the queue with that id, which starts empty.
func (k QueueKind[T]) Ref(id string) Queue[T] { return Queue[T]{ref: k.kind.Ref(id), ops: k.ops} }

// Queue refers to one queue.
type Queue[T any] struct {
	ref protocol.Ref[fifo[T]]
	ops queueOps[T]

	keepGoing bool
}

// Enqueue adds item at the back when the transaction commits. If the transaction
// goes on to call Dequeue or Len, it is added then, and other producers' commits
// wait from there on.
func (q Queue[T]) Enqueue(tx protocol.Tx, item T) error {
	return putItem(tx, q.ref, q.ops.enqueue, item)
}

// Dequeue removes and returns the front item. ok is false if there is none, and
// producers' commits then wait until the transaction ends. An item that cannot be
// read gives a [ValueError], and stays at the front.
func (q Queue[T]) Dequeue(tx protocol.Tx) (item T, ok bool, err error) {
	return takeItem(tx, q.ref, q.next)
}

func (q Queue[T]) next(tx protocol.Tx) (found[T], error) { return q.ops.next.Do(tx, q.ref, none{}) }

// Await is Dequeue that waits for an item, as [WorkQueue.Await] does.
func (q Queue[T]) Await(tx protocol.Tx) (T, error) {
	item, _, err := takeItem(tx, q.ref, func(tx protocol.Tx) (found[T], error) { return q.ops.await.Do(tx, q.ref, none{}) })
	return item, err
}

// Peek returns the item that Dequeue would, and leaves it. Consumers then wait until
// the transaction ends. Producers do only if there is no item.
func (q Queue[T]) Peek(tx protocol.Tx) (item T, ok bool, err error) {
	b, err := q.ops.look.Do(tx, q.ref, cursor{Limit: 1})
	if err == nil && len(b.Items) > 0 {
		item, err = protocol.Read(q.ref, b.Items[0])
	}
	return item, err == nil && len(b.Items) > 0, err
}

// All gives the items from front to back, and leaves them. An error ends the loop.
// Consumers wait until the transaction ends, and so do producers' commits if the
// loop reaches the back.
//
// The loop's body may change the queue. An item that it dequeues is not given
// afterwards, and one that it enqueues is.
func (q Queue[T]) All(tx protocol.Tx) iter.Seq2[T, error] {
	items := endingInError(func(yield func(protocol.Value[T], error) bool) error {
		changes, err := q.ref.Changes(tx)
		for from := (cursor{Limit: firstScanItems}); err == nil; {
			var b queueBatch[T]
			if b, err = q.ops.look.Do(tx, q.ref, from); len(b.Items) == 0 {
				break
			}
			from = cursor{b.At, min(scanGrowth*from.Limit, maxScanItems)}
			for _, item := range b.Items {
				if !yield(item, nil) {
					return nil
				}
				from.At++
				before := changes
				if changes, err = q.ref.Changes(tx); err != nil || changes != before {
					from.Limit = firstScanItems
					break
				}
			}
		}
		return err
	})
	return opening(items, func(item protocol.Value[T]) (T, error) { return protocol.Read(q.ref, item) }, q.keepGoing)
}

// KeepGoing returns the same queue, whose loops give a [ValueError] for each item
// that cannot be read, and go on. Any other error still ends them.
func (q Queue[T]) KeepGoing() Queue[T] {
	q.keepGoing = true
	return q
}

// SetAside moves the item that bad is about to another queue, as its raw bytes. It
// reports whether that item was at the front, and otherwise changes nothing.
func (q Queue[T]) SetAside(tx protocol.Tx, bad *ValueError, to Queue[[]byte]) (moved bool, err error) {
	return setAside(tx, q.ref, bad, to, func(tx protocol.Tx, _ protocol.Value[T]) (found[T], error) { return q.next(tx) })
}

// Len returns the number of items.
func (q Queue[T]) Len(tx protocol.Tx) (int, error) { return q.ops.len.Do(tx, q.ref, none{}) }
