package monitor

import (
	"cmp"
	"slices"

	"github.com/commute/commute/internal/adt"
)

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

// postponed is made when a monitor first needs it.
type postponed struct {
	// alarms has a tree for each of the type's gauges, and then for the monitor's
	// own three. A span in one runs from the reading that a wait needs, upwards.
	alarms     []tree
	plainWaits tree
	barriers   tree
}

// postponement is the part of a wait that only a request needs.
type postponement struct {
	matters   func(claim any) bool // nil for a plain Wait
	plain     bool
	older     *Holder // one that it waits for, and that came before it
	due       uint64  // the admissions at which it becomes a barrier, or zero
	isBarrier bool
}

func (m *Monitor) endsGauge() int       { return len(m.def.Transient.Gauges) }
func (m *Monitor) admissionsGauge() int { return m.endsGauge() + 1 }
func (m *Monitor) clockGauge() int      { return m.endsGauge() + 2 }

func (m *Monitor) reading(gauge int) uint64 {
	switch gauge {
	case m.endsGauge():
		return m.ends
	case m.admissionsGauge():
		return m.admissions
	case m.clockGauge(), adt.ClockGauge:
		return adt.ClockReading(m.now)
	}
	return m.def.Transient.Gauges[gauge](m.data)
}

func (m *Monitor) ensurePostponed() *postponed {
	if m.postponed == nil {
		m.postponed = &postponed{alarms: make([]tree, m.clockGauge()+1)}
		for i := range m.postponed.alarms {
			m.postponed.alarms[i].compare = func(a, b any) int { return cmp.Compare(a.(uint64), b.(uint64)) }
		}
	}
	return m.postponed
}

func (w *wait) setAlarm(level adt.Level) {
	h := w.holder
	if level.Gauge == adt.ClockGauge {
		level.Gauge = h.m.clockGauge()
	}
	h.m.ensurePostponed().alarms[level.Gauge].add(h.pending[0], adt.Span{From: level.Reading}, &w.nodes)
}

// setAlarms sets none if a level is reached already, since that would ring without end.
func (w *wait) setAlarms(levels []adt.Level) (set bool) {
	if slices.ContainsFunc(levels, func(l adt.Level) bool { return w.holder.m.reading(l.Gauge) >= l.Reading }) {
		return false
	}
	for _, level := range levels {
		w.setAlarm(level)
	}
	return len(levels) > 0
}

// ringAlarms wakes, for each gauge, only the oldest request whose level is reached.
// What that one takes may lower the gauge again, and spare the rest.
func (m *Monitor) ringAlarms() {
	if m.postponed == nil {
		return
	}
	for gauge := range m.postponed.alarms {
		if alarms := &m.postponed.alarms[gauge]; alarms.root != nil {
			if e := alarms.search(&query{before: noTicket, span: adt.Span{To: m.reading(gauge)}}); e != nil {
				m.wake(e.holder.wait)
			}
		}
	}
}

// postpone carries out a choice to wait.
func (h *Holder) postpone(choice adt.Choice, switched bool) {
	m, e, why := h.m, h.pending[0], undecided
	if choice.Await {
		why = awaiting
	}
	w := h.startWaiting(why)
	if !w.setAlarms(choice.Until) {
		w.setAlarm(adt.Level{Gauge: m.endsGauge(), Reading: m.ends + 1})
	}

	plain := why == undecided && choice.For == nil && h.among != &m.stakeholders
	if w.plain && !plain || why == awaiting {
		m.wakeAll(&e.watchers)
	}
	if w.matters, w.plain = choice.For, plain; why == awaiting {
		w.postponement = postponement{}
		w.watch(nil)
		return
	}
	if switched {
		w.passes++
	}
	var ahead *entry
	if plain {
		ahead = m.postponed.plainWaits.search(&query{before: w.ticket, newest: true})
		m.postponed.plainWaits.add(e, adt.Span{}, &w.nodes)
	}
	if ahead != nil {
		w.watch(&ahead.watchers)
	} else {
		w.countPasses()
	}
	w.keepBarrier()
}

// countPasses makes an undecided request a barrier, or arranges to be woken when
// that may be due.
func (w *wait) countPasses() {
	m := w.holder.m
	if w.older == nil || w.watching != &w.older.ending || !w.dependsOn(w.older) {
		if w.older = w.findOlder(m.stakeholders, 0); w.older == nil && w.matters != nil {
			w.older = w.findOlder(m.bystanders, 0)
		}
	}
	if w.older != nil {
		w.due = 0
		w.watch(&w.older.ending)
		return
	}
	w.watch(nil)
	if w.due == 0 {
		w.due = m.admissions + uint64(max(0, MaxPasses-w.passes))
	}
	if w.isBarrier = w.isBarrier || m.admissions >= w.due; !w.isBarrier {
		w.setAlarm(adt.Level{Gauge: m.admissionsGauge(), Reading: w.due})
	}
}

// findOlder searches a heap from slot down. It prefers a low place, since the
// younger that transaction is, the later it is likely to end.
func (w *wait) findOlder(among byTicket[*Holder], slot int) *Holder {
	if slot >= len(among) || among[slot].claimTicket > w.ticket {
		return nil
	}
	for child := 2*slot + 2; child > 2*slot; child-- {
		if older := w.findOlder(among, child); older != nil {
			return older
		}
	}
	if w.dependsOn(among[slot]) {
		return among[slot]
	}
	return nil
}

// dependsOn reports whether an undecided request waits for h.
func (w *wait) dependsOn(h *Holder) bool {
	switch {
	case h == w.holder || h.among == nil:
		return false
	case w.matters == nil:
		return h.among == &h.m.stakeholders
	}
	return w.matters(h.claim)
}

// keepBarrier puts a barrier back after in-control, which takes it down.
func (w *wait) keepBarrier() {
	if h := w.holder; w.isBarrier {
		h.m.ensurePostponed().barriers.add(h.pending[0], adt.Span{}, &w.nodes)
	}
}

// barrier returns the oldest barrier that applies to the pending call, or nil.
func (h *Holder) barrier() *entry {
	e, p := h.pending[0], h.m.postponed
	if p == nil || e.call.Null() || e.call.Op.Track == nil {
		return nil
	}
	return p.barriers.search(&query{before: e.ticket})
}
