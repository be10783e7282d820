package objects_test

import (
	"context"
	"fmt"
	"log"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/objects"
)

func ExampleQueues() {
	ctx, mail := context.Background(), objects.Queues[string]("mail")
	rt, err := actors.Open(ctx, journal.Memory(), actors.WithKinds(mail))
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = rt.Close() }()

	outbox := mail.Ref("outbox")
	for _, subject := range []string{"order received", "order shipped"} {
		err = rt.Run(ctx, func(tx *actors.Tx) error {
			return outbox.Enqueue(tx, subject)
		})
		if err != nil {
			fmt.Println(err)
		}
	}

	// Items come out in the order of their commits.
	err = rt.Run(ctx, func(tx *actors.Tx) error {
		for {
			subject, ok, err := outbox.Dequeue(tx)
			if err != nil || !ok {
				return err
			}
			tx.OnCommit(func() { fmt.Println("send:", subject) })
		}
	})
	if err != nil {
		fmt.Println(err)
	}
	// Output:
	// send: order received
	// send: order shipped
}
