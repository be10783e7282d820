package objects

import (
	"iter"
	"slices"

	"github.com/commute/commute/protocol"
)

// bag is the state of a work queue. It is a multiset, so additions commute.
type bag struct {
	entries tree[bagEntry]
	size    int
}

type bagEntry struct {
	Item   raw
	Copies int
}

func (e bagEntry) compare(f bagEntry) int { return e.Item.Compare(f.Item) }
func (e bagEntry) size() int              { return e.Item.Size() }
func (e bagEntry) keyOnly() bagEntry      { return bagEntry{Item: e.Item} }

func (b *bag) add(item raw) none {
	if was, ok := b.entries.set(bagEntry{item, 1}); ok {
		b.entries.set(bagEntry{item, was.Copies + 1})
	}
	b.size++
	return none{}
}

func (b *bag) remove(item raw) found {
	was, ok := b.entries.delete(bagEntry{Item: item})
	if !ok {
		return found{}
	}
	if was.Copies > 1 {
		b.entries.set(bagEntry{item, was.Copies - 1})
	}
	b.size--
	return found{Item: item, OK: true}
}

// peek is granted when there is nothing to take. The transaction then holds a
// read, which keeps others from adding an item until it ends.
func (b *bag) peek(none) found {
	return found{Item: b.entries.first().Item, OK: b.size > 0}
}

func (b *bag) has(item raw) found {
	e, ok := b.entries.get(bagEntry{Item: item})
	return found{Item: e.Item, OK: ok}
}

func (b *bag) len(none) int { return b.size }

func (b *bag) parts() iter.Seq[raw] {
	snapshot := b.entries.all()
	return func(yield func(raw) bool) {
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
type backlog struct {
	// ready has the committed items that no open transaction has taken, in the
	// order in which they came or came back, so that none is passed over for ever.
	ready  []raw
	taken  uint64 // how many have ever left ready
	claims int
	live   *tree[bagEntry] // for loops
}

// workClaim has the items that only its transaction can take: those it added,
// and those that its failed children took. They are a stack, so the item of an
// addition that is being undone is on top.
type workClaim struct {
	own     []raw
	counted bool
}

func (b *backlog) count(c *workClaim) {
	if !c.counted {
		c.counted = true
		b.claims++
	}
}

func (b *backlog) add(c *workClaim, item raw) {
	b.count(c)
	c.own = append(c.own, item)
}

// remove takes constant time, since Take is given the top of own or the head of
// ready. Only an item that SetAside picked needs a search.
func (b *backlog) remove(c *workClaim, item raw) {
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

func (b *backlog) end(c *workClaim) {
	b.ready = append(b.ready, c.own...)
	b.claims--
}

type workQueueOps struct {
	t    *protocol.Type[bag]
	add  *protocol.Op[bag, raw, none]
	take *protocol.Request[bag, bool, found]
	pick *protocol.Request[bag, raw, found]
	look *protocol.Request[bag, none, found]
	len  *protocol.Op[bag, none, int]
	scanOps[bag, bagEntry]
}

func defineWorkQueue(items itemType) workQueueOps {
	type item = raw
	t := protocol.NewType[bag]("workqueue")
	t.Bind(items.binding)
	protocol.Store(t, (*bag).parts, func(b *bag, x item) { b.add(x) })

	add := protocol.Define(t, "add", (*bag).add).Short().Deferred()
	remove := protocol.Define(t, "remove", (*bag).remove).Short()
	peek := protocol.Define(t, "peek", (*bag).peek).Short().ReadOnly()
	has := protocol.Define(t, "has", (*bag).has).Short().ReadOnly() // granted only for an item that is surely there
	count := protocol.Define(t, "len", (*bag).len).Short().ReadOnly()

	add.Inverse(func(x item, _ none) protocol.Call { return remove.With(x) })
	remove.Inverse(func(x item, taken found) protocol.Call { return unless(!taken.OK, add.With(x)) })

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

	data := protocol.Keep(t, func(b *bag) backlog {
		return backlog{ready: slices.Collect(b.parts()), live: &b.entries}
	}, (*backlog).end)
	protocol.Track(data, add, (*backlog).add)
	protocol.Track(data, remove, (*backlog).remove)
	ready := data.Gauge(func(b *backlog) uint64 { return uint64(len(b.ready)) })
	claims := data.Gauge(func(b *backlog) uint64 { return atMost(b.claims) })
	taken := data.Gauge(func(b *backlog) uint64 { return b.taken })
	// next chooses the item that comes next, for op to remove or to look at.
	next := func(b *backlog, c *workClaim, op *protocol.Op[bag, item, found], await bool) protocol.Choice[found] {
		switch {
		case len(c.own) > 0:
			return protocol.Grant(op, c.own[len(c.own)-1])
		case len(b.ready) > 0:
			// A Peek or a loop may block this item, and then take it. The next may be free.
			return protocol.Grant(op, b.ready[0]).Until(taken, b.taken+1)
		case await:
			return protocol.Await[found]().Until(ready, 1)
		case b.claims > oneIf(c.counted):
			return protocol.Wait[found]().Until(ready, 1).Until(claims, atMost(oneIf(c.counted)))
		}
		return protocol.Grant(peek, none{})
	}
	take := protocol.Choose(data, "take", func(b *backlog, c *workClaim, await bool) protocol.Choice[found] {
		return next(b, c, remove, await)
	})
	look := protocol.Choose(data, "look", func(b *backlog, c *workClaim, _ none) protocol.Choice[found] {
		return next(b, c, has, false)
	})
	pick := protocol.Choose(data, "pick", func(b *backlog, c *workClaim, x item) protocol.Choice[found] {
		switch {
		case slices.Contains(c.own, x) || slices.Contains(b.ready, x):
			return protocol.Grant(remove, x)
		case b.claims > oneIf(c.counted):
			return protocol.Wait[found]()
		}
		return protocol.Grant(peek, none{})
	})

	entries := func(b *bag) *tree[bagEntry] { return &b.entries }
	loops := defineScanWith(t, entries, data, func(b *backlog) *tree[bagEntry] { return b.live })
	entryOf := func(x item) bagEntry { return bagEntry{Item: x} }
	commuteWithScan(loops, add, entryOf)
	commuteWithScan(loops, remove, entryOf)
	protocol.Commute(loops.scan, peek)
	protocol.Commute(loops.scan, has)
	protocol.Commute(loops.scan, count)
	return workQueueOps{t, add, take, pick, look, count, loops}
}

func newWorkQueues(name string, items itemType) container {
	ops := defineWorkQueue(items)
	return newContainer(ops.t, name, &ops)
}

type workQueueObject object

func (o workQueueObject) add(tx protocol.Tx, item raw) error {
	ref, ops := unwrap[bag, workQueueOps](object(o))
	_, err := ops.add.Do(tx, ref, item)
	return err
}

func (o workQueueObject) take(tx protocol.Tx, await bool, read func(raw) error) (bool, error) {
	ref, ops := unwrap[bag, workQueueOps](object(o))
	return takeItem(tx, o.ref, func(tx protocol.Tx) (found, error) { return ops.take.Do(tx, ref, await) }, read)
}

func (o workQueueObject) peek(tx protocol.Tx) (raw, error) {
	ref, ops := unwrap[bag, workQueueOps](object(o))
	next, err := ops.look.Do(tx, ref, none{})
	return next.Item, err
}

func (o workQueueObject) all(tx protocol.Tx) iter.Seq2[raw, error] {
	ref, ops := unwrap[bag, workQueueOps](object(o))
	return endingInError(func(yield func(raw, error) bool) error {
		for e, err := range ops.loop(tx, ref, scanRange[bagEntry]{}) {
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
}

func (o workQueueObject) setAside(tx protocol.Tx, bad *ValueError, to queueObject) (bool, error) {
	ref, ops := unwrap[bag, workQueueOps](object(o))
	return setAside(tx, o.ref, bad, to, func(tx protocol.Tx, item raw) (found, error) { return ops.pick.Do(tx, ref, item) })
}

func (o workQueueObject) len(tx protocol.Tx) (int, error) {
	ref, ops := unwrap[bag, workQueueOps](object(o))
	return ops.len.Do(tx, ref, none{})
}

func (o workQueueObject) feed() protocol.Feed[any] {
	ref, ops := unwrap[bag, workQueueOps](object(o))
	return queueFeed(ref, ops.take, true, o.add)
}
