package objects_test

import (
	"context"
	"fmt"
	"log"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/objects"
)

func ExampleFiles() {
	ctx, files := context.Background(), objects.Files("file")
	rt, err := actors.Open(ctx, journal.Memory(), actors.WithKinds(files))
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = rt.Close() }()

	status := files.Ref("status.txt")
	err = rt.Run(ctx, func(tx *actors.Tx) error {
		return status.Append(tx, []byte("order 17: open"))
	})
	if err != nil {
		fmt.Println(err)
	}

	err = rt.Run(ctx, func(tx *actors.Tx) error {
		if err := status.Write(tx, 10, []byte("paid")); err != nil {
			return err
		}
		// A read stops at the end of the file.
		data, err := status.Read(tx, 0, 1024)
		if err != nil {
			return err
		}
		fmt.Println(string(data))
		return nil
	})
	if err != nil {
		fmt.Println(err)
	}
	// Output:
	// order 17: paid
}
