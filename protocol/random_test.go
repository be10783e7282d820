package protocol_test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/internal/adt/adttest"
	"github.com/commute/commute/internal/racy"
)

var (
	firstSeed = flag.Uint64("seed", 1, "the seed of the first random schedule")
	schedules = flag.Uint64("schedules", uint64(racy.Pick(300, 30)), "random schedules for each object")
)

func TestRandomSchedulesKeepThePromise(t *testing.T) {
	const moves = "deposit 1, deposit 3, withdraw 1, withdraw 2, withdraw 5, balance"
	const adds = "add 1, add 3, add -1, add -4, add 9223372036854775807, add -9223372036854775808, value"
	for _, c := range []struct{ typeName, start, calls string }{
		{"stack", "", "push a, push a, push b, pop, empty, clear"},
		{"set", "insert a", "insert a, insert b, delete a, delete b, contains a, contains b, len"},
		{"bool", "", "not, set true, set false, value"},
		{"real", "", "add 1, add -1, multiply 2, multiply 1/2, multiply 0, set 1, value"},
		{"account", "deposit 4", moves},
		{"account", "deposit 9223372036854775804", moves},
		{"counter", "add 9223372036854775805", adds},
		{"counter", "add -9223372036854775805", adds},
	} {
		t.Run(c.typeName, func(t *testing.T) {
			t.Logf("%d schedules from -seed %d", *schedules, *firstSeed)
			for i := range *schedules {
				width := few
				if i%100 == 0 {
					width = many
				}
				runSchedule(t, *firstSeed+i, width, adttest.NewObject(c.typeName, c.start), strings.Split(c.calls, ", "))
			}
		})
	}
}

// The most transactions that a schedule has open. Many make a crowd.
const few, many = 5, 50

func runSchedule(t *testing.T, seed uint64, width int, o *adttest.Object, calls []string) {
	defer func() {
		if r := recover(); r != nil {
			t.Fatalf("-seed %d: %v\n%s", seed, r, strings.Join(o.Lines, "\n"))
		}
	}()
	// The tables alone say what a wait is for, unless the type has transient data.
	byTables := o.Type.Transient == nil
	o.OnBlock = func(waiter *adttest.Tx, blockers []adt.Blocker) {
		for _, b := range blockers {
			if other := b.Owner.(*adttest.Tx); byTables && !inTheWay(other, waiter.Pending) && !waiter.WaitsFor[other] && reaches(other, waiter) {
				panic(waiter.Name + " closes a cycle by queueing behind " + other.Name)
			}
		}
	}
	random := rand.New(rand.NewPCG(seed, 0))
	steps := 8 * width
	for step := 0; step < steps || len(o.Open) > 0; step++ {
		if step > 1000*steps {
			panic("they wait for ever, and no cycle shows")
		}
		tx := &adttest.Tx{Name: fmt.Sprint("T", step)}
		if i := random.IntN(width); i < len(o.Open) {
			tx = o.Open[i]
		} else if step >= steps {
			continue
		}
		dice := random.IntN(12)
		switch {
		case tx.Executing:
			o.Do(tx.Name, "finishes")
		case tx.Pending.Null() && (step >= steps || dice < 2):
			o.Do(tx.Name, "commits")
		case step < steps && dice == 2, reaches(tx, tx):
			o.Do(tx.Name, "rejects")
		case !tx.Pending.Null():
			if step < steps && dice == 3 {
				o.Do(tx.Name, "withdraws")
			}
		case dice < 6 && tx.InChild:
			o.Do(tx.Name, "fails the child")
		case dice == 3:
			o.Do(tx.Name, "begins a child")
		default:
			public := calls[random.IntN(len(calls))]
			ahead := queueAhead(o, tx, adttest.Call(o.Type, public))
			o.Do(tx.Name, []string{"", "starts "}[random.IntN(2)]+public)
			tx = o.Open[slices.IndexFunc(o.Open, func(open *adttest.Tx) bool { return open.Name == tx.Name })]
			for _, other := range ahead {
				if byTables && width == few && !tx.WaitsFor[other] {
					panic(tx.Name + " overtakes " + other.Name + ", which could starve")
				}
			}
		}
		if byTables {
			checkWaits(o, width == few)
		}
	}
}

// queueAhead lists the blocked transactions that call may not pass.
func queueAhead(o *adttest.Object, tx *adttest.Tx, call adt.Call) (ahead []*adttest.Tx) {
	for _, other := range o.Open {
		if len(other.WaitsFor) > 0 && clash(other.Pending, call) && !reaches(other, tx) {
			ahead = append(ahead, other)
		}
	}
	return ahead
}

// checkWaits requires a conflict behind each wait, and if complete, a wait for each conflict.
func checkWaits(o *adttest.Object, complete bool) {
	for _, tx := range o.Open {
		for _, other := range o.Open {
			if len(tx.WaitsFor) == 0 || other == tx {
				continue
			}
			switch must := inTheWay(other, tx.Pending); {
			case complete && must && !tx.WaitsFor[other] && !deducible(o, tx.Pending):
				panic("no effect says that " + tx.Name + " waits for " + other.Name)
			case !must && tx.WaitsFor[other] && !clash(other.Pending, tx.Pending):
				panic(tx.Name + " waits for " + other.Name + " for nothing")
			}
		}
	}
}

// deducible reports whether some result gives that of call. It then changes
// nothing, so the monitor need not wait for what only reads.
func deducible(o *adttest.Object, call adt.Call) bool {
	return slices.ContainsFunc(o.Open, func(tx *adttest.Tx) bool {
		return slices.ContainsFunc(tx.Held, func(s adttest.Step) bool {
			_, ok := s.Call.Deduce(s.Out, call)
			return ok && !s.Call.Apart(call)
		})
	})
}

func clash(a, b adt.Call) bool { return !a.Null() && !a.Apart(b) && !a.CommutesIn(b) }

// inTheWay reports whether an active operation of tx conflicts with call.
func inTheWay(tx *adttest.Tx, call adt.Call) bool {
	return tx.Executing && clash(tx.Pending, call) || slices.ContainsFunc(tx.Held, func(s adttest.Step) bool {
		return !s.Call.Apart(call) && !s.Call.CommutesOut(s.Out, call)
	})
}

func reaches(from, to *adttest.Tx) bool {
	seen := map[*adttest.Tx]bool{}
	var visit func(*adttest.Tx)
	visit = func(tx *adttest.Tx) {
		for next := range tx.WaitsFor {
			if !seen[next] {
				seen[next] = true
				visit(next)
			}
		}
	}
	visit(from)
	return seen[to]
}
