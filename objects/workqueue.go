package objects

import (
	"iter"
	"slices"

	"github.com/commute/commute/protocol"
)

// bag is the state of a work queue. It is a multiset, so additions commute.
type bag[T any] struct {
	entries tree[bagEntry[T]]
	size    int
}

type bagEntry[T any] struct {
	item   protocol.Value[T]
	copies int
}

func (e bagEntry[T]) compare(f bagEntry[T]) int { return e.item.Compare(f.item) }

func (b *bag[T]) add(item protocol.Value[T]) none {
	if was, ok := b.entries.set(bagEntry[T]{item, 1}); ok {
		b.entries.set(bagEntry[T]{item, was.copies + 1})
	}
	b.size++
	return none{}
}

func (b *bag[T]) remove(item protocol.Value[T]) found[T] {
	was, ok := b.entries.delete(bagEntry[T]{item: item})
	if !ok {
		return found[T]{}
	}
	if was.copies > 1 {
		b.entries.set(bagEntry[T]{item, was.copies - 1})
	}
	b.size--
	return found[T]{Item: item, OK: true}
}

// peek is granted when there is nothing to take. The transaction then holds a
// read, which keeps others from adding an item until it ends.
func (b *bag[T]) peek(none) found[T] {
	return found[T]{Item: b.entries.first().item, OK: b.size > 0}
}

func (b *bag[T]) len(none) int { return b.size }

func (b *bag[T]) parts() iter.Seq[protocol.Value[T]] {
	snapshot := b.entries.all()
	return func(yield func(protocol.Value[T]) bool) {
		for entry := range snapshot {
			for range entry.copies {
				if !yield(entry.item) {
					return
				}
			}
		}
	}
}

// backlog is a work queue's transient data, from which the monitor hands out items.
type backlog[T any] struct {
	// ready has the committed items that no open transaction has taken, in the
	// order in which they came or came back, so that none is passed over for ever.
	ready  []protocol.Value[T]
	claims int
}

// workClaim has the items that only its transaction can take: those it added,
// and those that its failed children took. They are a stack, so the item of an
// addition that is being undone is on top.
type workClaim[T any] struct {
	own     []protocol.Value[T]
	counted bool
}

func (b *backlog[T]) count(c *workClaim[T]) {
	if !c.counted {
		c.counted = true
		b.claims++
	}
}

func (b *backlog[T]) add(c *workClaim[T], item protocol.Value[T]) {
	b.count(c)
	c.own = append(c.own, item)
}

// remove takes constant time, since Take is given the top of own or the head of
// ready. Only an item that SetAside picked needs a search.
func (b *backlog[T]) remove(c *workClaim[T], item protocol.Value[T]) {
	b.count(c)
	for i, own := range slices.Backward(c.own) {
		if own == item {
			c.own = slices.Delete(c.own, i, i+1)
			return
		}
	}
	copy(b.ready[1:], b.ready[:slices.Index(b.ready, item)])
	clear(b.ready[:1])
	if b.ready = b.ready[1:]; len(b.ready) == 0 {
		b.ready = nil
	}
}

func (b *backlog[T]) end(c *workClaim[T]) {
	b.ready = append(b.ready, c.own...)
	b.claims--
}

type workQueueOps[T any] struct {
	t    *protocol.Type[bag[T]]
	add  *protocol.Op[bag[T], protocol.Value[T], none]
	take *protocol.Request[bag[T], bool, found[T]]
	pick *protocol.Request[bag[T], protocol.Value[T], found[T]]
	len  *protocol.Op[bag[T], none, int]
}

func defineWorkQueue[T any]() workQueueOps[T] {
	type item = protocol.Value[T]
	t := protocol.NewType[bag[T]]("workqueue")
	protocol.Store(t, (*bag[T]).parts, func(b *bag[T], x item) { b.add(x) })

	add := protocol.Define(t, "add", (*bag[T]).add).Short().Deferred()
	remove := protocol.Define(t, "remove", (*bag[T]).remove).Short()
	peek := protocol.Define(t, "peek", (*bag[T]).peek).Short().ReadOnly()
	count := protocol.Define(t, "len", (*bag[T]).len).Short().ReadOnly()

	add.Inverse(func(x item, _ none) protocol.Call { return remove.With(x) })
	remove.Inverse(func(x item, taken found[T]) protocol.Call { return unless(!taken.OK, add.With(x)) })

	// Removals commute because the monitor gives each a copy that is surely there.
	protocol.Commute(add, add)
	protocol.Commute(add, remove)
	protocol.Commute(remove, remove)
	protocol.Commute(peek, peek)
	protocol.Commute(peek, count)
	protocol.Commute(count, count)

	protocol.Deduce(count, count, func(_ none, n int, _ none) (int, bool) { return n, true })

	data := protocol.Keep(t, func(b *bag[T]) backlog[T] { return backlog[T]{ready: slices.Collect(b.parts())} }, (*backlog[T]).end)
	protocol.Track(data, add, (*backlog[T]).add)
	protocol.Track(data, remove, (*backlog[T]).remove)
	ready := data.Gauge(func(b *backlog[T]) uint64 { return uint64(len(b.ready)) })
	claims := data.Gauge(func(b *backlog[T]) uint64 { return atMost(b.claims) })
	take := protocol.Choose(data, "take", func(b *backlog[T], c *workClaim[T], await bool) protocol.Choice[found[T]] {
		switch {
		case len(c.own) > 0:
			return protocol.Grant(remove, c.own[len(c.own)-1])
		case len(b.ready) > 0:
			return protocol.Grant(remove, b.ready[0])
		case await:
			return protocol.Await[found[T]]().Until(ready, 1)
		case b.claims > oneIf(c.counted):
			return protocol.Wait[found[T]]().Until(ready, 1).Until(claims, atMost(oneIf(c.counted)))
		}
		return protocol.Grant(peek, none{})
	})
	pick := protocol.Choose(data, "pick", func(b *backlog[T], c *workClaim[T], x item) protocol.Choice[found[T]] {
		switch {
		case slices.Contains(c.own, x) || slices.Contains(b.ready, x):
			return protocol.Grant(remove, x)
		case b.claims > oneIf(c.counted):
			return protocol.Wait[found[T]]()
		}
		return protocol.Grant(peek, none{})
	})
	return workQueueOps[T]{t, add, take, pick, count}
}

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
func (k WorkQueueKind[T]) Ref(id string) WorkQueue[T] { return WorkQueue[T]{k.kind.Ref(id), k.ops} }

// WorkQueue refers to one work queue.
type WorkQueue[T any] struct {
	ref protocol.Ref[bag[T]]
	ops workQueueOps[T]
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

// SetAside moves the item that bad is about to a queue, as its raw bytes. It reports
// whether the work queue had that item. Like Take, it waits if others may have it.
func (q WorkQueue[T]) SetAside(tx protocol.Tx, bad *ValueError, to Queue[[]byte]) (moved bool, err error) {
	return setAside(tx, q.ref, bad, to, func(tx protocol.Tx, item protocol.Value[T]) (found[T], error) {
		return q.ops.pick.Do(tx, q.ref, item)
	})
}

// Len returns the number of items.
func (q WorkQueue[T]) Len(tx protocol.Tx) (int, error) { return q.ops.len.Do(tx, q.ref, none{}) }
