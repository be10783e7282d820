package objects

import (
	"iter"

	"github.com/tidwall/btree"

	"github.com/commute/commute/protocol"
)

// fifo keeps its items at consecutive positions, from head on. Positions are not
// saved.
type fifo[T any] struct {
	items btree.Map[int64, protocol.Value[T]]
	head  int64
}

func (q *fifo[T]) enqueue(item protocol.Value[T]) none {
	q.items.Set(q.head+int64(q.items.Len()), item)
	return none{}
}

func (q *fifo[T]) retract(none) none {
	q.items.PopMax()
	return none{}
}

func (q *fifo[T]) dequeue(none) (first found[T]) {
	if _, first.Item, first.OK = q.items.PopMin(); first.OK {
		q.head++
	}
	return first
}

func (q *fifo[T]) restore(item protocol.Value[T]) none {
	q.head--
	q.items.Set(q.head, item)
	return none{}
}

func (q *fifo[T]) len(none) int { return q.items.Len() }

func (q *fifo[T]) parts() iter.Seq[protocol.Value[T]] {
	snapshot := q.items.Copy()
	return func(yield func(protocol.Value[T]) bool) {
		snapshot.Scan(func(_ int64, item protocol.Value[T]) bool { return yield(item) })
	}
}

// queueClaim counts what one transaction has done to the two ends of a queue.
// The rest of the transient data is one int, the committed length.
type queueClaim struct{ added, removed int }

type queueOps[T any] struct {
	t       *protocol.Type[fifo[T]]
	enqueue *protocol.Op[fifo[T], protocol.Value[T], none]
	next    *protocol.Request[fifo[T], none, found[T]]
	len     *protocol.Op[fifo[T], none, int]
}

func defineQueue[T any]() queueOps[T] {
	type item = protocol.Value[T]
	t := protocol.NewType[fifo[T]]("queue")
	protocol.Store(t, (*fifo[T]).parts, func(q *fifo[T], x item) { q.enqueue(x) })

	enqueue := protocol.Define(t, "enqueue", (*fifo[T]).enqueue).Short().Deferred()
	dequeue := protocol.Define(t, "dequeue", (*fifo[T]).dequeue).Short()
	take := protocol.Define(t, "take", (*fifo[T]).dequeue).Short() // a dequeue of a committed item
	count := protocol.Define(t, "len", (*fifo[T]).len).Short().ReadOnly()
	retract := protocol.Define(t, "retract", (*fifo[T]).retract).Short().InverseOnly()
	restore := protocol.Define(t, "restore", (*fifo[T]).restore).Short().InverseOnly()

	putBack := func(_ none, first found[T]) protocol.Call { return unless(!first.OK, restore.With(first.Item)) }
	enqueue.Inverse(func(item, none) protocol.Call { return retract.With(none{}) })
	dequeue.Inverse(putBack)
	take.Inverse(putBack)

	// Enqueues of equal items commute too, but are not declared: two commits that
	// began with one item and went on with different ones would deadlock.
	protocol.Commute(take, enqueue)
	protocol.Commute(count, count)

	protocol.Deduce(dequeue, dequeue, func(_ none, first found[T], _ none) (found[T], bool) { return found[T]{}, !first.OK })
	protocol.Deduce(dequeue, count, func(_ none, first found[T], _ none) (int, bool) { return 0, !first.OK })
	protocol.Deduce(count, dequeue, func(_ none, n int, _ none) (found[T], bool) { return found[T]{}, n == 0 })
	protocol.Deduce(count, count, func(_ none, n int, _ none) (int, bool) { return n, true })

	data := protocol.Keep(t, func(q *fifo[T]) int { return q.items.Len() },
		func(committed *int, c *queueClaim) { *committed += c.added - c.removed })
	protocol.Track(data, enqueue, func(_ *int, c *queueClaim, _ item) { c.added++ })
	protocol.Track(data, retract, func(_ *int, c *queueClaim, _ none) { c.added-- })
	protocol.Track(data, take, func(_ *int, c *queueClaim, _ none) { c.removed++ })
	protocol.Track(data, restore, func(_ *int, c *queueClaim, _ item) { c.removed-- })
	protocol.Track(data, dequeue, func(committed *int, c *queueClaim, _ none) {
		c.removed = min(c.removed+1, *committed+c.added)
	})
	length := data.Gauge(func(committed *int) uint64 { return uint64(*committed) })
	// Other consumers need no counting: the tables admit one at a time, and the
	// choice is made again after a wait.
	next := protocol.Choose(data, "next", func(committed *int, c *queueClaim, _ none) protocol.Choice[found[T]] {
		if c.removed < *committed {
			return protocol.Grant(take, none{})
		}
		return protocol.Grant(dequeue, none{}).Until(length, uint64(c.removed)+1)
	})
	return queueOps[T]{t, enqueue, next, count}
}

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
func (k QueueKind[T]) Ref(id string) Queue[T] { return Queue[T]{k.kind.Ref(id), k.ops} }

// Queue refers to one queue.
type Queue[T any] struct {
	ref protocol.Ref[fifo[T]]
	ops queueOps[T]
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

// SetAside moves the item that bad is about to another queue, as its raw bytes. It
// reports whether that item was at the front, and otherwise changes nothing.
func (q Queue[T]) SetAside(tx protocol.Tx, bad *ValueError, to Queue[[]byte]) (moved bool, err error) {
	return setAside(tx, q.ref, bad, to, func(tx protocol.Tx, _ protocol.Value[T]) (found[T], error) { return q.next(tx) })
}

// Len returns the number of items.
func (q Queue[T]) Len(tx protocol.Tx) (int, error) { return q.ops.len.Do(tx, q.ref, none{}) }
