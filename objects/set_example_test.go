package objects_test

import (
	"context"
	"fmt"
	"log"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/objects"
)

func ExampleSets() {
	ctx, followers := context.Background(), objects.Sets[string]("followers")
	rt, err := actors.Open(ctx, journal.Memory(), actors.WithKinds(followers))
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = rt.Close() }()

	ofAlice := followers.Ref("alice")
	err = rt.Run(ctx, func(tx *actors.Tx) error {
		for _, name := range []string{"bob", "carol", "bob"} {
			added, err := ofAlice.Insert(tx, name)
			if err != nil {
				return err
			}
			fmt.Println(name, "is new:", added)
		}
		n, err := ofAlice.Len(tx)
		if err != nil {
			return err
		}
		fmt.Println(n, "followers")
		return nil
	})
	if err != nil {
		fmt.Println(err)
	}
	// Output:
	// bob is new: true
	// carol is new: true
	// bob is new: false
	// 2 followers
}
