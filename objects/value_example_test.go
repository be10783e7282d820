package objects_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"sync"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/objects"
)

func ExampleValues() {
	type User struct{ Name, Email string }

	ctx, users := context.Background(), objects.Values[User]("user")
	rt, err := actors.Open(ctx, journal.Memory(), actors.WithKinds(users))
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = rt.Close() }()

	err = rt.Run(ctx, func(tx *actors.Tx) error {
		return users.Ref("alice").Set(tx, User{Name: "Alice", Email: "alice@example.com"})
	})
	if err != nil {
		fmt.Println(err)
	}

	for _, id := range []string{"alice", "bob"} {
		fmt.Println(actors.Result(ctx, rt, func(tx *actors.Tx) (string, error) {
			user, ok, err := users.Ref(id).Get(tx)
			if !ok {
				return "no such user", err
			}
			return user.Email, nil
		}))
	}
	// Output:
	// alice@example.com <nil>
	// no such user <nil>
}

func ExampleValue_Update() {
	type Table struct{ Guests []string }
	errFull := errors.New("the table is full")

	ctx, tables := context.Background(), objects.Values[Table]("table")
	rt, err := actors.Open(ctx, journal.Memory(), actors.WithKinds(tables))
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = rt.Close() }()

	seat := func(tx *actors.Tx, guest string) error {
		return tables.Ref("window").Update(tx, func(t *Table) error {
			if len(t.Guests) == 4 {
				return errFull // nothing is stored
			}
			t.Guests = append(t.Guests, guest)
			return nil
		})
	}

	// The five take turns. With Get and then Set, they could deadlock and be retried.
	var guests sync.WaitGroup
	for _, guest := range []string{"alice", "bob", "carol", "dave", "erin"} {
		guests.Go(func() {
			if err := rt.Run(ctx, func(tx *actors.Tx) error { return seat(tx, guest) }); err != nil {
				fmt.Println(err)
			}
		})
	}
	guests.Wait()
	// Output:
	// the table is full
}
