package protocol

import "fmt"

func (m *monitor) Verify() error {
	var active, waiting []*entry
	collect := func(l list) {
		for run := l.first; run != nil; run = run.links[opSide].next {
			for e := run; e != nil; e = e.links[opSide].more {
				if e.state == executing || e.state == executed {
					active = append(active, e)
				} else {
					waiting = append(waiting, e)
				}
			}
		}
	}
	for _, s := range m.byOp {
		collect(s.pending)
		collect(s.changed)
		collect(s.unchanged)
	}
	collect(m.undecided)

	keys := map[*bucket]int{}
	for _, e := range append(waiting, active...) {
		if e.bucket != nil {
			keys[e.bucket]++
		}
	}
	for key, b := range m.byKey {
		if keys[b] != b.entries {
			return fmt.Errorf("key %v counts %d operations, and has %d", key, b.entries, keys[b])
		}
	}
	for _, e := range waiting {
		if e.waitingFor <= 0 {
			return fmt.Errorf("%v of %v is blocked, and waits for nobody", e.request.Call, e.holder.owner)
		}
	}
	for i, a := range active {
		for _, b := range active[:i] {
			if a.holder != b.holder && (a.changed || b.changed) && !apart(a, b) && !a.admits(b) && !b.admits(a) {
				return fmt.Errorf("%v of %v and %v of %v are both active, and conflict", a.call, a.holder.owner, b.call, b.holder.owner)
			}
		}
	}
	return nil
}

// admits reports whether the tables let later run while e is active.
func (e *entry) admits(later *entry) bool {
	if e.state == executed {
		return e.call.CommutesOut(e.out, later.call)
	}
	return e.call.CommutesIn(later.call)
}
