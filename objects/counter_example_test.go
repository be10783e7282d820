package objects_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"sync"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/objects"
)

func ExampleCounters() {
	ctx, views := context.Background(), objects.Counters("views")
	rt, err := actors.Open(ctx, journal.Memory(), actors.WithKinds(views))
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = rt.Close() }()

	// Additions commute, so these transactions do not wait for each other.
	home := views.Ref("/home")
	var visitors sync.WaitGroup
	for range 100 {
		visitors.Go(func() {
			if err := rt.Run(ctx, func(tx *actors.Tx) error { return home.Add(tx, 1) }); err != nil {
				fmt.Println(err)
			}
		})
	}
	visitors.Wait()

	n, err := actors.Result(ctx, rt, func(tx *actors.Tx) (int64, error) { return home.Value(tx) })
	if err != nil {
		fmt.Println(err)
	}
	fmt.Println(n, "views")
	// Output:
	// 100 views
}

func ExampleCounter_Next() {
	ctx, numbers := context.Background(), objects.Counters("numbers")
	rt, err := actors.Open(ctx, journal.Memory(), actors.WithKinds(numbers))
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = rt.Close() }()

	// The second transaction is rolled back, and the third gets its number.
	for _, failure := range []error{nil, errors.New("declined"), nil} {
		fmt.Println(actors.Result(ctx, rt, func(tx *actors.Tx) (int64, error) {
			invoice, err := numbers.Ref("invoice").Next(tx)
			return invoice, errors.Join(err, failure)
		}))
	}
	// Output:
	// 1 <nil>
	// 0 declined
	// 2 <nil>
}
