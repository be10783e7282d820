package actors

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/commute/commute/internal/deadlock"
	"github.com/commute/commute/internal/message"
	"github.com/commute/commute/internal/monitor"
)

// queue is the waits at one object, and the [message.Queue] through which the
// deadlock detectors and the page of waits ask about them. An object has none
// until something waits there.
type queue struct {
	object  *object
	stopped chan struct{} // closed when the actor takes no more messages

	// The rest belongs to the object's actor.
	visits  map[*message.Wait]*visit
	holding int // waits whose transactions may hold something
}

// waiting is a visit's wait, if it has one.
type waiting struct {
	wait  *message.Wait
	limit *time.Timer
	// winner is set if it waits for that transaction to end, and not in the monitor.
	winner *message.Tx
	// losers are the waits for this visit's own end.
	losers []*message.Wait
}

// question is a message that only looks, and is run by the actor.
type question func()

// command is a message that acts on a visit, if its wait is still going on.
type command struct {
	wait *message.Wait
	do   func(*visit)
}

func (o *object) beginWait(v *visit, op string) {
	if o.queue == nil {
		o.queue = &queue{object: o, stopped: make(chan struct{}), visits: map[*message.Wait]*visit{}}
	}
	q, c := o.queue, o.host.coordinator
	w := &message.Wait{
		Waiter: v.caller.Tx(), Object: o.name, Op: op, Number: v.request.Number, Since: time.Now(),
		Holding: v.request.Holding, First: v.blockers(c.BlockersToNote()), Queue: q,
	}
	if v.wait, q.visits[w] = w, v; w.Holding {
		q.holding++
	}
	v.limit = time.AfterFunc(o.host.settings.WaitLimit, func() { o.box.Post(command{w, o.expire}) })
	c.WaitBegan(w)
}

func (o *object) endWait(v *visit) {
	w := v.wait
	if w == nil {
		return
	}
	if delete(o.queue.visits, w); w.Holding {
		o.queue.holding--
	}
	v.limit.Stop()
	v.wait, v.limit, v.winner = nil, nil, nil
	o.host.coordinator.WaitEnded(w)
}

// suspect follows anything that may have changed who waits for whom. No cycle
// can go through an object whose waiters all hold nothing.
func (o *object) suspect() {
	if o.queue != nil && o.queue.holding > 0 {
		o.host.coordinator.Suspect(o.queue)
	}
}

// outlast answers a retry once the transaction that it lost to has left.
func (o *object) outlast(v *visit) {
	i := slices.IndexFunc(o.visits, func(u *visit) bool { return u.caller.Tx().ID == v.request.After })
	if i < 0 {
		v.caller.Reply(message.Result{})
		return
	}
	v.winner = o.visits[i].caller.Tx()
	o.beginWait(v, "retry")
	o.visits[i].losers = append(o.visits[i].losers, v.wait)
}

func (o *object) releaseLosers(winner *visit) {
	for _, w := range winner.losers {
		if v := o.queue.visits[w]; v != nil {
			o.endWait(v)
			v.caller.Reply(message.Result{})
		}
	}
	winner.losers = nil
}

// blockers lists up to limit of those that a waiting visit waits for, oldest first.
func (v *visit) blockers(limit int) []message.Blocker {
	if v.winner != nil {
		return []message.Blocker{{Tx: v.winner, Op: "commit"}}
	}
	found := v.holder.Blockers(limit)
	blockers := make([]message.Blocker, len(found))
	for i, b := range found {
		blockers[i] = message.Blocker{Tx: b.Owner.(*visit).caller.Tx(), Op: b.Op}
	}
	slices.SortFunc(blockers, func(a, b message.Blocker) int { return cmp.Compare(a.Tx.Born, b.Tx.Born) })
	return blockers
}

func ended(b message.Blocker) bool { return b.Tx.Ended.Load() }

// expire ends a wait at the wait limit. The holders come to no harm.
func (o *object) expire(v *visit) {
	const named = 5
	var holders []string
	for _, b := range slices.DeleteFunc(v.blockers(named), ended) {
		holders = append(holders, fmt.Sprintf("%s of transaction %v", b.Op, b.Tx.ID))
	}
	o.refuse(v, fmt.Errorf("%w: %s of transaction %v on %v waited %v for %s: is a transaction left open, or opened inside another?",
		ErrWaitLimit, v.wait.Op, v.wait.Waiter.ID, o.name, o.host.settings.WaitLimit,
		cmp.Or(strings.Join(holders, ", "), "a transaction that is ending")))
}

// refuse ends a wait. The operation is withdrawn at once, so that it cannot be
// admitted before the reject arrives.
func (o *object) refuse(v *visit, cause error) {
	o.endWait(v)
	o.host.coordinator.Refused(cause)
	if v.caller.Abort(cause); v.holder != nil {
		v.holder.Withdraw()
	}
}

func (q *queue) Refuse(w *message.Wait, cause error) {
	q.object.box.Post(command{w, func(v *visit) { q.object.refuse(v, cause) }})
}

func (q *queue) Promote(w *message.Wait) {
	q.object.box.Post(command{w, func(v *visit) { v.holder.Promote() }})
}

// ask returns what the actor answers, or zero if it has stopped or panics.
func ask[T any](q *queue, look func() T) (zero T) {
	answer := make(chan T, 1)
	q.object.box.Post(question(func() {
		defer close(answer)
		answer <- look()
	}))
	select {
	case found := <-answer:
		return found
	case <-q.stopped:
		return zero
	}
}

func (q *queue) Blockers(w *message.Wait) []message.Blocker {
	return ask(q, func() []message.Blocker {
		if v := q.visits[w]; v != nil {
			return slices.DeleteFunc(v.blockers(math.MaxInt), ended)
		}
		return nil
	})
}

// vertex also reports whether the visit's transaction is open.
func (v *visit) vertex() (message.Vertex, bool) {
	tx := v.caller.Tx()
	return message.Vertex{Tx: tx, Wait: tx.Wait.Load()}, !tx.Ended.Load()
}

// waitingHolder reports whether a cycle within this node could leave by way of v.
func waitingHolder(v *visit) bool { return v.holder.Holds() && v.caller.Tx().Wait.Load() != nil }

func (q *queue) Roots() []message.Vertex {
	return ask(q, func() (roots []message.Vertex) {
		if o := q.object; o.phase == serving && q.holding > 0 {
			for _, v := range o.visits {
				if waitingHolder(v) {
					root, _ := v.vertex()
					roots = append(roots, root)
				}
			}
		}
		return roots
	})
}

func (q *queue) Edges(waits []*message.Wait, soft bool) []*deadlock.Waiter[message.Vertex] {
	return ask(q, func() []*deadlock.Waiter[message.Vertex] {
		if q.object.phase != serving || soft && !slices.ContainsFunc(q.object.visits, waitingHolder) {
			return nil
		}
		var among []*monitor.Holder
		for _, w := range waits {
			if v := q.visits[w]; v != nil && v.holder != nil {
				among = append(among, v.holder)
			}
		}
		return q.object.graph(among, soft, func(owner any) (message.Vertex, bool) {
			vertex, open := owner.(*visit).vertex()
			return vertex, open && vertex.Wait != nil
		})
	})
}

func (q *queue) Graph() []*deadlock.Waiter[message.Vertex] {
	return ask(q, func() []*deadlock.Waiter[message.Vertex] {
		if q.object.phase != serving {
			return nil
		}
		return q.object.graph(q.object.monitor.Waiters(), true, func(owner any) (message.Vertex, bool) { return owner.(*visit).vertex() })
	})
}

func (o *object) graph(among []*monitor.Holder, soft bool, name func(owner any) (message.Vertex, bool)) []*deadlock.Waiter[message.Vertex] {
	if o.monitor.Refresh(among); o.advance() {
		o.suspect()
	}
	if o.phase != serving {
		return nil
	}
	return monitor.Graph(o.monitor, among, soft, name)
}
