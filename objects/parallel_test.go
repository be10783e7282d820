package objects_test

import (
	"errors"
	"sync/atomic"
	"testing"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/objects"
	"github.com/commute/commute/protocol"
)

func typeOf(t testing.TB, kind protocol.AnyKind) *adt.Type {
	k, err := adt.KindOf(kind)
	if err != nil {
		t.Fatal(err)
	}
	return k.Type
}

// In each case the first and the second transaction are stopped inside the named
// operations, and meanwhile the third uses the same object and commits.
func TestLongOperationsRunInParallel(t *testing.T) {
	file := func(commands string) txFunc {
		return func(tx *actors.Tx) error { return errOf(onFile(tx, commands)) }
	}
	allNumbers := func(tx *actors.Tx) error { return errOf(collect(numberSet.All(tx))) }
	hasOne := func(tx *actors.Tx) error { return errOf(numberSet.Contains(tx, 1)) }
	passengers := func(tx *actors.Tx) error { return errOf(shuttle.Passengers(tx)) }
	seatsLeft := func(tx *actors.Tx) error { return errOf(shuttle.SeatsLeft(tx)) }

	threeKeys := func(r *rig) { r.fillCatalog(3) }
	threeNumbers := func(r *rig) { r.fillSet(3) }
	threeRows := func(r *rig) { r.ok(r.run(hireThree)) }
	threeSeats := func(r *rig) { r.ok(r.run(func(tx *actors.Tx) error { return errOf(shuttle.AddSeats(tx, 3)) })) }
	digits := func(r *rig) { commitOnFile(r, "write 0 0123456789", "") }

	for _, c := range []struct {
		name                 string
		kind                 protocol.AnyKind
		ops                  []string
		setUp                func(*rig)
		first, second, third txFunc
	}{
		{"map scans", objects.Maps[int, string]("catalog"), []string{"scan"}, threeKeys, catalogRange(0, 20), catalogRange(0, 20), catalogPut(20, "new")},
		{"set scans", objects.Sets[int]("numbers"), []string{"scan"}, threeNumbers, allNumbers, allNumbers, hasOne},
		{"queries", objects.Relations("staff", employeeID, byAge), []string{"scan"}, threeRows, aged(0, 10), aged(0, 99), hire(4, "d", 4, 100)},
		{"passenger lists", objects.Flights("flight"), []string{"list"}, threeSeats, passengers, passengers, seatsLeft},
		{"file reads", objects.Files("file"), []string{"read", "readEnd"}, digits, file("read 2 4"), file("read 4 99"), file("write 0 x")},
		{"file writes", objects.Files("file"), []string{"overwrite"}, digits, file("write 0 ab"), file("write 2 cd"), file("read 4 2")},
		{"a file read and a write past the end", objects.Files("file"), []string{"read", "extend"}, digits, file("read 0 4"), file("write 8 abcd"), file("write 5 x")},
	} {
		t.Run(c.name, func(t *testing.T) {
			var inside atomic.Int32
			var gate atomic.Pointer[chan struct{}]
			for _, name := range c.ops {
				op := typeOf(t, c.kind).Op(name)
				apply := op.Apply
				op.Apply = func(state, in any) any {
					if shut := gate.Load(); shut != nil {
						inside.Add(1)
						<-*shut
					}
					return apply(state, in)
				}
			}
			bothWays(t, func(r *rig) {
				c.setUp(r)
				shut := make(chan struct{})
				defer close(shut)
				inside.Store(0)
				gate.Store(&shut)
				first := r.waits(func() error { return r.run(c.first) })
				second := r.waits(func() error { return r.run(c.second) })
				gate.Store(nil)
				same(r, "operations in execution", inside.Load(), 2)
				r.goesOn(func() error { return r.run(c.third) })
				shut <- struct{}{}
				shut <- struct{}{}
				r.ok(errors.Join(first.result(), second.result()))
			}, c.kind)
		})
	}
}
