package monitor

import (
	"slices"
	"sync"
	"time"

	"github.com/commute/commute/internal/adt"
)

// Monitor guards one object. After a panic in the type's code it is of no more use.
type Monitor struct {
	def       *adt.Type
	data      any       // transient
	now       time.Time // as of the last Tick
	*activity           // nil while it is idle
}

// activity is what a monitor needs only while transactions are there. Most objects
// are idle most of the time, so monitors pass these on, empty. That saves memory, and
// the few that are in use stay in the processor's cache.
type activity struct {
	index
	claims
	alarms
	postponed

	joined     int
	waiters    int
	choosers   int // the calls of those waiters that transient data turns into others
	tickets    uint64
	version    uint64 // rises when choices may have changed
	woken      tree
	passed     []*wait // those that the operation in in-control would pass
	stopped    stop    // the last, in the present event
	blockerSet uint64  // counts the lists of blockers that were made
	effects    []Effect
}

// Holder is one transaction at one monitor. It has at most one operation that
// is blocked or in execution.
type Holder struct {
	m     *Monitor
	owner any
	held  []*entry // executed or announced, oldest first

	request adt.Request // the last
	pending []*entry    // its call and then its intents, until it is answered
	wait    *wait       // while it is not admitted

	merging  *entry // the last held entry that can be merged with
	loopTurn uint64 // at which that was admitted
	blocking *entry // the last held entry that was found to block a waiter
	listed   uint64 // the last set of blockers that has it
	claimant

	first        entry
	firstHeld    [2]*entry
	firstPending [1]*entry
}

var (
	activities = sync.Pool{New: func() any { return new(activity) }}
	holders    = sync.Pool{New: func() any { return new(Holder) }}
	entries    = sync.Pool{New: func() any { return new(entry) }}
)

// class is how far an operation has got, which decides the table that applies.
type class uint8

const (
	queued    class = iota
	admitted        // in execution, or an intent
	changed         // executed, with an inverse
	unchanged       // executed or deduced, with none
	classes

	claimed = classes // no operation, but a transaction's claim
)

// entry is something that can be waited for: an invoked operation, an intent, a claim or a barrier.
type entry struct {
	holder         *Holder
	call           adt.Call // for a request, the one chosen; NULL while there is none
	out            any
	inverse        adt.Call // NULL once handed over
	number, issued int      // of its request
	ticket         uint64   // its place in the order of arrival
	class          class
	stale          bool // no source of deductions

	watchers *wait // the first
	bucket   *bucket
	links    [2]link
	nodes    *node
}

// conflicts reports whether the tables keep later, which is not apart from e,
// from running while e is queued or held.
func (e *entry) conflicts(later *entry) bool {
	switch {
	case e.class == claimed:
		return later.holder.wait.dependsOn(e.holder)
	case e.call.Op.Choose != nil: // a barrier
		return e.call.SwayedBy(later.call)
	case e.class <= admitted:
		return !e.call.CommutesIn(later.call)
	}
	return !e.call.CommutesOut(e.out, e.class == changed, later.call)
}

// stops is conflicts, for two entries that may be apart or have no call.
func (e *entry) stops(later *entry) bool {
	return !e.call.Null() && !later.call.Null() && !apart(e, later) && e.conflicts(later)
}

// Action is the kind of an Effect.
type Action uint8

const (
	// Execute asks for step (3) of Call.
	Execute Action = iota + 1
	// Answer gives Out as the result of Call, which Inverse would undo.
	Answer
	// Block says that Owner has begun to wait for other transactions. The wait
	// lasts until its next effect, or until it withdraws.
	Block
	// Await says that Owner waits for no transaction, but for an arrival.
	Await
	// Busy answers a request with NoWait that would have waited.
	Busy
)

// Effect is one thing that a monitor asks of its actor.
type Effect struct {
	Action  Action
	Deduced bool
	Owner   any
	Call    adt.Call
	Out     any
	Inverse adt.Call
}

// New starts a monitor on a state that has no open transaction.
func New(def *adt.Type, state any) *Monitor {
	m := &Monitor{def: def}
	if def.Transient != nil {
		m.data, m.now = def.Transient.Start(state), adt.Epoch
	}
	return m
}

func (m *Monitor) idle() bool { return m.activity == nil }

// Join adds a transaction. Effects name it by owner.
func (m *Monitor) Join(owner any) *Holder {
	if m.idle() {
		if m.activity = activities.Get().(*activity); len(m.byOp) < len(m.def.Ops)+adt.UpdateLocks {
			m.byOp = make([]lockLists, len(m.def.Ops)+adt.UpdateLocks)
		}
	}
	m.joined++
	h := holders.Get().(*Holder)
	h.m, h.owner, h.held, h.pending = m, owner, h.firstHeld[:0], h.firstPending[:0]
	return h
}

// Effects gives the effects that have not been taken yet, oldest first. The slice is
// valid until the next event.
func (m *Monitor) Effects() []Effect {
	if m.idle() {
		return nil
	}
	effects := m.effects
	m.effects = effects[:0]
	return effects
}

func (h *Holder) emit(effect Effect) {
	effect.Owner = h.owner
	h.m.effects = append(h.m.effects, effect)
}

// Holds reports whether the transaction holds anything here, or has a claim.
func (h *Holder) Holds() bool { return len(h.held) > 0 || h.among() != nil }

// InControl is steps (1) and (2). It leads to Execute or Answer, perhaps after
// waiting, or else to Busy.
func (h *Holder) InControl(request adt.Request) {
	m := h.m
	h.request = request
	ticket := h.takeTicket()
	for range 1 + len(request.Intents) {
		e := &h.first
		if e.holder != nil {
			e = entries.Get().(*entry)
		}
		e.holder, e.ticket, e.number, e.issued = h, ticket, request.Number, request.Issued
		h.pending = append(h.pending, e)
	}
	h.inControl(ticket)
	m.resumeWoken()
}

// OutControl is step (4), for the call of the last Execute.
func (h *Holder) OutControl(out any) {
	h.outControl(out, false)
	h.m.resumeWoken()
}

// outControl holds the pending operation, answers it, and wakes those that its
// result may let go.
func (h *Holder) outControl(out any, deduced bool) {
	m, e := h.m, h.pending[0]
	op := e.call.Op
	h.pending = slices.Delete(h.pending, 0, len(h.pending))
	if !deduced {
		e.inverse = e.call.Inverse(out)
	}
	h.emit(Effect{Action: Answer, Call: e.call, Out: out, Inverse: e.inverse, Deduced: deduced})
	if e.out = out; op.Trim != nil {
		e.out, e.stale = op.Trim(out), true
	}

	if op.Merge != nil {
		if last := h.merging; last != nil && last.call.Op == op && !apart(last, e) {
			if merged, ok := op.Merge(last.call.In, last.out, e.call.In, e.out); ok {
				last.out, last.stale = merged, true
				m.moveTo(last, unchanged)
				m.remove(e)
				return
			}
		}
		h.merging = e
	}
	if h.held = append(h.held, e); e.inverse.Null() {
		m.moveTo(e, unchanged)
	} else {
		m.moveTo(e, changed)
	}
}

// Withdraw drops the transaction's blocked operation, if it has one (rule 7).
func (h *Holder) Withdraw() {
	if h.wait != nil {
		h.giveUp()
		h.m.resumeWoken()
	}
}

// since returns the held entries from the request of that number on.
func (h *Holder) since(number int) []*entry {
	i := len(h.held)
	for i > 0 && h.held[i-1].number >= number {
		i--
	}
	return h.held[i:]
}

// Undo hands over the inverses, newest first, of the operations issued from
// number since on. They stay held. Nothing may be blocked or in execution, and
// the caller runs the inverses before the transaction's next event.
func (h *Holder) Undo(since int) []adt.Call {
	var inverses []adt.Call
	for _, e := range slices.Backward(h.since(since)) {
		// A parent's deferred operation that a child made run is not the child's,
		// but a deduction may not reach past it either.
		e.stale = true
		if e.issued >= since && !e.inverse.Null() {
			if e.inverse.Op.Track != nil {
				h.track(e.inverse, e.ticket)
			}
			inverses = append(inverses, e.inverse)
			e.inverse = adt.Call{}
		}
	}
	return inverses
}

// LetGo releases part of what was issued from number since on. For Everything,
// it follows Undo and its inverses.
func (h *Holder) LetGo(since int, what adt.Retraction) {
	recent := h.since(since)
	kept := slices.DeleteFunc(recent, func(e *entry) bool {
		goes := e.issued >= since && (what == adt.Everything || what == adt.Intents && e.class == admitted)
		if goes {
			h.m.remove(e)
			h.merging, h.blocking = nil, nil
		}
		return goes
	})
	h.held = h.held[:len(h.held)-len(recent)+len(kept)]
	h.m.resumeWoken()
}

// Inverses appends the inverses that Undo has not handed over, newest first.
func (h *Holder) Inverses(to []adt.Call) []adt.Call {
	for _, e := range slices.Backward(h.held) {
		if !e.inverse.Null() {
			to = append(to, e.inverse)
		}
	}
	return to
}

// Release is CommitOrReject. On a reject, it follows Undo(0) and its inverses.
// The Holder must not be used again.
func (h *Holder) Release() {
	m := h.m
	for _, e := range h.held {
		m.remove(e)
	}
	h.endClaim()
	for _, e := range h.held {
		if e != &h.first {
			*e = entry{}
			entries.Put(e)
		}
	}
	*h = Holder{}
	holders.Put(h)
	m.resumeWoken()
	if m.joined--; m.joined == 0 && len(m.effects) == 0 {
		m.passed = slices.Delete(m.passed, 0, len(m.passed))
		activities.Put(m.activity)
		m.activity = nil
	}
}
