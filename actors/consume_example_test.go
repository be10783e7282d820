package actors_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"time"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/objects"
)

func ExampleConsume() {
	queues := objects.Queues[string]("outbox")
	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	rt, err := actors.Open(ctx, journal.Memory(), actors.WithKinds(queues))
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = rt.Close() }()
	outbox := queues.Ref("mail")
	err = rt.Run(ctx, func(tx *actors.Tx) error {
		return errors.Join(outbox.Enqueue(tx, "nobody"), outbox.Enqueue(tx, "alice"))
	})
	if err != nil {
		fmt.Println(err)
	}

	send := func(tx *actors.Tx, to string) error {
		fmt.Println("sending to", to)
		if to == "nobody" {
			return errors.New("no such address")
		}
		tx.OnCommit(stop) // a server would go on
		return nil
	}
	err = actors.Consume(ctx, rt, outbox, send, actors.MaxTries(2), actors.RetryDelay(10*time.Millisecond, time.Second))
	fmt.Println(err)

	err = rt.View(context.Background(), func(tx *actors.Tx) error {
		for letter, err := range actors.DeadLetters(tx, outbox) {
			if err != nil {
				return err
			}
			fmt.Printf("gave up on %s after %d tries: %s\n", letter.Item, letter.Tries, letter.Cause)
		}
		return nil
	})
	if err != nil {
		fmt.Println(err)
	}
	// Output:
	// sending to nobody
	// sending to nobody
	// sending to alice
	// context canceled
	// gave up on nobody after 2 tries: no such address
}

func ExampleOnce() {
	ctx, counters := context.Background(), objects.Counters("counter")
	rt, err := actors.Open(ctx, journal.Memory(), actors.WithKinds(counters))
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = rt.Close() }()

	invoices := counters.Ref("invoices")
	for _, request := range [][2]string{{"a", "two teas"}, {"b", "a kettle"}, {"a", "two teas"}, {"a", "three teas"}} {
		key, body := request[0], []byte(request[1])
		number, repeat, err := actors.Once(ctx, rt, key, body, func(tx *actors.Tx) (int64, error) {
			return invoices.Next(tx)
		})
		fmt.Println(number, repeat, err)
	}
	// Output:
	// 1 false <nil>
	// 2 false <nil>
	// 1 true <nil>
	// 0 false commute: the key was used for another request: "a"
}
