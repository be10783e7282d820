package coordinator_test

import (
	"context"
	"errors"
	"fmt"
	"log"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/objects"
)

func ExampleTx_Nested() {
	ctx, accounts := context.Background(), objects.Accounts("account")
	alice, shop := accounts.Ref("alice"), accounts.Ref("shop")
	rt, err := actors.Open(ctx, journal.Memory(), actors.WithKinds(accounts))
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = rt.Close() }()

	err = rt.Run(ctx, func(tx *actors.Tx) error {
		tx.OnCommit(func() { fmt.Println("committed") })
		err := tx.Nested(func(tx *actors.Tx) error {
			return errors.Join(shop.Deposit(tx, 100), alice.Withdraw(tx, 100))
		})
		if !errors.Is(err, objects.ErrInsufficient) {
			return err
		}
		takings, err := shop.Balance(tx)
		fmt.Println("the child was undone, and the shop has", takings)
		return err
	})
	if err != nil {
		log.Print(err)
	}
	// Output:
	// the child was undone, and the shop has 0
	// committed
}
