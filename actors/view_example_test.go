package actors_test

import (
	"context"
	"fmt"
	"log"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/objects"
)

func ExampleRuntime_View() {
	ctx, accounts := context.Background(), objects.Accounts("account")
	rt, err := actors.Open(ctx, journal.Memory(), actors.WithKinds(accounts))
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = rt.Close() }()
	for _, id := range []string{"bob", "alice"} {
		if err := rt.Run(ctx, func(tx *actors.Tx) error { return accounts.Ref(id).Deposit(tx, 100) }); err != nil {
			log.Fatal(err)
		}
	}

	err = rt.View(ctx, func(tx *actors.Tx) error {
		for id, err := range tx.IDs(accounts) {
			if err != nil {
				return err
			}
			balance, err := accounts.Ref(id).Balance(tx)
			if err != nil {
				return err
			}
			fmt.Println(id, balance)
		}
		return nil
	})
	if err != nil {
		log.Fatal(err)
	}
	// Output:
	// alice 100
	// bob 100
}
