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
	type work = func(*actors.Tx) error
	file := func(commands string) work {
		return func(tx *actors.Tx) error { return errOf(onFile(tx, commands)) }
	}
	tags := objects.Sets[int]("tags")
	tag := func(n int) work {
		return func(tx *actors.Tx) error { return errOf(tags.Ref("t").Insert(tx, n)) }
	}
	allTags := func(tx *actors.Tx) error { return errOf(collect(tags.Ref("t").All(tx))) }
	hasTag := func(tx *actors.Tx) error { return errOf(tags.Ref("t").Contains(tx, 1)) }
	addSeats := func(tx *actors.Tx) error { return errOf(shuttle.AddSeats(tx, 3)) }
	passengers := func(tx *actors.Tx) error { return errOf(shuttle.Passengers(tx)) }
	seatsLeft := func(tx *actors.Tx) error { return errOf(shuttle.SeatsLeft(tx)) }
	digits := file("write 0 0123456789")

	for _, c := range []struct {
		name                        string
		kind                        protocol.AnyKind
		ops                         []string
		setUp, first, second, third work
	}{
		{"map scans", objects.Maps[int, string]("shelf"), []string{"scan"}, shelfPut(10, "old"), shelfRange(0, 20), shelfRange(0, 20), shelfPut(20, "new")},
		{"set scans", tags, []string{"scan"}, tag(1), allTags, allTags, hasTag},
		{"queries", objects.Relations("staff", employeeID, byAge), []string{"scan"}, hire(9, "nine", 0, 5), aged(0, 10), aged(0, 10), hireThree},
		{"passenger lists", objects.Flights("flight"), []string{"list"}, addSeats, passengers, passengers, seatsLeft},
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
				r.ok(r.run(c.setUp))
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
