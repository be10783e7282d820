package monitor

import (
	"time"

	"github.com/commute/commute/internal/adt"
)

// Tick tells the monitor of a type that has a clock what time it is. It may have effects.
func (m *Monitor) Tick(now time.Time) {
	m.now = now
	if m.def.Transient.Clock(m.data, now); !m.idle() {
		m.resumeWoken()
	}
}

// NextTick returns when a waiting request may need a Tick, or the zero time.
func (m *Monitor) NextTick() (next time.Time) {
	if m.idle() || m.waits.Len() == 0 {
		return next
	}
	if next = m.def.Transient.Clock(m.data, m.now); !next.After(m.now) {
		next = time.Time{}
	}
	for n := m.ensurePostponed().alarms[m.clockGauge()].root; n != nil; n = n.left {
		if at := adt.Epoch.Add(time.Duration(n.span.From.(uint64))); next.IsZero() || at.Before(next) {
			next = at
		}
	}
	return next
}
