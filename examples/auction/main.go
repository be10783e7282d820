// Auction defines a type of its own, in auction.go, and runs it: many bids are
// open on one lot at once, some are rolled back, and the best of the rest wins.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"os"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal"
)

func main() {
	if err := run(context.Background(), os.Stdout); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, out io.Writer) (err error) {
	rt, err := actors.Open(ctx, journal.Memory(), actors.WithKinds(auctions))
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, rt.Close()) }()
	vase := Auction{auctions.Ref("vase")}

	// One goroutine holds all of these open. Under a lock, the second would hang.
	const bidders, declined = 100, 3
	var open []*actors.Tx
	for i := 1; i <= bidders; i++ {
		tx, err := rt.Begin(ctx)
		if err != nil {
			return err
		}
		if err := vase.Bid(tx, Bid{Amount: int64(10 * i), Bidder: fmt.Sprint("bidder ", i)}); err != nil {
			return err
		}
		open = append(open, tx)
	}
	for i, tx := range open {
		end := tx.Commit
		if i >= bidders-declined {
			end = tx.Rollback
		}
		if err := end(); err != nil {
			return err
		}
	}

	winner, err := actors.Result(ctx, rt, func(tx *actors.Tx) (Bid, error) { return vase.Close(tx) })
	if err != nil {
		return err
	}
	late := rt.Run(ctx, func(tx *actors.Tx) error { return vase.Bid(tx, Bid{Amount: 5000, Bidder: "latecomer"}) })
	if !errors.Is(late, ErrClosed) {
		return errors.Join(errors.New("a late bid was not refused"), late)
	}
	_, err = fmt.Fprintf(out, "%d bids were open at once, and the %d highest were rolled back.\nSold to %s for %d.\nA late bid: %v.\n",
		bidders, declined, winner.Bidder, winner.Amount, late)
	return err
}
