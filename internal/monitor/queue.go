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

	inLine *entry // see lineUp
	// leadsAll says that a twin cannot go on first, whatever the intents of the two. That is so unless
	// it is blocked, has intents that may be the only reason, and lets its own call pass them.
	leadsAll bool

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

// twinAhead returns the nearest older entry in a list of waiters, if it has the same call as e.
// A request whose transaction holds nothing cannot go on before such a twin does, and so need
// only watch that. Then a crowd of them is woken one at a time.
func twinAhead(l *lockList, e *entry) *entry {
	twin := l.read().byTicket.search(&query{before: e.ticket, newest: true})
	if twin == nil || !twin.call.Equal(e.call) || !twin.holder.wait.leads(e.holder) {
		return nil
	}
	if twin.holder.wait.inLine != nil && !twin.holder.request.Call.Equal(e.holder.request.Call) {
		return nil // It follows its own line, and its choice may be out of date.
	}
	return twin
}

// leads reports whether another request with the same call cannot go on before w does.
func (w *wait) leads(twin *Holder) bool {
	return w.leadsAll || slices.EqualFunc(w.holder.request.Intents, twin.request.Intents, adt.Call.Equal)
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
	again := h.wait != nil // most are blocked only once, and need no twin
	w := h.startWaiting(blocked)
	for _, e := range h.pending {
		if !e.call.Null() && e.links[opSide].lockList == nil {
			h.m.moveTo(e, queued)
		}
	}
	e, ledAll := h.pending[0], w.leadsAll
	w.leadsAll = len(h.pending) == 1 || slices.ContainsFunc(h.pending, func(x *entry) bool { return !x.call.Null() && !apart(x, e) && x.conflicts(e) })
	if ledAll && !w.leadsAll {
		h.m.wakeWatchers(e)
		if w.inLine != nil {
			h.m.wakeWatchers(w.inLine)
		}
	}
	var twin *entry
	if again {
		twin = h.predecessor(obstacle)
	}
	w.watch(cmp.Or(twin, obstacle))
	// switched says that transient data has just chosen another operation for this
	// request. If a later arrival caused that, and now blocks the new choice, it has
	// overtaken the request without passing it in any queue. That counts as a pass too.
	if switched && obstacle.ticket > w.ticket {
		if w.passes++; w.passes >= MaxPasses && w.barrier == nil {
			w.becomeBarrier()
		}
	}
}

// predecessor returns a waiter that a blocked request can watch in place of its obstacle, or nil.
// If a crowd all watched one entry, each of them would be woken once for each that is served.
//
// Requests that conflict with each other are a line already, unless they may pass the queue.
// Then those that one obstacle stops in a row form a line of their own. Such a line is no
// edge of the graph, since Refresh lets its members go on if nothing else stops them.
func (h *Holder) predecessor(obstacle *entry) *entry {
	m, e := h.m, h.pending[0]
	if !h.mayPass() {
		return twinAhead(&m.near(e, e.call.Op)[queued], e)
	}
	last := m.stopped
	if m.stopped = (stop{h.wait, obstacle}); last.by != obstacle || obstacle.class == queued || last.holder.wait != last.wait || last.reason != blocked {
		return nil
	}
	if ahead := last.holder.pending[0]; ahead.ticket < e.ticket && !apart(ahead, e) && ahead.conflicts(e) && !h.blocks(last.holder) {
		return ahead
	}
	return nil
}

// mayPass reports whether a waiter might pass an older one, by rule 6 or by a promotion.
func (h *Holder) mayPass() bool { return h.Holds() || h.wait.promoted }

// stop is a waiter, and the obstacle that it has met.
type stop struct {
	*wait
	by *entry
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
