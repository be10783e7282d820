package host

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/commute/commute/internal/engine/message"
	"github.com/commute/commute/internal/monitor"
	"github.com/commute/commute/internal/monitor/deadlock"
)

// queue is the waits at one object, and the [message.Queue] through which the
// deadlock detectors and the page of waits ask about them. An object has none
// until something waits there.
type queue struct {
	object  *object
	stopped chan struct{} // closed when the actor takes no more messages

	// The rest belongs to the object's actor.
	branches map[*message.Wait]*branch
	holding  int // waits whose transactions may hold something
}

// waiting is a branch's wait, if it has one.
type waiting struct {
	wait  *message.Wait
	limit *time.Timer
	// winner is set if it waits for that transaction to end, and not in the monitor.
	winner *message.Tx
	// losers are the waits for this branch's own end.
	losers []*message.Wait
}

// question is a message that only looks, and is run by the actor.
type question func()

// command is a message that acts on a branch, if its wait is still going on.
type command struct {
	wait *message.Wait
	do   func(*branch)
}

// beginWait starts a wait for other transactions.
func (o *object) beginWait(b *branch, op string) {
	w := &message.Wait{Op: op, First: b.blockers(o.host.coordinator.BlockersToNote())}
	o.listWait(b, w)
	b.limit = time.AfterFunc(o.host.settings.WaitLimit, func() { o.box.Post(command{w, o.expire}) })
}

// listWait completes w, and makes it known.
func (o *object) listWait(b *branch, w *message.Wait) {
	if o.queue == nil {
		o.queue = &queue{object: o, stopped: make(chan struct{}), branches: map[*message.Wait]*branch{}}
	}
	q := o.queue
	w.Waiter, w.Object, w.Number, w.Holding = b.caller.Tx(), o.name, b.request.Number, b.request.Holding
	w.Since, w.Queue = time.Now(), q
	if b.wait, q.branches[w] = w, b; w.Holding {
		q.holding++
	}
	o.host.coordinator.WaitBegan(w)
}

func (o *object) endWait(b *branch) {
	w := b.wait
	if w == nil {
		return
	}
	if delete(o.queue.branches, w); w.Holding {
		o.queue.holding--
	}
	if !w.Arrival {
		b.limit.Stop()
	}
	b.wait, b.limit, b.winner = nil, nil, nil
	o.host.coordinator.WaitEnded(w)
}

// suspect follows anything that may have changed who waits for whom. No cycle
// can go through an object whose waiters all hold nothing.
func (o *object) suspect() {
	if o.queue != nil && o.queue.holding > 0 {
		o.host.coordinator.Suspect(o.queue)
	}
}

// awaitWinner answers a retry once the transaction that it lost to has left.
func (o *object) awaitWinner(b *branch) {
	i := slices.IndexFunc(o.branches, func(u *branch) bool { return u.caller.Tx().ID == b.request.After })
	if i < 0 {
		b.caller.Reply(message.Result{})
		return
	}
	b.winner = o.branches[i].caller.Tx()
	o.beginWait(b, "retry")
	o.branches[i].losers = append(o.branches[i].losers, b.wait)
}

func (o *object) releaseLosers(winner *branch) {
	for _, w := range winner.losers {
		if b := o.queue.branches[w]; b != nil {
			o.endWait(b)
			b.caller.Reply(message.Result{})
		}
	}
	winner.losers = nil
}

// blockers lists up to limit of those that a waiting branch waits for, oldest first.
func (b *branch) blockers(limit int) []message.Blocker {
	if b.winner != nil {
		return []message.Blocker{{Tx: b.winner, Op: "commit"}}
	}
	found := b.holder.Blockers(limit)
	blockers := make([]message.Blocker, len(found))
	for i, b := range found {
		blockers[i] = message.Blocker{Tx: b.Tx.(*branch).caller.Tx(), Op: b.Op}
	}
	slices.SortFunc(blockers, func(a, b message.Blocker) int { return cmp.Compare(a.Tx.Started, b.Tx.Started) })
	return blockers
}

func ended(b message.Blocker) bool { return b.Tx.Ended.Load() }

// expire ends a wait at the wait limit. The holders come to no harm.
func (o *object) expire(b *branch) {
	const named = 5
	var holders []string
	for _, b := range slices.DeleteFunc(b.blockers(named), ended) {
		holders = append(holders, fmt.Sprintf("%s of transaction %v", b.Op, b.Tx.ID))
	}
	o.abortWait(b, fmt.Errorf("%w: %s of transaction %v on %v waited %v for %s: is a transaction left open, or opened inside another?",
		message.ErrWaitLimit, b.wait.Op, b.wait.Waiter.ID, o.name, o.host.settings.WaitLimit,
		cmp.Or(strings.Join(holders, ", "), "a transaction that is ending")))
}

// abortWait ends a wait. The operation is withdrawn at once, so that it cannot be
// admitted before the reject arrives.
func (o *object) abortWait(b *branch, cause error) {
	o.endWait(b)
	o.host.coordinator.WaitAborted(cause)
	if b.caller.Abort(cause); b.holder != nil {
		b.holder.Withdraw()
	}
}

func (q *queue) AbortWait(w *message.Wait, cause error) {
	q.object.box.Post(command{w, func(b *branch) { q.object.abortWait(b, cause) }})
}

func (q *queue) Promote(w *message.Wait) {
	q.object.box.Post(command{w, func(b *branch) { b.holder.Promote() }})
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
		if b := q.branches[w]; b != nil {
			return slices.DeleteFunc(b.blockers(math.MaxInt), ended)
		}
		return nil
	})
}

// vertex also reports whether the branch's transaction is open.
func (b *branch) vertex() (message.Vertex, bool) {
	tx := b.caller.Tx()
	return message.Vertex{Tx: tx, Wait: tx.Wait.Load()}, !tx.Ended.Load()
}

// waitingHolder reports whether a cycle within this node could leave by way of b.
func waitingHolder(b *branch) bool {
	return b.holder.Holds() && b.caller.Tx().Wait.Load() != nil && b.holder.MayBeWaitedFor()
}

func (q *queue) Roots() []message.Vertex {
	return ask(q, func() (roots []message.Vertex) {
		if o := q.object; o.phase == serving && q.holding > 0 {
			for _, b := range o.branches[:o.admitted] {
				if waitingHolder(b) {
					root, _ := b.vertex()
					roots = append(roots, root)
				}
			}
		}
		return roots
	})
}

func (q *queue) Edges(waits []*message.Wait, soft bool) []*deadlock.Waiter[message.Vertex] {
	return ask(q, func() []*deadlock.Waiter[message.Vertex] {
		if o := q.object; o.phase != serving || soft && !slices.ContainsFunc(o.branches[:o.admitted], waitingHolder) {
			return nil
		}
		var among []*monitor.Holder
		slices.SortFunc(waits, func(v, w *message.Wait) int { return v.Waiter.Compare(w.Waiter) })
		for _, w := range waits {
			if b := q.branches[w]; b != nil && b.holder != nil {
				among = append(among, b.holder)
			}
		}
		return q.object.graph(among, soft, func(owner any) (message.Vertex, bool) {
			vertex, open := owner.(*branch).vertex()
			return vertex, open && vertex.Wait != nil
		})
	})
}

func (q *queue) Graph() []*deadlock.Waiter[message.Vertex] {
	return ask(q, func() []*deadlock.Waiter[message.Vertex] {
		if q.object.phase != serving {
			return nil
		}
		var all []*monitor.Holder
		for _, b := range q.object.branches {
			if b.wait != nil {
				all = append(all, b.holder)
			}
		}
		return q.object.graph(all, true, func(owner any) (message.Vertex, bool) { return owner.(*branch).vertex() })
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
