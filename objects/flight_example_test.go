package objects_test

import (
	"context"
	"errors"
	"fmt"
	"log"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/objects"
)

func ExampleFlights() {
	ctx, flights := context.Background(), objects.Flights("flight")
	rt, err := actors.Open(ctx, journal.Memory(), actors.WithKinds(flights))
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = rt.Close() }()

	flight := flights.Ref("XY 123")
	err = rt.Run(ctx, func(tx *actors.Tx) error {
		_, err := flight.AddSeats(tx, 2)
		return err
	})
	if err != nil {
		fmt.Println(err)
	}

	for _, passenger := range []string{"alice", "bob", "carol"} {
		seat, err := actors.Result(ctx, rt, func(tx *actors.Tx) (int, error) { return flight.Reserve(tx, passenger) })
		switch {
		case errors.Is(err, objects.ErrSoldOut):
			fmt.Println("no seat for", passenger)
		case err != nil:
			fmt.Println(err)
		default:
			fmt.Println(passenger, "has seat", seat)
		}
	}
	// Output:
	// alice has seat 1
	// bob has seat 2
	// no seat for carol
}
