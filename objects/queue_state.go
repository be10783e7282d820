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

// window is up to Limit items, from Offset behind the front. Taken is only passed on to the result.
type window struct{ Offset, Limit, Taken int }

// cursor asks for up to Limit items. Its At counts from where the front was when the
// transaction began, so that it stays true while the transaction dequeues.
type cursor struct{ At, Limit int }

// queueBatch is some items, the first of which is At that cursor.
type queueBatch[T any] struct {
	Items []protocol.Value[T]
	At    int
}

func (q *fifo[T]) read(w window) queueBatch[T] {
	b, bytes := queueBatch[T]{At: w.Taken + w.Offset}, 0
	q.items.Ascend(q.head+int64(w.Offset), func(_ int64, item protocol.Value[T]) bool {
		b.Items, bytes = append(b.Items, item), bytes+item.Size()
		return len(b.Items) < w.Limit && bytes < maxScanBytes
	})
	return b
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
	t           *protocol.Type[fifo[T]]
	enqueue     *protocol.Op[fifo[T], protocol.Value[T], none]
	next, await *protocol.Request[fifo[T], none, found[T]]
	len         *protocol.Op[fifo[T], none, int]
	look        *protocol.Request[fifo[T], cursor, queueBatch[T]]
}

func defineQueue[T any]() queueOps[T] {
	type item = protocol.Value[T]
	t := protocol.NewType[fifo[T]]("queue")
	protocol.Store(t, (*fifo[T]).parts, func(q *fifo[T], x item) { q.enqueue(x) })

	enqueue := protocol.Define(t, "enqueue", (*fifo[T]).enqueue).Short().Deferred()
	dequeue := protocol.Define(t, "dequeue", (*fifo[T]).dequeue).Short()
	take := protocol.Define(t, "take", (*fifo[T]).dequeue).Short() // a dequeue of a committed item
	count := protocol.Define(t, "len", (*fifo[T]).len).Short().ReadOnly()
	withoutItems := func(queueBatch[T]) queueBatch[T] { return queueBatch[T]{} }
	read := protocol.Define(t, "read", (*fifo[T]).read).Short().ReadOnly().Trim(withoutItems)
	browse := protocol.Define(t, "browse", (*fifo[T]).read).Short().ReadOnly().Trim(withoutItems) // a read of committed items
	retract := protocol.Define(t, "retract", (*fifo[T]).retract).Short().InverseOnly()
	restore := protocol.Define(t, "restore", (*fifo[T]).restore).Short().InverseOnly()

	putBack := func(_ none, first found[T]) protocol.Call { return unless(!first.OK, restore.With(first.Item)) }
	enqueue.Inverse(func(item, none) protocol.Call { return retract.With(none{}) })
	dequeue.Inverse(putBack)
	take.Inverse(putBack)

	// Enqueues of equal items commute too, but are not declared: two commits that
	// began with one item and went on with different ones would deadlock.
	protocol.Commute(take, enqueue)
	protocol.Commute(browse, enqueue)
	protocol.Commute(count, count)
	protocol.Commute(count, read)
	protocol.Commute(count, browse)
	protocol.Commute(read, read)
	protocol.Commute(read, browse)
	protocol.Commute(browse, browse)
	protocol.CommuteUnchanged(dequeue, read)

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
	await := protocol.Choose(data, "await", func(committed *int, c *queueClaim, _ none) protocol.Choice[found[T]] {
		switch {
		case c.removed < *committed:
			return protocol.Grant(take, none{})
		case c.removed < *committed+c.added:
			return protocol.Grant(dequeue, none{}).Until(length, uint64(c.removed)+1)
		}
		return protocol.Await[found[T]]().Until(length, uint64(c.removed)+1)
	})
	look := protocol.Choose(data, "look", func(committed *int, c *queueClaim, from cursor) protocol.Choice[queueBatch[T]] {
		at := max(from.At, c.removed)
		if at < *committed {
			return protocol.Grant(browse, window{at - c.removed, min(from.Limit, *committed-at), c.removed})
		}
		return protocol.Grant(read, window{at - c.removed, from.Limit, c.removed}).Until(length, uint64(at)+1)
	})
	return queueOps[T]{t, enqueue, next, await, count, look}
}
