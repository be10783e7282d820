package monitor

import (
	"slices"

	"github.com/commute/commute/internal/adt"
)

// This file keeps a crowd from being woken as a whole. If N waiters all watched one thing,
// and one of them were served each time that it changed, serving them would take N² steps.
// So a waiter watches the one before it, wherever it cannot usefully go first:
//
//	T1, T2 and T3 ask to take the one item that T0 has. Only T1 sets an alarm.
//	T2 watches T1, and T3 watches T2.
//	T0 rejects. T1 is served, which wakes T2, and T2 sets the alarm. T3 sleeps on.
//
// A line is no edge of the graph. Refresh takes its members through in-control
// again before a search, and they then have their own obstacles, or go on.

// twinAhead returns the nearest older entry in a list of waiters, if it has the same call as e
// and is no intent. A request whose transaction holds nothing cannot go on before such a twin does.
func twinAhead(l *lockList, e *entry) *entry {
	twin := l.read().byTicket.search(&query{before: e.ticket, newest: true})
	if twin == nil || !twin.call.Equal(e.call) {
		return nil
	}
	switch h, own := twin.holder, &e.holder.request; {
	case slices.Contains(h.pending[1:], twin):
	case !h.wait.leadsAll && !slices.EqualFunc(h.request.Intents, own.Intents, adt.Call.Equal):
	case h.wait.inLine != nil && !h.request.Call.Equal(own.Call): // it follows its own line, and its choice may be out of date
	default:
		return twin
	}
	return nil
}

// reviewLead works out whether a blocked request keeps its twins back whatever their intents. It does
// if it has none of its own, which alone might block it, or if its call could not pass what it has queued.
func (w *wait) reviewLead() {
	h, e, led := w.holder, w.holder.pending[0], w.leadsAll
	w.leadsAll = len(h.pending) == 1 || slices.ContainsFunc(h.pending, func(x *entry) bool { return x.stops(e) })
	if led && !w.leadsAll {
		if h.m.wakeWatchers(e); w.inLine != nil {
			h.m.wakeWatchers(w.inLine)
		}
	}
}

// lineUp puts a request in the line of those whose choices may change, where it stays until it
// is served, and returns its twin there. That is only for a transaction that holds nothing
// here, since a claim could give it another choice.
func (w *wait) lineUp() (twin *entry) {
	line := &w.holder.m.line
	if w.inLine == nil {
		w.inLine = w.enter(line)
	}
	if twin = twinAhead(line, w.inLine); twin != nil && twin.holder.wait.reason != w.reason {
		return nil // its choice may be out of date
	}
	return twin
}

// mayPass reports whether a waiter might pass an older one, by rule 6 or by a promotion.
func (h *Holder) mayPass() bool { return h.Holds() || h.wait.promoted }

// stop is a waiter, and the obstacle that it has met.
type stop struct {
	*wait
	by *entry
}

// predecessor returns a waiter that a blocked request can watch in place of its obstacle, or nil.
//
// The queue itself lines up requests that conflict with each other, unless they may pass
// it. Then those that one held entry stops in a row form a line of their own.
func (h *Holder) predecessor(obstacle *entry) *entry {
	m, e := h.m, h.pending[0]
	if !h.mayPass() {
		return twinAhead(&m.near(e, e.call.Op)[queued], e)
	}
	last := m.stopped
	m.stopped = stop{h.wait, obstacle}
	if last.by != obstacle || obstacle.class == queued || last.holder.wait != last.wait {
		return nil
	}
	if ahead := last.holder.pending[0]; ahead.ticket < e.ticket && ahead.stops(e) && !h.blocks(last.holder) {
		return ahead
	}
	return nil
}
