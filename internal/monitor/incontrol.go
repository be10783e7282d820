package monitor

import (
	"iter"
	"slices"

	"github.com/commute/commute/internal/adt"
)

// deductionDepth bounds the entries that are tried in the hope of a deduction. Missing
// one costs an execution, never a wrong result.
const deductionDepth = 16

// inControl is steps (1) and (2), for a new request or a woken one. The request
// takes its turn behind the waiters whose tickets are lower than turn. It
// reports whether it was admitted.
func (h *Holder) inControl(turn uint64) bool {
	if w := h.wait; w != nil {
		w.version = h.m.version
		dropNodes(&w.nodes) // so it is woken no longer, and has no alarms
	}
	choice := h.choose(h.request.Call)
	switched := h.setCall(h.pending[0], choice.Call)
	for i, intent := range h.request.Intents {
		var call adt.Call
		if !choice.Call.Null() {
			call = h.choose(intent).Call
		}
		h.setCall(h.pending[1+i], call)
	}

	var obstacle *entry
	if !choice.Call.Null() {
		if obstacle = h.waiterAhead(turn); obstacle == nil {
			obstacle = h.heldConflict(noTicket)
		}
		if obstacle == nil {
			if choice.Call.Op.Merge != nil {
				h.loopTurn = turn
			}
			h.admit()
			return true
		}
	}
	switch {
	case h.request.NoWait:
		h.giveUp()
		h.emit(Effect{Action: Busy})
	case obstacle != nil:
		h.block(obstacle, switched)
		h.wait.keepFresh(choice)
	default:
		h.postpone(choice, switched)
	}
	return false
}

func (h *Holder) choose(call adt.Call) adt.Choice {
	if call.Op.Choose == nil {
		return adt.Choice{Call: call}
	}
	return call.Op.Choose(h.m.data, h.ownClaim(), call.In)
}

// setCall gives a pending entry its call, and reports whether that replaced another.
func (h *Holder) setCall(e *entry, call adt.Call) (switched bool) {
	if e.call.Equal(call) {
		return false
	}
	switched = !e.call.Null()
	h.m.remove(e)
	if e.call = call; !call.Null() {
		h.m.locate(e)
	}
	return switched
}

// mayHoldUp gives the lock lists that may have something held in the way of the request:
// operations if it has a call, and claims if it is undecided.
func (h *Holder) mayHoldUp() iter.Seq[candidates] {
	return func(yield func(candidates) bool) {
		m := h.m
		if w, e := h.wait, h.pending[0]; e.call.Null() && w.reason == undecided {
			if w.matters == nil || yield(candidates{&m.bystanders, e, false}) {
				yield(candidates{&m.stakeholders, e, w.matters == nil})
			}
			return
		}
		for _, e := range h.pending {
			if !m.mayConflict(e, admitted, unchanged, yield) {
				return
			}
		}
	}
}

// heldConflict returns an entry of another transaction that holds up the request,
// and whose ticket is lower than before, or nil.
//
// A waiter is woken each time that the entry it watches leaves, so it should
// watch the one that leaves last. Holders mostly leave in the order of their
// coming, or in the reverse, so it tries the newest and the oldest of them in turn.
func (h *Holder) heldConflict(before uint64) (found *entry) {
	w := h.wait
	newest := w == nil || w.lookedAtOldest
	for r := range h.mayHoldUp() {
		x := r.find(query{before: before, newest: newest, own: h}) // rule 1
		if x != nil && (found == nil || x.ticket < found.ticket) {
			if found = x; newest {
				break
			}
		}
	}
	if found != nil && w != nil {
		w.lookedAtOldest = !newest
	}
	return found
}

// admit holds the intents, and answers the call by deduction or has it executed.
func (h *Holder) admit() {
	m, e := h.m, h.pending[0]
	for _, w := range m.passed {
		w.passes++
	}
	h.stopWaiting()
	m.version++
	for _, intent := range h.pending[1:] {
		if !intent.call.Null() {
			m.moveTo(intent, admitted)
			intent.stale, h.held = true, append(h.held, intent)
		}
	}
	if e.call.Op.Track != nil {
		m.admissions++
		h.track(e.call, e.ticket)
	}
	out, deduced := m.deduceFromOthers(e) // rule 3
	if !deduced {
		out, deduced = h.deduceFromOwn(e)
	}
	if deduced {
		h.outControl(out, true) // rules 2 and 5
		return
	}
	m.moveTo(e, admitted)
	h.emit(Effect{Action: Execute, Call: e.call})
}

// giveUp drops a request that was not admitted.
func (h *Holder) giveUp() {
	h.stopWaiting()
	for _, e := range h.pending {
		h.m.remove(e)
	}
	h.pending = slices.Delete(h.pending, 0, len(h.pending))
}

// deduceFromOthers needs no care for rule 4: if a source were stale, the
// operation that made it so would have blocked e.
func (m *Monitor) deduceFromOthers(e *entry) (out any, ok bool) {
	for _, op := range e.call.Op.MayConflict {
		near := m.near(e, op)
		if near == nil || op.Rules[e.call.Op.Index].Deduce == nil {
			continue
		}
		for c := changed; c <= unchanged; c++ {
			tried := 0
			for x := range near[c].entries(true, e.holder.is) {
				if !x.stale {
					if out, ok = x.call.Deduce(x.out, e.call); ok {
						return out, true
					}
				}
				if tried++; tried == deductionDepth {
					break
				}
			}
		}
	}
	return nil, false
}

func (h *Holder) is(other *Holder) bool { return h == other }

func (h *Holder) deduceFromOwn(e *entry) (out any, ok bool) {
	for _, x := range slices.Backward(h.held[max(0, len(h.held)-deductionDepth):]) {
		if apart(x, e) {
			continue
		}
		if !x.stale {
			if out, ok = x.call.Deduce(x.out, e.call); ok {
				return out, true
			}
		}
		// Rule 4. Transient data makes operations commute only between transactions.
		if x.class == changed && (x.call.Op.Track != nil || x.conflicts(e)) {
			break
		}
	}
	return nil, false
}
