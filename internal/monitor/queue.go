package monitor

import (
	"container/heap"
	"container/list"
	"iter"
	"math"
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

// MaxPasses is how often a waiter gives way. After that its place in the queue
// stands, even if that costs a deadlock.
const MaxPasses = 4

// wait is a request that has not been admitted.
type wait struct {
	holder *Holder
	ticket uint64
	place  *list.Element // in the monitor's waits
	reason reason

	watching       *watchers
	prev, next     *wait // among those
	woken          bool
	lookedAtOldest bool // see heldConflict
	nodes          *node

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

// watchers are the waits to be woken when something changes.
type watchers struct{ first *wait }

// watch makes w watch one thing, or nothing for nil.
func (w *wait) watch(what *watchers) {
	if w.prev != nil {
		w.prev.next = w.next
	} else if w.watching != nil {
		w.watching.first = w.next
	}
	if w.next != nil {
		w.next.prev = w.prev
	}
	if w.watching, w.prev, w.next = what, nil, nil; what != nil {
		if w.next, what.first = what.first, w; w.next != nil {
			w.next.prev = w
		}
	}
}

func (m *Monitor) wakeAll(what *watchers) {
	for w := what.first; w != nil; w = what.first {
		w.watch(nil)
		m.wake(w)
	}
}

// wakeReaders follows the execution or the release of a write. A request that is queued
// to read a range around it may now choose a shorter one, and so get past the obstacle
// that it watches.
func (m *Monitor) wakeReaders(write *entry) {
	if op := write.call.Op; op.Cover == nil || op.ReadOnly {
		return
	}
	for _, op := range write.call.Op.MayConflict {
		if readers := &m.byOp[op.Index][queued]; readers.size > 0 && op.ReadOnly && op.Cover != nil {
			around := m.newBlockerSet(math.MaxInt, nil)
			for _, span := range write.call.Op.Cover(write.call.In) {
				readers.read(opSide).bySpan.search(&query{before: noTicket, span: span, list: around})
			}
			for _, h := range around.found {
				if h.wait != nil && h.request.Call.Op.Choose != nil {
					m.wake(h.wait)
				}
			}
		}
	}
}

// wake has a waiter go through in-control again, before the present event ends.
func (m *Monitor) wake(w *wait) {
	if !w.woken {
		w.woken = true
		heap.Push(&m.woken, w)
	}
}

// resumeWoken takes the woken requests through in-control again, oldest first.
func (m *Monitor) resumeWoken() {
	for m.ringAlarms(); len(m.woken) > 0; m.ringAlarms() {
		if w := heap.Pop(&m.woken).(*wait); w.woken {
			if e := w.holder.pending[0]; w.holder.inControl(w.ticket) {
				m.lead(e)
			}
		}
	}
}

// lead offers the turn of e, which has just been admitted, to those at the front
// of the lock lists around it. A mixed queue is then served in a few large groups, and
// not in many of one or two.
func (m *Monitor) lead(e *entry) {
	for _, op := range m.def.Ops {
		near, side := m.near(e, op)
		for near != nil && near[queued].size > 0 {
			front := near[queued].read(side).byTicket.search(&query{before: noTicket})
			if front.ticket < e.ticket || !front.holder.inControl(e.ticket) {
				break
			}
		}
	}
}

// startWaiting gives the request a wait for that reason, or changes its reason.
func (h *Holder) startWaiting(why reason) *wait {
	if h.wait == nil {
		h.wait = &wait{holder: h, ticket: h.pending[0].ticket}
		h.wait.place = h.m.waits.PushBack(h.wait)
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
		w.watch(nil)
		dropNodes(&w.nodes)
		h.m.waits.Remove(w.place)
		w.woken, h.wait = false, nil
	}
}

// block queues the pending entries, and has them watch an obstacle.
func (h *Holder) block(obstacle *entry, switched bool) {
	w := h.startWaiting(blocked)
	for _, e := range h.pending {
		if !e.call.Null() && e.links[opSide].lockList == nil {
			h.m.moveTo(e, queued)
		}
	}
	w.watch(&obstacle.watchers)
	// switched says that transient data has just chosen another operation for this
	// request. If a later arrival caused that, and now blocks the new choice, it has
	// overtaken the request without passing it in any queue. That counts as a pass too.
	if switched && obstacle.ticket > w.ticket {
		w.passes++
		w.isBarrier = w.isBarrier || w.passes >= MaxPasses
	}
	w.keepBarrier()
}

// precedence is a reason to queue: a lock list with waiters that a request would delay,
// or, with no list, a waiter that has become a barrier to all (see postponed.go).
type precedence struct {
	candidates
	oldest *entry
}

// precedences gives the lock lists in which the request may not pass by rule 6, with the
// oldest that it would delay in each. Only tickets lower than before count.
func (h *Holder) precedences(before uint64) iter.Seq[precedence] {
	return func(yield func(precedence) bool) {
		for _, e := range h.pending {
			for r := range h.m.mayConflict(e, queued, queued) {
				if oldest := r.find(query{before: before}); oldest != nil && !h.blocks(oldest.holder) && !yield(precedence{r, oldest}) {
					return
				}
			}
		}
		if oldest := h.barrier(); oldest != nil && !h.blocks(oldest.holder) {
			yield(precedence{oldest: oldest})
		}
	}
}

// noBarging reports whether not even a promoted request may pass.
func (t precedence) noBarging() bool {
	return t.lockList == nil || t.oldest.holder.wait.passes >= MaxPasses
}

// waiterAhead returns the nearest waiter that the request must queue behind. If
// there is none, the monitor's passed has those that give way to it.
func (h *Holder) waiterAhead(before uint64) (nearest *entry) {
	m := h.m
	if m.passed = slices.Delete(m.passed, 0, len(m.passed)); m.waits.Len() == 0 {
		return nil
	}
	promoted := h.wait != nil && h.wait.promoted
	for t := range h.precedences(before) {
		ahead := t.oldest
		switch w := ahead.holder.wait; {
		case promoted && !t.noBarging():
			if !slices.Contains(m.passed, w) {
				m.passed = append(m.passed, w)
			}
			continue
		case !promoted && t.lockList != nil:
			ahead = t.find(query{before: before, newest: true})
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
	inTheWay := func(x *entry) bool {
		return slices.ContainsFunc(waiter.pending, func(e *entry) bool { return !e.call.Null() && !apart(x, e) && x.conflicts(e) })
	}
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

// Waiters returns the transactions that have a request waiting, oldest first.
func (m *Monitor) Waiters() (waiters []*Holder) {
	if m.idle() {
		return nil
	}
	for at := m.waits.Front(); at != nil; at = at.Next() {
		waiters = append(waiters, at.Value.(*wait).holder)
	}
	return waiters
}

// Refresh asks again about the waits that can have gone out of date unnoticed:
// a request's choice can change, and so can what rule 6 allows. That goes also for
// the waiters whom they may not pass, or an edge to one could outlive its reason.
// It comes before [Graph], and may have effects.
func (m *Monitor) Refresh(waiters []*Holder) {
	if m.idle() {
		return
	}
	chosen := func(c adt.Call) bool { return c.Op.Choose != nil }
	chooses := func(h *Holder) bool { return chosen(h.request.Call) || slices.ContainsFunc(h.request.Intents, chosen) }
	for _, h := range waiters {
		w := h.wait
		if w == nil || w.reason == awaiting {
			continue
		}
		if h.Holds() || chooses(h) {
			m.wake(w)
		}
		for t := range h.precedences(w.ticket) {
			if ahead := t.oldest.holder; t.noBarging() && chooses(ahead) {
				m.wake(ahead.wait)
			}
		}
	}
	m.resumeWoken()
}
