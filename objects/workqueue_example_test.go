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

func ExampleWorkQueues() {
	ctx, jobs := context.Background(), objects.WorkQueues[string]("jobs")
	rt, err := actors.Open(ctx, journal.Memory(), actors.WithKinds(jobs))
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = rt.Close() }()

	thumbnails := jobs.Ref("thumbnails")
	err = rt.Run(ctx, func(tx *actors.Tx) error {
		return thumbnails.Add(tx, "cat.png")
	})
	if err != nil {
		fmt.Println(err)
	}

	// The first worker fails, and its rollback puts the job back for the second.
	for _, failure := range []error{errors.New("out of memory"), nil} {
		err = rt.Run(ctx, func(tx *actors.Tx) error {
			job, err := thumbnails.Await(tx)
			if err != nil {
				return err
			}
			fmt.Println("resizing", job)
			return failure
		})
		if err != nil {
			fmt.Println(err)
		}
	}
	// Output:
	// resizing cat.png
	// out of memory
	// resizing cat.png
}
