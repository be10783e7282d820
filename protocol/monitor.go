package protocol

import (
	"cmp"
	"slices"
	"sync"

	"github.com/commute/commute/internal/adt"
)

// monitor is Figure 7. Its contract is on [adt.Monitor].
//
// It adds eight rules to the figure, which the code and the tests cite:
//
//  1. A transaction does not wait for itself.
//  2. A deduced operation is held like an executed one.
//  3. Only an admitted operation is deduced.
//  4. A transaction's own later, conflicting operation makes a source stale.
//  5. A deduced operation goes through out-control.
//  6. An operation passes a blocked one that waits for its transaction.
//  7. A blocked operation is withdrawn when its transaction ends.
//  8. A reject runs its inverses before it releases anything.
//
// Safety does not rest on the record of who waits for whom: an operation that
// is woken goes through in-control again.
type monitor struct {
	def *adt.Type
	index

	data      any       // the type's transient data
	claimants []*holder // the holders that have a claim on it
	undecided list      // requests that wait for transactions to end
	awaiting  list      // requests that wait for an arrival

	tickets uint64
	survey  survey
	woken   []*entry
	effects []adt.Effect
}

// holder is one transaction.
type holder struct {
	m       *monitor
	owner   any
	held    []*entry // executed, oldest first
	pending *entry   // blocked or in execution
	merging *entry   // the last held entry that can be merged with
	blocks  []edge   // the paper's Blocks

	claim      any
	claimantAt int // its place in claimants plus one, or zero
	marks      marks

	// queued says that it has waited, so others' edges may point to its entries.
	queued    bool
	first     entry
	firstHeld [2]*entry
}

// holders has the memory of those that ended without ever waiting.
var holders = sync.Pool{New: func() any { return new(holder) }}

type state uint8

const (
	arriving  state = iota
	blocked         // waits for other operations
	undecided       // a request that transient data cannot answer yet
	awaiting        // a request for what has not arrived
	executing
	executed
	withdrawn
)

// entry is one invoked operation.
type entry struct {
	holder  *holder
	request adt.Request
	call    adt.Call // the request's call, or the one chosen for it; NULL until then
	out     any
	inverse adt.Call // NULL once handed over

	state   state
	changed bool // it had an inverse
	stale   bool // no source of deductions
	woken   bool // it is in the monitor's woken
	insists bool // it has waited in vain once, so nothing may pass it while undecided

	ticket     uint64 // its place in the queue
	leader     uint64 // the ticket of the operation whose turn it is offered, or zero
	round      uint32 // edges of earlier rounds are void
	waitingFor int32  // the paper's WaitingFor, in transactions

	bucket *bucket
	links  [2]link
}

func newMonitor(def *adt.Type, state any) *monitor {
	m := &monitor{def: def, index: index{byOp: make([]shelf, len(def.Ops))}}
	if def.Transient != nil {
		m.data = def.Transient.Start(state)
	}
	return m
}

func (m *monitor) Join(owner any) adt.Holder {
	h := holders.Get().(*holder)
	h.m, h.owner, h.held = m, owner, h.firstHeld[:0]
	return h
}

func (m *monitor) Effects(to []adt.Effect) []adt.Effect {
	to = append(to, m.effects...)
	clear(m.effects)
	m.effects = m.effects[:0]
	return to
}

func (m *monitor) emit(h *holder, effect adt.Effect) {
	effect.Owner = h.owner
	m.effects = append(m.effects, effect)
}

func (h *holder) InControl(request adt.Request) {
	m := h.m
	m.tickets++
	if h.pending = &h.first; h.first.holder != nil {
		h.pending = new(entry)
	}
	h.pending.holder, h.pending.request, h.pending.ticket = h, request, m.tickets
	m.inControl(h.pending)
	m.settle()
}

func (h *holder) OutControl(out any) {
	h.m.outControl(h.pending, out, false)
	h.m.settle()
}

// outControl holds e, answers it, and frees those that its result lets go.
func (m *monitor) outControl(e *entry, out any, deduced bool) {
	h, op := e.holder, e.call.Op
	if !deduced {
		e.inverse = e.call.Inverse(out)
	}
	m.emit(h, adt.Effect{Action: adt.Answer, Call: e.call, Out: out, Inverse: e.inverse, Deduced: deduced})
	if op.Trim != nil {
		out, e.stale = op.Trim(out), true
	}
	e.state, e.out, e.changed = executed, out, !e.inverse.Null()
	h.pending = nil

	// A request is asked again: after e, its choice may be one that need not wait.
	m.review(h, func(waiter *entry) bool {
		return waiter.request.Call.Op.Choose != nil || waiter.call.Null() || apart(e, waiter) || e.call.CommutesOut(e.out, waiter.call)
	})

	if op.Merge != nil {
		if last := h.merging; last != nil && last.call.Op == op && !apart(last, e) {
			if merged, ok := op.Merge(last.call.In, last.out, e.call.In, e.out); ok {
				last.out, last.stale = merged, true
				m.remove(e)
				return
			}
		}
		h.merging = e
	}
	m.file(e)
	h.held = append(h.held, e)
}

// Withdraw is rule 7.
func (h *holder) Withdraw() {
	e := h.pending
	if e == nil || e.state == executing {
		return
	}
	h.m.stepAside(e, withdrawn)
	h.pending = nil
	h.m.settle()
}

func (h *holder) Undo(since int) []adt.Call {
	var inverses []adt.Call
	for _, e := range slices.Backward(h.held) {
		if e.request.Number < since {
			break
		}
		// A parent's deferred operation that a child made run is not the child's,
		// but a deduction may not reach past it either.
		e.stale = true
		if e.request.Issued >= since && !e.inverse.Null() {
			h.track(e.inverse)
			inverses = append(inverses, e.inverse)
			e.inverse = adt.Call{}
		}
	}
	return inverses
}

func (h *holder) Inverses(to []adt.Call) []adt.Call {
	for _, e := range slices.Backward(h.held) {
		if !e.inverse.Null() {
			to = append(to, e.inverse)
		}
	}
	return to
}

func (h *holder) Release() {
	m := h.m
	for _, e := range h.held {
		m.remove(e)
	}
	for _, edge := range h.blocks {
		if edge.live() {
			m.drop(edge)
		}
	}
	h.held, h.blocks = nil, nil

	if h.claimantAt > 0 {
		last := m.claimants[len(m.claimants)-1]
		m.claimants[h.claimantAt-1], last.claimantAt = last, h.claimantAt
		m.claimants = slices.Delete(m.claimants, len(m.claimants)-1, len(m.claimants))
		h.claimantAt = 0
		m.def.Transient.End(m.data, h.claim)
		for _, l := range []list{m.undecided, m.awaiting} {
			for e := l.first; e != nil; e = e.links[opSide].next {
				m.wake(e)
			}
		}
	}
	m.settle()
	m.survey.entry = nil
	if !h.queued {
		*h = holder{}
		holders.Put(h)
	}
}

// track tells the transient data of a call that is admitted, or about to undo one.
func (h *holder) track(call adt.Call) {
	if call.Op.Track == nil {
		return
	}
	if h.claimantAt == 0 {
		h.m.claimants = append(h.m.claimants, h)
		h.claimantAt = len(h.m.claimants)
	}
	call.Op.Track(h.m.data, h.ownClaim(), call.In)
}

func (h *holder) ownClaim() any {
	if h.claim == nil {
		h.claim = h.m.def.Transient.NewClaim()
	}
	return h.claim
}

// wake is the paper's signal.
func (m *monitor) wake(e *entry) {
	if !e.woken {
		e.woken = true
		m.woken = append(m.woken, e)
	}
}

// settle takes the woken operations through in-control again, in queue order.
func (m *monitor) settle() {
	for done := 0; done < len(m.woken); {
		wave := m.woken[done:]
		done = len(m.woken)
		slices.SortFunc(wave, func(a, b *entry) int { return cmp.Compare(a.ticket, b.ticket) })
		for _, e := range wave {
			e.woken = false
			m.inControl(e)
		}
	}
	clear(m.woken)
	m.woken = m.woken[:0]
}
