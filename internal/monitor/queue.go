package monitor

import (
	"cmp"
	"iter"
	"slices"

	"github.com/commute/commute/internal/adt"
)

// This file decides whose turn it is. If only held operations could block, a
// stream of readers would keep a writer out for ever. So an operation also queues
// behind the older waiters that it conflicts with:
//
//	T1 has read a key. T2 asks to write it, and waits.
//	T3 asks to read it. T1's read would allow that, but T3 queues behind T2.
//	T1 asks to read it again. T2 waits for T1 anyway, so T1 passes it.
//
// In each lock list of waiters, only the oldest conflicting one is consulted. An
// operation passes that list only if:
//
//   - that waiter already waits for its transaction (rule 6 in doc.go); or
//   - it was promoted, to break a cycle that exists only through the order of the
//     queue, and that waiter has not yet been passed MaxPasses times; or
//   - it commutes with a leader, older than that waiter, that has just been admitted.
//
// So nobody starves. The first case adds no transaction to those that the oldest
// waiter waits for, the second is counted, and in the third each waiter leads
// once. A waiter thus becomes the oldest, and is then served.
//
// A transaction's later scans of an object are as old as its first. If each went to the back, a
// long loop would wait for every writer that came meanwhile, and hold up the others all that time.

// MaxPasses is how often a waiter gives way. After that its place in the queue
// stands, even if that costs a deadlock.
const MaxPasses = 4

// wait is a request that has not been admitted.
type wait struct {
	holder  *Holder
	ticket  uint64
	reason  reason
	version uint64 // the monitor's, when it last went through in-control

	watching       *entry
	prev, next     *wait // among its watchers
	lookedAtOldest bool  // see heldConflict
	nodes          *node // in the monitor's trees, until it next goes through in-control

	inLine   *entry // see lineUp
	leadsAll bool   // see reviewLead
	passes   int
	promoted bool
	postponement
}

type reason uint8

const (
	arriving  reason = iota
	blocked          // by the tables, or by its turn
	undecided        // until some of the transactions that have claims end
	awaiting         // until something arrives
)

// takeTicket gives a new request its place in the order of arrival.
func (h *Holder) takeTicket() uint64 {
	if last := h.merging; last != nil && h.choose(h.request.Call).Call.Op == last.call.Op {
		return h.loopTurn
	}
	h.m.tickets++
	return h.m.tickets
}

// watch has w woken when e changes or leaves, in place of what it watched. e may be nil.
func (w *wait) watch(e *entry) {
	if w.prev != nil {
		w.prev.next = w.next
	} else if w.watching != nil {
		w.watching.watchers = w.next
	}
	if w.next != nil {
		w.next.prev = w.prev
	}
	if w.watching, w.prev, w.next = e, nil, nil; e != nil {
		if w.next, e.watchers = e.watchers, w; w.next != nil {
			w.next.prev = w
		}
	}
}

func (m *Monitor) wakeWatchers(e *entry) {
	for w := e.watchers; w != nil; w = e.watchers {
		w.watch(nil)
		m.wake(w)
	}
}

// wake has a waiter go through in-control again, before the present event ends.
func (m *Monitor) wake(w *wait) { m.woken.add(w.holder.pending[0], adt.Span{}, &w.nodes) }

// resumeWoken takes the requests that are due through in-control again, oldest first.
func (m *Monitor) resumeWoken() {
	for m.waiters > 0 {
		e := m.due()
		if e == nil {
			break
		}
		// Each waiter leads once, so a loop's later batches do not.
		if hasLed := e.ticket == e.holder.loopTurn; e.holder.inControl(e.ticket) && !hasLed {
			m.lead(e)
		}
	}
	m.stopped = stop{}
}

// lead offers the turn of e, which has just been admitted, to those at the front
// of the lock lists around it. A mixed queue is then served in a few large groups, and
// not in many of one or two.
func (m *Monitor) lead(e *entry) {
	for _, op := range m.def.Ops {
		for near := m.near(e, op); near != nil && near[queued].size > 0; {
			front := near[queued].read().byTicket.search(&query{before: noTicket})
			if front.ticket < e.ticket || !front.holder.inControl(e.ticket) {
				break
			}
		}
	}
}

// chooses counts the calls of the last request that transient data turns into others.
func (h *Holder) chooses() (n int) {
	for _, call := range append([]adt.Call{h.request.Call}, h.request.Intents...) {
		if call.Op.Choose != nil {
			n++
		}
	}
	return n
}

// startWaiting gives the request a wait for that reason, or changes its reason.
func (h *Holder) startWaiting(why reason) *wait {
	if h.wait == nil {
		h.wait = &wait{holder: h, ticket: h.pending[0].ticket}
		h.m.waiters++
		h.m.choosers += h.chooses()
	}
	w := h.wait
	if why == awaiting && w.reason != awaiting {
		h.emit(Effect{Action: Await})
	} else if why != awaiting && (w.reason == arriving || w.reason == awaiting) {
		h.emit(Effect{Action: Block, Call: h.request.Call})
	}
	w.reason = why
	return w
}

func (h *Holder) stopWaiting() {
	if w := h.wait; w != nil {
		w.standAside()
		dropNodes(&w.nodes)
		if w.inLine != nil {
			h.m.detach(w.inLine)
		}
		h.wait = nil
		h.m.waiters--
		h.m.choosers -= h.chooses()
	}
}

// block queues the pending entries, and has them watch an obstacle.
func (h *Holder) block(obstacle *entry, switched bool) {
	again := h.wait != nil // most are blocked only once, and need no line
	w := h.startWaiting(blocked)
	for _, e := range h.pending {
		if !e.call.Null() && e.links[opSide].lockList == nil {
			h.m.moveTo(e, queued)
		}
	}
	if w.reviewLead(); again {
		w.watch(cmp.Or(h.predecessor(obstacle), obstacle))
	} else {
		w.watch(obstacle)
	}
	// switched says that transient data has just chosen another operation for this
	// request. If a later arrival caused that, and now blocks the new choice, it has
	// overtaken the request without passing it in any queue. That counts as a pass too.
	if switched && obstacle.ticket > w.ticket {
		if w.passes++; w.passes >= MaxPasses && w.barrier == nil {
			w.becomeBarrier()
		}
	}
}

// precedences gives the lock lists of waiters that the request would delay and may not pass
// by rule 6, with the oldest such waiter in each. Only tickets lower than before count.
func (h *Holder) precedences(before uint64) iter.Seq2[candidates, *entry] {
	return func(yield func(candidates, *entry) bool) {
		consult := func(r candidates) bool {
			oldest := r.find(query{before: before})
			return oldest == nil || h.blocks(oldest.holder) || yield(r, oldest)
		}
		for _, e := range h.pending {
			if !h.m.mayConflict(e, queued, queued, consult) {
				return
			}
		}
		if e := h.pending[0]; !e.call.Null() {
			consult(candidates{&h.m.barriers, e, false})
		}
	}
}

// noBarging reports whether not even a promoted request may pass w.
func (w *wait) noBarging() bool { return w.barrier != nil || w.passes >= MaxPasses }

// waiterAhead returns the nearest waiter that the request must queue behind. If
// there is none, the monitor's passed has those that give way to it.
func (h *Holder) waiterAhead(before uint64) (nearest *entry) {
	m := h.m
	if m.passed = slices.Delete(m.passed, 0, len(m.passed)); m.waiters == 0 {
		return nil
	}
	for r, ahead := range h.precedences(before) {
		if h.wait == nil || !h.wait.promoted {
			ahead = r.find(query{before: before, newest: true})
		} else if w := ahead.holder.wait; !w.noBarging() {
			if !slices.Contains(m.passed, w) {
				m.passed = append(m.passed, w)
			}
			continue
		}
		if nearest == nil || ahead.ticket > nearest.ticket {
			nearest = ahead
		}
	}
	return nearest
}

// blocks reports whether waiter waits for something that h holds or has claimed.
func (h *Holder) blocks(waiter *Holder) bool {
	if waiter.wait.reason == undecided {
		return waiter.wait.dependsOn(h)
	}
	inTheWay := func(x *entry) bool { return slices.ContainsFunc(waiter.pending, x.stops) }
	if h.blocking != nil && inTheWay(h.blocking) {
		return true
	}
	for _, x := range slices.Backward(h.held) {
		if inTheWay(x) {
			h.blocking = x
			return true
		}
	}
	return false
}

// Promote lets a waiting request pass the waiters that can still give way.
func (h *Holder) Promote() {
	if w := h.wait; w != nil {
		w.promoted = true
		h.m.wake(w)
		h.m.resumeWoken()
	}
}
