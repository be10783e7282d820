package liveness

import (
	"maps"
	"time"

	"github.com/commute/commute/internal/adt"
)

// ledger is the judge's own copy of an object's transient data.
type ledger struct {
	def     *adt.Type
	start   func() any
	history []entry
	data    any
	now     time.Time      // zero until it is told
	claims  map[*visit]any // of those that have had a call tracked
}

// entry is a call that was admitted or run as an inverse, or with none an end.
type entry struct {
	v    *visit
	call adt.Call
}

// newLedger starts from a state that is like those which start makes.
func newLedger(def *adt.Type, state any, start func() any) ledger {
	l := ledger{def: def, start: start}
	if def.Transient != nil {
		l.data, l.claims = def.Transient.Start(state), map[*visit]any{}
	}
	return l
}

func (l *ledger) tell(now time.Time) {
	if l.now = now; !now.IsZero() {
		l.def.Transient.Clock(l.data, now)
	}
}

func (l *ledger) record(e entry) {
	switch {
	case e.call.Null() && l.claims[e.v] != nil:
		l.def.Transient.End(l.data, l.claims[e.v])
		delete(l.claims, e.v)
	case !e.call.Null() && e.call.Op.Track != nil:
		l.claims[e.v] = l.claim(e.v)
		e.call.Op.Track(l.data, l.claims[e.v], e.call.In)
	default:
		return
	}
	l.history = append(l.history, e)
}

func (l *ledger) claim(v *visit) any {
	if claim := l.claims[v]; claim != nil {
		return claim
	}
	return l.def.Transient.NewClaim()
}

func (l *ledger) choose(v *visit, call adt.Call) adt.Choice {
	if call.Op.Choose == nil {
		return adt.Choice{Call: call}
	}
	return call.Op.Choose(l.data, l.claim(v), call.In)
}

// after returns the ledger as it would be if some transactions committed now.
func (l *ledger) after(ends func(*visit) bool) *ledger {
	twin := newLedger(l.def, l.start(), l.start)
	twin.tell(l.now)
	for _, e := range l.history {
		twin.record(e)
	}
	for v := range maps.Keys(l.claims) {
		if ends(v) {
			twin.record(entry{v: v})
		}
	}
	return &twin
}
