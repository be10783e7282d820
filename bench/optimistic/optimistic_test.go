package main

import (
	"errors"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

var contended = workload{sets: 2, clients: 16, rejects: 30, hold: 50 * time.Microsecond, seed: 1, atLeast: 25}

func TestSerializableAndWhoExecutesAgain(t *testing.T) {
	again := map[string]bool{"very optimistic": true, "derived": true}
	for _, s := range systems {
		t.Run(s.name, func(t *testing.T) {
			// With a cost, commute executes on workers and not in the actor.
			for _, cost := range []time.Duration{0, time.Microsecond} {
				w := contended
				w.cost = cost
				var seen sync.Map
				var repeats atomic.Int64
				_, err := w.measure(s.open, func(c call) {
					if _, twice := seen.LoadOrStore(c.ID, true); twice {
						repeats.Add(1)
					}
				})
				if err != nil {
					t.Fatal(err)
				}
				if n := repeats.Load(); (n > 0) != again[s.name] {
					t.Errorf("cost %v: %d executions were repeats", cost, n)
				}
			}
		})
	}
}

func TestWrongTablesAreCaught(t *testing.T) {
	blind := tables{
		in:   func(call, call) bool { return true },
		out:  func(call, int, call) bool { return true },
		both: func(call, int, call, int) bool { return true },
	}
	for _, p := range []policy{veryOptimistic, derived, pessimistic} {
		if _, err := contended.measure(baseline(p, blind), nil); !errors.Is(err, errNotSerial) {
			t.Errorf("%s: got %v, want %v", systems[p].name, err, errNotSerial)
		}
	}
	if err := replay(nil, []set{1}); !errors.Is(err, errNotSerial) {
		t.Errorf("an item that nobody inserted: got %v", err)
	}
}

// Four writes of one item wait in a chain, and the first is rejected.
func TestCostOfOneReject(t *testing.T) {
	for p, want := range map[policy][2]int64{
		veryOptimistic: {7, 4}, // Three are undone and redone.
		derived:        {5, 2}, // One is.
		pessimistic:    {4, 1}, // None is.
	} {
		m := &monitor{policy: p, tables: setTables, meter: new(meter)}
		var ops []*op
		for _, v := range []verb{insert, remove, insert, remove} {
			ops = append(ops, m.invoke(call{Verb: v}))
		}
		for i, result := range []int{0, 0, 0, 1} {
			if o := ops[i]; !o.active || o.result != result || i < 3 && ops[i+1].active {
				t.Fatalf("%s: operation %d is %+v, want it alone active, with %d", systems[p].name, i, o, result)
			}
			m.end(ops[i], i > 0)
		}
		if got := [2]int64{m.meter.direct.Load(), m.meter.inverse.Load()}; got != want || m.state != 0 {
			t.Errorf("%s: %v executions and state %v, want %v and 0", systems[p].name, got, m.state, want)
		}
	}
}

// Section 3.1.4: what deduction saves, and the case that it cannot recover.
func TestDeductionAndItsLimit(t *testing.T) {
	for _, p := range []policy{veryOptimistic, derived, pessimistic} {
		m := &monitor{policy: p, tables: setTables, meter: new(meter), state: 1}
		m.invoke(call{Verb: insert})
		m.invoke(call{Verb: insert})
		if deduced := m.meter.direct.Load() == 1; deduced != (p == pessimistic) {
			t.Errorf("%s: deduced is %v", systems[p].name, deduced)
		}
		m.invoke(call{Verb: card})
		if passed := m.invoke(call{Verb: remove, Item: 1}).active; passed == (p == pessimistic) {
			t.Errorf("%s: a delete that finds nothing passed a card: %v", systems[p].name, passed)
		}
	}
}

func TestTable(t *testing.T) {
	rows := workload{clients: 2, rejects: 10, atLeast: 3}.rows()[1:3]
	out, err := table(rows, 1)
	if err != nil || strings.Count(out, "\n") != 2+len(rows) {
		t.Errorf("got %v and\n%s", err, out)
	}
}
