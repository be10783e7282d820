package monitor

import "github.com/commute/commute/internal/adt"

// This file keeps the requests for which transient data has chosen no operation.
// Such a request is in no lock list, so nothing queues behind it: it has observed
// nothing, and what comes after may be just what it needs.
//
//	An account has 100. T1 withdraws 60. T2 asks for 50, and is undecided.
//	T3 deposits 20, passing T2, and commits. T2 is granted.
//
// But those that pass can also keep it undecided for ever. So once it waits for
// no transaction that came before it, it lets MaxPasses more tracked operations
// by, and then becomes a barrier to the rest.
//
// Plain waits of transactions with no stake are all for the same transactions.
// So only the oldest counts the passes, and each other one watches the one before it.

type postponed struct {
	plainWaits tree
	barriers   lockList // an operation that could sway their choices queues behind these
	line       lockList // see lineUp
}

// postponement is the part of a wait that only a request needs.
type postponement struct {
	matters func(claim any) bool // nil for a plain Wait
	plain   bool
	due     uint64 // the admissions at which it becomes a barrier, or zero
	barrier *entry // from then on
}

// postpone carries out a choice to wait.
func (h *Holder) postpone(choice adt.Choice, switched bool) {
	m, e, why := h.m, h.pending[0], undecided
	if choice.Await {
		why = awaiting
	}
	if w := h.wait; w != nil && w.reason == blocked && w.inLine != nil {
		m.wakeWatchers(w.inLine) // Those that follow it may be queued for a call that they would no longer choose.
	}
	w := h.startWaiting(why)
	w.leadsAll = true
	var twin *entry
	if len(choice.Until) > 0 && !h.Holds() && w.barrier == nil {
		twin = w.lineUp()
	}
	if twin == nil && !w.setAlarms(choice.Until...) {
		w.wakeAtNextEnd()
	}

	aside := why == awaiting || twin != nil
	plain := !aside && choice.For == nil && h.among() != &m.stakeholders
	if w.plain && !plain {
		m.wakeWatchers(e)
	}
	if aside {
		w.standAside()
		w.watch(twin)
	}
	if w.matters, w.plain = choice.For, plain; aside {
		return
	}
	if switched {
		w.passes++
	}
	if plain {
		m.plainWaits.add(e, adt.Span{}, &w.nodes)
		if ahead := m.plainWaits.search(&query{before: w.ticket, newest: true}); ahead != nil {
			w.watch(ahead)
			return
		}
	}
	w.countPasses()
}

// countPasses makes an undecided request a barrier, or arranges to be woken when
// that may be due.
func (w *wait) countPasses() {
	h, m := w.holder, w.holder.m
	if x := w.watching; x == nil || x.class != claimed || !w.dependsOn(x.holder) {
		w.watch(h.heldConflict(w.ticket))
	}
	if w.watching != nil {
		w.due = 0
		return
	}
	if w.due == 0 {
		w.due = m.admissions + uint64(max(0, MaxPasses-w.passes))
	}
	if w.barrier == nil && !w.setAlarms(adt.Level{Gauge: admissionsGauge, Reading: w.due}) {
		w.becomeBarrier()
	}
}

func (w *wait) becomeBarrier() { w.barrier = w.enter(&w.holder.m.barriers) }

// enter puts the request itself in a list, whatever it may choose.
func (w *wait) enter(l *lockList) *entry {
	e := &entry{holder: w.holder, call: w.holder.request.Call, ticket: w.ticket, class: queued}
	l.add(e, keySide)
	return e
}

// standAside leaves a wait with nothing to watch, and in nobody's way.
func (w *wait) standAside() {
	if w.watch(nil); w.barrier != nil {
		w.holder.m.detach(w.barrier)
	}
	w.postponement = postponement{}
}
