package objects_test

import (
	"context"
	"fmt"
	"log"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/objects"
)

func ExampleBools() {
	ctx, features := context.Background(), objects.Bools("feature")
	rt, err := actors.Open(ctx, journal.Memory(), actors.WithKinds(features))
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = rt.Close() }()

	darkMode := features.Ref("dark mode") // starts false
	err = rt.Run(ctx, func(tx *actors.Tx) error {
		if err := darkMode.Not(tx); err != nil {
			return err
		}
		on, err := darkMode.Value(tx)
		if err != nil {
			return err
		}
		fmt.Println("dark mode:", on)
		return nil
	})
	if err != nil {
		fmt.Println(err)
	}
	// Output:
	// dark mode: true
}
