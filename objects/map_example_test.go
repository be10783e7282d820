package objects_test

import (
	"context"
	"fmt"
	"log"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/objects"
)

func ExampleMaps() {
	type User struct{ Email string }

	ctx, users := context.Background(), objects.Maps[string, User]("users")
	rt, err := actors.Open(ctx, journal.Memory(), actors.WithKinds(users))
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = rt.Close() }()

	staff := users.Ref("staff")
	err = rt.Run(ctx, func(tx *actors.Tx) error {
		if err := staff.Put(tx, "alice", User{Email: "alice@example.com"}); err != nil {
			return err
		}
		user, ok, err := staff.Get(tx, "alice")
		if ok {
			fmt.Println(user.Email)
		}
		return err
	})
	if err != nil {
		fmt.Println(err)
	}
	// Output:
	// alice@example.com
}

func ExampleMap_Range() {
	ctx, prices := context.Background(), objects.Maps[string, int]("prices")
	rt, err := actors.Open(ctx, journal.Memory(), actors.WithKinds(prices))
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = rt.Close() }()

	fruit := prices.Ref("fruit")
	err = rt.Run(ctx, func(tx *actors.Tx) error {
		for name, price := range map[string]int{"apple": 3, "fig": 7, "pear": 4} {
			if err := fruit.Put(tx, name, price); err != nil {
				return err
			}
		}
		for entry, err := range fruit.Range(tx, "a", "p") {
			if err != nil {
				return err
			}
			fmt.Println(entry.Key, entry.Value)
		}
		return nil
	})
	if err != nil {
		fmt.Println(err)
	}
	// Output:
	// apple 3
	// fig 7
}

func ExampleMap_Update() {
	ctx, words := context.Background(), objects.Maps[string, int]("words")
	rt, err := actors.Open(ctx, journal.Memory(), actors.WithKinds(words))
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = rt.Close() }()

	counts := words.Ref("hamlet")
	fmt.Println(actors.Result(ctx, rt, func(tx *actors.Tx) (int, error) {
		for _, word := range []string{"to", "be", "or", "not", "to", "be"} {
			if err := counts.Update(tx, word, func(n *int, _ bool) error { *n++; return nil }); err != nil {
				return 0, err
			}
		}
		n, _, err := counts.Get(tx, "be")
		return n, err
	}))
	// Output:
	// 2 <nil>
}

func ExampleMap_Select() {
	ctx, kind := context.Background(), objects.Maps[int, string]("posts")
	rt, err := actors.Open(ctx, journal.Memory(), actors.WithKinds(kind))
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = rt.Close() }()

	posts := kind.Ref("blog")
	err = rt.Run(ctx, func(tx *actors.Tx) error {
		for n := 1; n <= 100; n++ {
			if err := posts.Put(tx, n, fmt.Sprint("post ", n)); err != nil {
				return err
			}
		}
		// The page that follows post 98, newest first.
		for post, err := range posts.Select().Before(98).Reverse().Limit(3).All(tx) {
			if err != nil {
				return err
			}
			fmt.Println(post.Value)
		}
		return nil
	})
	if err != nil {
		fmt.Println(err)
	}
	// Output:
	// post 97
	// post 96
	// post 95
}
