package actors_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/objects"
)

func ExampleRuntime_Backup() {
	ctx := context.Background()
	rt, err := actors.Open(ctx, journal.Memory())
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = rt.Close() }()

	file, err := os.CreateTemp("", "bank-*.backup")
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = os.Remove(file.Name()) }()
	err = errors.Join(rt.Backup(ctx, file), file.Sync(), file.Close())
	fmt.Println(err)
	// Output: <nil>
}

func ExampleRuntime_IDs() {
	ctx := context.Background()
	accounts := objects.Accounts("account")
	rt, err := actors.Open(ctx, journal.Memory(), actors.WithKinds(accounts))
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = rt.Close() }()
	err = rt.Run(ctx, func(tx *actors.Tx) error {
		return errors.Join(accounts.Ref("bob").Deposit(tx, 5), accounts.Ref("alice").Deposit(tx, 7))
	})
	if err != nil {
		log.Fatal(err)
	}

	for id, err := range rt.IDs(ctx, accounts) {
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(id)
	}
	// Output:
	// alice
	// bob
}
