package protocol

import (
	"slices"

	"github.com/commute/commute/internal/adt"
)

// edge says that waiter waits for the holder that has the edge.
type edge struct {
	waiter *entry
	round  uint32
	// soft means that only the holder's pending operation is in the way, so the
	// wait may end before the holder does.
	soft bool
}

func (e edge) live() bool { return e.round == e.waiter.round }

// survey gathers what one run of in-control finds.
type survey struct {
	id       uint64
	entry    *entry
	blockers []obstacle
	passed   []*entry
	ahead    int    // how many of the blockers are only queued
	nearest  *entry // the newest of those
	leader   uint64 // the ticket of the operation whose turn it is offered, or zero
	follows  bool   // it passed some on that account
	traced   bool
	deduced  bool
	result   any
}

type obstacle struct {
	holder *holder
	op     *adt.Op
	soft   bool
	queued bool // the operation is waiting too
}

// marks are what the survey of that id knows about a holder.
type marks struct {
	blocker  uint64 // it is among the blockers, at slot
	slot     int
	behind   uint64 // it waits for the surveyed transaction, perhaps through others
	directly uint64 // it waits for it with no other in between
}

func (m *monitor) startSurvey(e *entry) *survey {
	s := &m.survey
	clear(s.blockers)
	clear(s.passed)
	*s = survey{id: s.id + 1, entry: e, leader: e.leader, blockers: s.blockers[:0], passed: s.passed[:0]}
	e.leader = 0
	return s
}

func (s *survey) waitFor(h *holder, op *adt.Op, soft bool) {
	switch {
	case h.marks.blocker != s.id:
		h.marks.blocker, h.marks.slot = s.id, len(s.blockers)
		s.blockers = append(s.blockers, obstacle{holder: h, op: op, soft: soft})
	case !soft:
		s.blockers[h.marks.slot] = obstacle{holder: h, op: op}
	}
}

// block makes e wait for the blockers that s found, in place of any before.
func (m *monitor) block(e *entry, as state, s *survey) {
	m.forgetWaits(e)
	e.state = as
	// A new choice can make e wait for one that queued behind it, which then passes.
	m.loosen(e.holder, func(w *entry) bool { return w.holder.marks.blocker == s.id })
	blockers := make([]adt.Blocker, len(s.blockers))
	for i, b := range s.blockers {
		b.holder.addEdge(e, b.soft)
		blockers[i] = adt.Blocker{Owner: b.holder.owner, Op: b.op}
	}
	m.emit(e.holder, adt.Effect{Action: adt.Block, Call: e.request.Call, Blockers: blockers})
	s.passed = slices.DeleteFunc(s.passed, func(w *entry) bool { return w.holder.marks.blocker == s.id })
	m.pass(e, s)
}

func (h *holder) addEdge(waiter *entry, soft bool) {
	if len(h.blocks) == cap(h.blocks) {
		h.blocks = slices.DeleteFunc(h.blocks, func(e edge) bool { return !e.live() })
		h.blocks = slices.Grow(h.blocks, len(h.blocks))
	}
	h.blocks = append(h.blocks, edge{waiter, waiter.round, soft})
	waiter.waitingFor++
	waiter.holder.queued = true
}

func (m *monitor) forgetWaits(e *entry) {
	e.round++
	e.waitingFor = 0
}

func (m *monitor) drop(e edge) {
	if e.waiter.waitingFor--; e.waiter.waitingFor == 0 {
		m.wake(e.waiter)
	}
}

// loosen drops the soft edges of h whose waiters are free to go.
func (m *monitor) loosen(h *holder, free func(waiter *entry) bool) {
	var blockers []adt.Blocker
	h.blocks = slices.DeleteFunc(h.blocks, func(e edge) bool {
		if !e.live() {
			return true
		}
		if !e.soft || !free(e.waiter) {
			return false
		}
		if blockers == nil {
			blockers = []adt.Blocker{{Owner: h.owner}}
		}
		m.emit(e.waiter.holder, adt.Effect{Action: adt.Unblock, Blockers: blockers})
		m.drop(e)
		return true
	})
}

// review is the loop of the paper's OutControl. The waits that remain last
// until h ends.
func (m *monitor) review(h *holder, free func(waiter *entry) bool) {
	m.loosen(h, free)
	for i := range h.blocks {
		h.blocks[i].soft = false
	}
}

// stepAside takes e out of the queue, and frees those behind it.
func (m *monitor) stepAside(e *entry, as state) {
	m.remove(e)
	m.forgetWaits(e)
	e.state, e.call, e.insists = as, adt.Call{}, false
	m.loosen(e.holder, func(*entry) bool { return true })
}
