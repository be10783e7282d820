package monitor

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/commute/commute/internal/adt"
)

// alarms has the waiters whose choices stand until a gauge rises to a level, or a place is written.
type alarms struct {
	// byGauge starts at endsGauge. A span in one runs from the level upwards.
	byGauge []tree
	byPlace tree

	admissions uint64 // of tracked operations
	ends       uint64 // of transactions that had claims
}

// The monitor's own gauges come before the clock, and the type's after it.
const (
	admissionsGauge = adt.ClockGauge - 1
	endsGauge       = adt.ClockGauge - 2
)

func (m *Monitor) reading(gauge int) uint64 {
	switch gauge {
	case endsGauge:
		return m.ends
	case admissionsGauge:
		return m.admissions
	case adt.ClockGauge:
		return adt.ClockReading(m.now)
	}
	return m.def.Transient.Gauges[gauge](m.data)
}

func (m *Monitor) alarmsOn(gauge int) *tree {
	for len(m.byGauge) < len(m.def.Transient.Gauges)-endsGauge { // all at once, since nodes point to them
		m.byGauge = append(m.byGauge, tree{compare: func(a, b any) int { return cmp.Compare(a.(uint64), b.(uint64)) }})
	}
	return &m.byGauge[gauge-endsGauge]
}

// setAlarms sets none if a level is reached already, since that would ring without end.
func (w *wait) setAlarms(levels ...adt.Level) (set bool) {
	h := w.holder
	if slices.ContainsFunc(levels, func(l adt.Level) bool { return h.m.reading(l.Gauge) >= l.Reading }) {
		return false
	}
	for _, level := range levels {
		h.m.alarmsOn(level.Gauge).add(h.pending[0], adt.Span{From: level.Reading}, &w.nodes)
	}
	return len(levels) > 0
}

func (w *wait) wakeAtNextEnd() {
	w.setAlarms(adt.Level{Gauge: endsGauge, Reading: w.holder.m.ends + 1})
}

// keepFresh has a blocked request woken when another choice might let it go on. Of equal
// requests that each write would wake, only the first in the line needs that.
func (w *wait) keepFresh(choice adt.Choice) {
	h, m := w.holder, w.holder.m
	if len(choice.Written)+len(choice.Until) > 0 && !h.mayPass() {
		if twin := w.lineUp(); twin != nil {
			w.watch(twin)
			return
		}
	}
	for _, span := range choice.Written {
		m.byPlace.compare = m.def.Compare
		m.byPlace.add(h.pending[0], span, &w.nodes)
	}
	if !w.setAlarms(choice.Until...) && w.inLine != nil && w.inLine.watchers != nil {
		w.wakeAtNextEnd() // those that follow it count on its choice being fresh
	}
}

// wakeAround wakes the requests whose choices rest on the places of a write that is being released.
func (m *Monitor) wakeAround(write adt.Call) {
	if write.Op.Cover == nil || write.Op.ReadOnly {
		return
	}
	around := m.newBlockerSet(math.MaxInt, nil)
	for _, span := range write.Op.Cover(write.In) {
		m.byPlace.search(&query{before: noTicket, span: span, list: around})
	}
	for _, e := range around.found {
		m.wake(e.holder.wait)
	}
}

// due returns the oldest waiter that is woken or whose level is reached, or nil. What
// that one takes may lower a gauge again, and so spare the rest.
func (m *Monitor) due() *entry {
	q := query{before: noTicket}
	m.woken.search(&q)
	for i := range m.byGauge {
		if alarms := &m.byGauge[i]; alarms.root != nil {
			q.span.To = m.reading(endsGauge + i)
			alarms.search(&q)
		}
	}
	return q.found
}

// Tick tells the monitor of a type that has a clock what time it is. It may have effects.
func (m *Monitor) Tick(now time.Time) {
	m.now = now
	if m.def.Transient.Clock(m.data, now); !m.idle() {
		m.resumeWoken()
	}
}

// NextTick returns when a waiting request may need a Tick, or the zero time.
func (m *Monitor) NextTick() (next time.Time) {
	if m.idle() || m.waiters == 0 {
		return next
	}
	if next = m.def.Transient.Clock(m.data, m.now); !next.After(m.now) {
		next = time.Time{}
	}
	for n := m.alarmsOn(adt.ClockGauge).root; n != nil; n = n.left {
		if at := adt.Epoch.Add(time.Duration(n.span.From.(uint64))); next.IsZero() || at.Before(next) {
			next = at
		}
	}
	return next
}
