package objects_test

import (
	"context"
	"fmt"
	"log"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/objects"
)

func ExampleStacks() {
	ctx, edits := context.Background(), objects.Stacks[string]("edits")
	rt, err := actors.Open(ctx, journal.Memory(), actors.WithKinds(edits))
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = rt.Close() }()

	draft := edits.Ref("draft")
	err = rt.Run(ctx, func(tx *actors.Tx) error {
		for _, edit := range []string{"add a title", "paste a table"} {
			if err := draft.Push(tx, edit); err != nil {
				return err
			}
		}
		last, ok, err := draft.Pop(tx)
		if ok {
			fmt.Println("undo:", last)
		}
		return err
	})
	if err != nil {
		fmt.Println(err)
	}
	// Output:
	// undo: paste a table
}
