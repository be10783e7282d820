package protocol

import (
	"slices"

	"github.com/commute/commute/internal/adt"
)

// This file decides who goes first. An operation queues behind the older ones
// that are blocked and conflict with it, and passes them in only three cases:
//
//   - They wait for its transaction (rule 6).
//   - It follows a leader that is older than they are.
//   - They stand outside a crowd.
//
// None starves: each older operation leads once, and one that stands outside
// keeps its ticket, so it has fewer ahead of it each time that it looks.

// crowd is the most blocked operations that one queues behind. Without a bound,
// n of them would have n²/2 edges, which each search for a deadlock walks.
const crowd = 16

// queueBehind waits for an operation that is itself waiting, unless it may pass it.
func (s *survey) queueBehind(w *entry) {
	if !s.traced {
		s.traced = true
		s.trace(s.entry.holder)
	}
	switch h := w.holder; {
	case h.marks.behind == s.id:
		s.passed = append(s.passed, w)
	case s.leader != 0 && w.ticket > s.leader && w.state == blocked:
		s.follows, s.passed = true, append(s.passed, w)
	case h.marks.blocker != s.id:
		s.waitFor(h, w.request.Call.Op, true)
		s.blockers[h.marks.slot].queued = true
		if s.ahead++; s.nearest == nil || w.ticket > s.nearest.ticket {
			s.nearest = w
		}
	}
}

// trace marks all that wait for h.
func (s *survey) trace(h *holder) {
	for _, edge := range h.blocks {
		if !edge.live() {
			continue
		}
		w := edge.waiter.holder
		if h == s.entry.holder {
			w.marks.directly = s.id
		}
		if w.marks.behind != s.id {
			w.marks.behind = s.id
			s.trace(w)
		}
	}
}

// pass makes the operations that e overtook wait for it.
func (m *monitor) pass(e *entry, s *survey) {
	for _, w := range s.passed {
		if w.holder.marks.directly != s.id {
			w.holder.marks.directly = s.id
			e.holder.addEdge(w, true)
			m.emit(w.holder, adt.Effect{Action: adt.BlockMore, Blockers: []adt.Blocker{{Owner: e.holder.owner, Op: e.request.Call.Op}}})
		}
	}
}

// lead offers e's turn to the blocked operations that commute with it. A mixed
// queue is then served in a few large groups, and not in many of one or two.
func (m *monitor) lead(e *entry) {
	for _, op := range m.def.Ops {
		shelf, side := m.near(e, op)
		if shelf == nil {
			continue
		}
		for w := shelf.pending.first; w != nil; w = w.links[side].next {
			if w.state == blocked && w.ticket > e.ticket && w.call.CommutesIn(e.call) {
				w.leader = e.ticket
				m.wake(w)
			}
		}
	}
}

// standsOutside reports whether the surveyed operation meets a crowd. If so, of
// those that are queued it waits for the nearest only, and looks again when that
// has gone. Every wait that remains is true, so no deadlock is made up or missed
// for good.
func (s *survey) standsOutside() bool {
	if s.ahead <= crowd {
		return false
	}
	s.blockers = slices.DeleteFunc(s.blockers, func(b obstacle) bool { return b.queued && b.holder != s.nearest.holder })
	return true
}
