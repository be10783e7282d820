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

func ExampleAccounts() {
	ctx, accounts := context.Background(), objects.Accounts("account")
	rt, err := actors.Open(ctx, journal.Memory(), actors.WithKinds(accounts))
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = rt.Close() }()

	alice, bob := accounts.Ref("alice"), accounts.Ref("bob")
	err = rt.Run(ctx, func(tx *actors.Tx) error {
		return alice.Deposit(tx, 150)
	})
	if err != nil {
		fmt.Println(err)
	}

	for range 2 {
		err := rt.Run(ctx, func(tx *actors.Tx) error {
			if err := alice.Withdraw(tx, 100); err != nil {
				return err
			}
			return bob.Deposit(tx, 100)
		})
		fmt.Println("paid:", err == nil, "insufficient:", errors.Is(err, objects.ErrInsufficient))
	}

	balance, err := actors.Result(ctx, rt, func(tx *actors.Tx) (int64, error) { return alice.Balance(tx) })
	if err != nil {
		fmt.Println(err)
	}
	fmt.Println("alice has", balance)
	// Output:
	// paid: true insufficient: false
	// paid: false insufficient: true
	// alice has 50
}
