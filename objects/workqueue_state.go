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
	Item   protocol.Value[T]
	Copies int
}

func (e bagEntry[T]) compare(f bagEntry[T]) int { return e.Item.Compare(f.Item) }
func (e bagEntry[T]) size() int                 { return e.Item.Size() }
func (e bagEntry[T]) keyOnly() bagEntry[T]      { return bagEntry[T]{Item: e.Item} }

func (b *bag[T]) add(item protocol.Value[T]) none {
	if was, ok := b.entries.set(bagEntry[T]{item, 1}); ok {
		b.entries.set(bagEntry[T]{item, was.Copies + 1})
	}
	b.size++
	return none{}
}

func (b *bag[T]) remove(item protocol.Value[T]) found[T] {
	was, ok := b.entries.delete(bagEntry[T]{Item: item})
	if !ok {
		return found[T]{}
	}
	if was.Copies > 1 {
		b.entries.set(bagEntry[T]{item, was.Copies - 1})
	}
	b.size--
	return found[T]{Item: item, OK: true}
}

// peek is granted when there is nothing to take. The transaction then holds a
// read, which keeps others from adding an item until it ends.
func (b *bag[T]) peek(none) found[T] {
	return found[T]{Item: b.entries.first().Item, OK: b.size > 0}
}

func (b *bag[T]) has(item protocol.Value[T]) found[T] {
	e, ok := b.entries.get(bagEntry[T]{Item: item})
	return found[T]{Item: e.Item, OK: ok}
}

func (b *bag[T]) len(none) int { return b.size }

func (b *bag[T]) parts() iter.Seq[protocol.Value[T]] {
	snapshot := b.entries.all()
	return func(yield func(protocol.Value[T]) bool) {
		for entry := range snapshot {
			for range entry.Copies {
				if !yield(entry.Item) {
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
	taken  uint64 // how many have ever left ready
	claims int
	live   *tree[bagEntry[T]] // for loops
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
	b.taken++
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
	look *protocol.Request[bag[T], none, found[T]]
	len  *protocol.Op[bag[T], none, int]
	scanOps[bag[T], bagEntry[T]]
}

func defineWorkQueue[T any]() workQueueOps[T] {
	type item = protocol.Value[T]
	t := protocol.NewType[bag[T]]("workqueue")
	protocol.Store(t, (*bag[T]).parts, func(b *bag[T], x item) { b.add(x) })

	add := protocol.Define(t, "add", (*bag[T]).add).Short().Deferred()
	remove := protocol.Define(t, "remove", (*bag[T]).remove).Short()
	peek := protocol.Define(t, "peek", (*bag[T]).peek).Short().ReadOnly()
	has := protocol.Define(t, "has", (*bag[T]).has).Short().ReadOnly() // granted only for an item that is surely there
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
	protocol.Commute(has, has)
	protocol.Commute(has, peek)
	protocol.Commute(has, count)
	protocol.Commute(has, add)
	protocol.CommuteIn(has, remove, func(x, y item) bool { return x != y })

	protocol.Deduce(count, count, func(_ none, n int, _ none) (int, bool) { return n, true })

	data := protocol.Keep(t, func(b *bag[T]) backlog[T] {
		return backlog[T]{ready: slices.Collect(b.parts()), live: &b.entries}
	}, (*backlog[T]).end)
	protocol.Track(data, add, (*backlog[T]).add)
	protocol.Track(data, remove, (*backlog[T]).remove)
	ready := data.Gauge(func(b *backlog[T]) uint64 { return uint64(len(b.ready)) })
	claims := data.Gauge(func(b *backlog[T]) uint64 { return atMost(b.claims) })
	taken := data.Gauge(func(b *backlog[T]) uint64 { return b.taken })
	// next chooses the item that comes next, for op to remove or to look at.
	next := func(b *backlog[T], c *workClaim[T], op *protocol.Op[bag[T], item, found[T]], await bool) protocol.Choice[found[T]] {
		switch {
		case len(c.own) > 0:
			return protocol.Grant(op, c.own[len(c.own)-1])
		case len(b.ready) > 0:
			// A Peek or a loop may block this item, and then take it. The next may be free.
			return protocol.Grant(op, b.ready[0]).Until(taken, b.taken+1)
		case await:
			return protocol.Await[found[T]]().Until(ready, 1)
		case b.claims > oneIf(c.counted):
			return protocol.Wait[found[T]]().Until(ready, 1).Until(claims, atMost(oneIf(c.counted)))
		}
		return protocol.Grant(peek, none{})
	}
	take := protocol.Choose(data, "take", func(b *backlog[T], c *workClaim[T], await bool) protocol.Choice[found[T]] {
		return next(b, c, remove, await)
	})
	look := protocol.Choose(data, "look", func(b *backlog[T], c *workClaim[T], _ none) protocol.Choice[found[T]] {
		return next(b, c, has, false)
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

	entries := func(b *bag[T]) *tree[bagEntry[T]] { return &b.entries }
	loops := defineScanWith(t, entries, data, func(b *backlog[T]) *tree[bagEntry[T]] { return b.live })
	entryOf := func(x item) bagEntry[T] { return bagEntry[T]{Item: x} }
	commuteWithScan(loops, add, entryOf)
	commuteWithScan(loops, remove, entryOf)
	protocol.Commute(loops.scan, peek)
	protocol.Commute(loops.scan, has)
	protocol.Commute(loops.scan, count)
	return workQueueOps[T]{t, add, take, pick, look, count, loops}
}
