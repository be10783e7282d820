package objects_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"time"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/objects"
)

func ExampleTimers() {
	ctx, timers := context.Background(), objects.Timers[string]("holds")
	rt, err := actors.Open(ctx, journal.Memory(), actors.WithKinds(timers))
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = rt.Close() }()

	holds, soon := timers.Ref("concert"), time.Now().Add(20*time.Millisecond)
	pay := func(order string) func(*actors.Tx) error {
		return func(tx *actors.Tx) error {
			inTime, err := holds.Cancel(tx, order)
			fmt.Println(order, "was paid in time:", inTime)
			return err
		}
	}
	for _, step := range []func(*actors.Tx) error{
		func(tx *actors.Tx) error {
			return errors.Join(holds.Set(tx, "order 1", soon, "seat 7"), holds.Set(tx, "order 2", soon, "seat 8"))
		},
		pay("order 1"),
		func(tx *actors.Tx) error {
			seat, err := holds.Await(tx) // actors.Consume would do this for each
			fmt.Println("releasing", seat)
			return err
		},
		pay("order 2"),
	} {
		if err := rt.Run(ctx, step); err != nil {
			fmt.Println(err)
		}
	}
	// Output:
	// order 1 was paid in time: true
	// releasing seat 8
	// order 2 was paid in time: false
}
