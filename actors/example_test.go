package actors_test

import (
	"context"
	"errors"
	"fmt"
	"log"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/objects"
)

func Example() {
	ctx := context.Background()
	accounts := objects.Accounts("account")
	alice, bob := accounts.Ref("alice"), accounts.Ref("bob")

	rt, err := actors.Open(ctx, journal.Memory(), actors.WithKinds(accounts))
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = rt.Close() }()

	pay := func(tx *actors.Tx) error {
		if err := alice.Withdraw(tx, 100); err != nil {
			return err
		}
		return bob.Deposit(tx, 100)
	}
	fmt.Println(rt.Run(ctx, func(tx *actors.Tx) error { return alice.Deposit(tx, 150) }))
	fmt.Println(rt.Run(ctx, pay))
	fmt.Println(errors.Is(rt.Run(ctx, pay), objects.ErrInsufficient))
	// Output:
	// <nil>
	// <nil>
	// true
}

func ExampleResult() {
	ctx, accounts := context.Background(), objects.Accounts("account")
	rt, err := actors.Open(ctx, journal.Memory(), actors.WithKinds(accounts))
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = rt.Close() }()

	alice := accounts.Ref("alice")
	balance, err := actors.Result(ctx, rt, func(tx *actors.Tx) (int64, error) {
		if err := alice.Deposit(tx, 100); err != nil {
			return 0, err
		}
		return alice.Balance(tx)
	})
	fmt.Println(balance, err)
	// Output:
	// 100 <nil>
}
