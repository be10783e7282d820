package objects_test

import (
	"context"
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

	err = rt.Run(ctx, func(tx *actors.Tx) error {
		n, err := home.Value(tx)
		if err != nil {
			return err
		}
		fmt.Println(n, "views")
		return nil
	})
	if err != nil {
		fmt.Println(err)
	}
	// Output:
	// 100 views
}
