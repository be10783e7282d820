package protocol

import (
	"slices"

	"github.com/commute/commute/internal/adt"
)

// horizon bounds the entries that are tried only in the hope of a deduction.
// Missing one costs an execution, never a wrong result.
const horizon = 16

// inControl is steps (1) and (2), for a new operation or a woken one.
func (m *monitor) inControl(e *entry) {
	s := m.startSurvey(e)
	if e.state != arriving && e.state != awaiting && e.waitingFor == 0 {
		e.insists = true
	}
	for w := m.undecided.first; w != nil; w = w.links[opSide].next {
		if w.insists && w.ticket < e.ticket {
			s.queueBehind(w)
		}
	}

	call := e.request.Call
	if call.Op.Choose != nil {
		call = adt.Call{}
		if len(s.blockers) == 0 {
			choice := e.request.Call.Op.Choose(m.data, e.holder.ownClaim(), e.request.Call.In)
			if choice.Call.Null() {
				m.postpone(e, choice, s)
				return
			}
			call = choice.Call
		}
	}

	m.remove(e)
	e.call = call
	if !call.Null() {
		m.locate(e)
		for _, rival := range call.Op.Rivals {
			if shelf, side := m.near(e, rival); shelf != nil {
				s.compare(shelf, side, rival.Rules[call.Op.Index].Always)
			}
		}
	}
	switch {
	case len(s.blockers) == 0:
		m.admit(e, s)
	case s.follows: // it cannot go now, so it keeps its place
		m.inControl(e)
	case s.standsOutside():
		m.block(e, blocked, s)
		m.remove(e)
	default:
		m.block(e, blocked, s)
		if !call.Null() {
			m.file(e)
		}
	}
}

// admit answers e by deduction, or has it executed.
func (m *monitor) admit(e *entry, s *survey) {
	if s.follows { // its waits end before those that it passes wait for it, or they would form a cycle
		m.emit(e.holder, adt.Effect{Action: adt.Resume})
	} else if e.state == blocked && s.leader == 0 {
		m.lead(e)
	}
	m.forgetWaits(e)
	m.pass(e, s)
	e.holder.track(e.call)
	if s.deduced || s.deduceFromOwn() { // rule 3
		m.outControl(e, s.result, true) // rules 2 and 5
		return
	}
	e.state = executing
	m.file(e)
	m.emit(e.holder, adt.Effect{Action: adt.Execute, Call: e.call})
}

// postpone carries out a choice to wait.
func (m *monitor) postpone(e *entry, choice adt.Choice, s *survey) {
	switch {
	case choice.Await && e.state == awaiting:
	case choice.Await:
		m.stepAside(e, awaiting)
		m.awaiting.add(e, opSide)
		m.emit(e.holder, adt.Effect{Action: adt.Await})
	case e.state == undecided && e.waitingFor > 0:
	default:
		for _, h := range m.claimants {
			if h != e.holder && (choice.For == nil || choice.For(h.claim)) {
				s.waitFor(h, h.trackedOp(), false)
			}
		}
		m.remove(e)
		e.call = adt.Call{}
		m.block(e, undecided, s)
		m.undecided.add(e, opSide)
	}
}

// trackedOp names an operation behind a claim.
func (h *holder) trackedOp() *adt.Op {
	for _, e := range slices.Backward(h.held) {
		if e.call.Op.Track != nil {
			return e.call.Op
		}
	}
	if h.pending != nil {
		return h.pending.request.Call.Op
	}
	return h.held[len(h.held)-1].call.Op // only its inverse is tracked
}

// compare checks the surveyed operation against one shelf. If they always
// commute, it only looks for a deduction.
func (s *survey) compare(shelf *shelf, side int, always bool) {
	e := s.entry
	if !always {
		for p := shelf.pending.first; p != nil; p = p.links[side].next {
			switch {
			case p.state == blocked && p.ticket > e.ticket && s.leader == 0, p.call.CommutesIn(e.call):
			case p.state == blocked:
				s.queueBehind(p)
			default:
				s.waitFor(p.holder, p.call.Op, true)
			}
		}
	}
	s.compareExecuted(shelf.changed, side, always)
	s.compareExecuted(shelf.unchanged, side, always)
}

func (s *survey) compareExecuted(l list, side int, always bool) {
	e, tried := s.entry, 0
	for run := l.first; run != nil; run = run.links[side].next {
		if run.holder == e.holder { // rule 1
			continue
		}
		for x := run; x != nil; x = x.links[side].more {
			if !x.stale {
				if result, ok := x.call.Deduce(x.out, e.call); ok {
					s.result, s.deduced = result, true
					if always || !x.changed {
						return // e changes nothing, so it commutes with the rest of these
					}
					continue
				}
			}
			if always {
				if tried++; tried == horizon {
					return
				}
			} else if !x.call.CommutesOut(x.out, e.call) {
				s.waitFor(x.holder, x.call.Op, false)
				break
			}
		}
	}
}

// deduceFromOwn looks for a source among the transaction's own operations.
// Another's source needs no such care: if it were stale, the operation that
// made it so would have blocked this one.
func (s *survey) deduceFromOwn() bool {
	e := s.entry
	held := e.holder.held
	for _, x := range slices.Backward(held[max(0, len(held)-horizon):]) {
		if apart(x, e) {
			continue
		}
		if !x.stale {
			if result, ok := x.call.Deduce(x.out, e.call); ok {
				s.result = result
				return true
			}
		}
		// Rule 4. Transient data makes operations commute only between transactions.
		if x.changed && (x.call.Op.Track != nil || !x.call.CommutesOut(x.out, e.call)) {
			return false
		}
	}
	return false
}
