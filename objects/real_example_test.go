package objects_test

import (
	"context"
	"fmt"
	"log"
	"math/big"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/objects"
)

func ExampleReals() {
	ctx, prices := context.Background(), objects.Reals("price")
	rt, err := actors.Open(ctx, journal.Memory(), actors.WithKinds(prices))
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = rt.Close() }()

	tea := prices.Ref("tea")
	err = rt.Run(ctx, func(tx *actors.Tx) error {
		if err := tea.Set(tx, big.NewRat(450, 100)); err != nil {
			return err
		}
		// A third off, with no rounding.
		if err := tea.Multiply(tx, big.NewRat(2, 3)); err != nil {
			return err
		}
		price, err := tea.Value(tx)
		if err != nil {
			return err
		}
		fmt.Println(price.FloatString(2))
		return nil
	})
	if err != nil {
		fmt.Println(err)
	}
	// Output:
	// 3.00
}
