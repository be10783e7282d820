package objects

import (
	"iter"

	"github.com/tidwall/btree"

	"github.com/commute/commute/protocol"
)

// fifo keeps its items at consecutive positions, from head on. Positions are not
// saved.
type fifo struct {
	items btree.Map[int64, raw]
	head  int64
}

func (q *fifo) enqueue(item raw) none {
	q.items.Set(q.head+int64(q.items.Len()), item)
	return none{}
}

func (q *fifo) retract(none) none {
	q.items.PopMax()
	return none{}
}

func (q *fifo) dequeue(none) (first found) {
	if _, first.Item, first.OK = q.items.PopMin(); first.OK {
		q.head++
	}
	return first
}

func (q *fifo) restore(item raw) none {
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
type queueBatch struct {
	Items []raw
	At    int
}

func (q *fifo) read(w window) queueBatch {
	b, bytes := queueBatch{At: w.Taken + w.Offset}, 0
	q.items.Ascend(q.head+int64(w.Offset), func(_ int64, item raw) bool {
		b.Items, bytes = append(b.Items, item), bytes+item.Size()
		return len(b.Items) < w.Limit && bytes < maxScanBytes
	})
	return b
}

func (q *fifo) len(none) int { return q.items.Len() }

func (q *fifo) parts() iter.Seq[raw] {
	snapshot := q.items.Copy()
	return func(yield func(raw) bool) {
		snapshot.Scan(func(_ int64, item raw) bool { return yield(item) })
	}
}

// queueClaim counts what one transaction has done to the two ends of a queue.
// The rest of the transient data is one int, the committed length.
type queueClaim struct{ added, removed int }

type queueOps struct {
	t           *protocol.Type[fifo]
	enqueue     *protocol.Op[fifo, raw, none]
	next, await *protocol.Request[fifo, none, found]
	len         *protocol.Op[fifo, none, int]
	look        *protocol.Request[fifo, cursor, queueBatch]
}

func defineQueue(items itemType) queueOps {
	type item = raw
	t := protocol.NewType[fifo]("queue")
	t.Bind(items.binding)
	protocol.Store(t, (*fifo).parts, func(q *fifo, x item) { q.enqueue(x) })

	enqueue := protocol.Define(t, "enqueue", (*fifo).enqueue).Short().Deferred()
	dequeue := protocol.Define(t, "dequeue", (*fifo).dequeue).Short()
	take := protocol.Define(t, "take", (*fifo).dequeue).Short() // a dequeue of a committed item
	count := protocol.Define(t, "len", (*fifo).len).Short().ReadOnly()
	withoutItems := func(queueBatch) queueBatch { return queueBatch{} }
	read := protocol.Define(t, "read", (*fifo).read).Short().ReadOnly().Trim(withoutItems)
	browse := protocol.Define(t, "browse", (*fifo).read).Short().ReadOnly().Trim(withoutItems) // a read of committed items
	retract := protocol.Define(t, "retract", (*fifo).retract).Short().InverseOnly()
	restore := protocol.Define(t, "restore", (*fifo).restore).Short().InverseOnly()

	putBack := func(_ none, first found) protocol.Call { return unless(!first.OK, restore.With(first.Item)) }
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

	protocol.Deduce(dequeue, dequeue, func(_ none, first found, _ none) (found, bool) { return found{}, !first.OK })
	protocol.Deduce(dequeue, count, func(_ none, first found, _ none) (int, bool) { return 0, !first.OK })
	protocol.Deduce(count, dequeue, func(_ none, n int, _ none) (found, bool) { return found{}, n == 0 })
	protocol.Deduce(count, count, func(_ none, n int, _ none) (int, bool) { return n, true })

	data := protocol.Keep(t, func(q *fifo) int { return q.items.Len() },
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
	next := protocol.Choose(data, "next", func(committed *int, c *queueClaim, _ none) protocol.Choice[found] {
		if c.removed < *committed {
			return protocol.Grant(take, none{})
		}
		return protocol.Grant(dequeue, none{}).Until(length, uint64(c.removed)+1)
	})
	await := protocol.Choose(data, "await", func(committed *int, c *queueClaim, _ none) protocol.Choice[found] {
		switch {
		case c.removed < *committed:
			return protocol.Grant(take, none{})
		case c.removed < *committed+c.added:
			return protocol.Grant(dequeue, none{}).Until(length, uint64(c.removed)+1)
		}
		return protocol.Await[found]().Until(length, uint64(c.removed)+1)
	})
	look := protocol.Choose(data, "look", func(committed *int, c *queueClaim, from cursor) protocol.Choice[queueBatch] {
		at := max(from.At, c.removed)
		if at < *committed {
			return protocol.Grant(browse, window{at - c.removed, min(from.Limit, *committed-at), c.removed})
		}
		return protocol.Grant(read, window{at - c.removed, from.Limit, c.removed}).Until(length, uint64(at)+1)
	})
	return queueOps{t, enqueue, next, await, count, look}
}

func newQueues(name string, items itemType) container {
	ops := defineQueue(items)
	return newContainer(ops.t, name, &ops)
}

type queueObject object

func (o queueObject) enqueue(tx protocol.Tx, item raw) error {
	ref, ops := unwrap[fifo, queueOps](object(o))
	_, err := ops.enqueue.Do(tx, ref, item)
	return err
}

func (o queueObject) next(tx protocol.Tx) (found, error) {
	ref, ops := unwrap[fifo, queueOps](object(o))
	return ops.next.Do(tx, ref, none{})
}

func (o queueObject) await(tx protocol.Tx) (found, error) {
	ref, ops := unwrap[fifo, queueOps](object(o))
	return ops.await.Do(tx, ref, none{})
}

func (o queueObject) peek(tx protocol.Tx) (raw, error) {
	ref, ops := unwrap[fifo, queueOps](object(o))
	b, err := ops.look.Do(tx, ref, cursor{Limit: 1})
	if len(b.Items) == 0 {
		return raw{}, err
	}
	return b.Items[0], err
}

func (o queueObject) all(tx protocol.Tx) iter.Seq2[raw, error] {
	ref, ops := unwrap[fifo, queueOps](object(o))
	return endingInError(func(yield func(raw, error) bool) error {
		changes, err := ref.Changes(tx)
		for from := (cursor{Limit: firstScanItems}); err == nil; {
			var b queueBatch
			if b, err = ops.look.Do(tx, ref, from); len(b.Items) == 0 {
				break
			}
			from = cursor{b.At, min(scanGrowth*from.Limit, maxScanItems)}
			for _, item := range b.Items {
				if !yield(item, nil) {
					return nil
				}
				from.At++
				before := changes
				if changes, err = ref.Changes(tx); err != nil || changes != before {
					from.Limit = firstScanItems
					break
				}
			}
		}
		return err
	})
}

func (o queueObject) setAside(tx protocol.Tx, bad *ValueError, to queueObject) (bool, error) {
	return setAside(tx, o.ref, bad, to, func(tx protocol.Tx, _ raw) (found, error) { return o.next(tx) })
}

func (o queueObject) len(tx protocol.Tx) (int, error) {
	ref, ops := unwrap[fifo, queueOps](object(o))
	return ops.len.Do(tx, ref, none{})
}

func (o queueObject) feed() protocol.Feed[any] {
	ref, ops := unwrap[fifo, queueOps](object(o))
	feed := queueFeed(ref, ops.await, none{}, o.enqueue)
	feed.Ordered = true
	return feed
}
