package actors_test

import (
	"context"
	"fmt"
	"log"
	"log/slog"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/objects"
)

type payIn struct {
	key    string
	to     objects.Account
	amount int64
}

type teller struct{ rt *actors.Runtime }

func (t teller) Receive(c actor.Context) {
	switch m := c.Message().(type) {
	case payIn:
		actors.Start(context.Background(), t.rt, c, m, t.pay)
	case actors.Outcome[payIn, bool]:
		fmt.Println("key:", m.Request.key, "repeat:", m.Value, "error:", m.Err)
		c.Respond(m) // to whoever sent the payIn
	}
}

func (t teller) pay(ctx context.Context, m payIn) (repeat bool, err error) {
	return t.rt.RunOnce(ctx, m.key, func(tx *actors.Tx) error { return m.to.Deposit(tx, m.amount) })
}

func ExampleStart() {
	ctx, accounts := context.Background(), objects.Accounts("account")
	system := actor.NewActorSystem(actor.WithLoggerFactory(func(*actor.ActorSystem) *slog.Logger { return slog.New(slog.DiscardHandler) }))
	defer system.Shutdown()
	rt, err := actors.Open(ctx, journal.Memory(), actors.WithKinds(accounts), actors.WithSystem(system))
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = rt.Close() }()

	pid := system.Root.Spawn(actor.PropsFromProducer(func() actor.Actor { return teller{rt} }))
	for range 2 {
		if _, err := actors.Ask[bool](ctx, system, pid, payIn{"wages", accounts.Ref("alice"), 100}); err != nil {
			log.Fatal(err)
		}
	}
	// Output:
	// key: wages repeat: false error: <nil>
	// key: wages repeat: true error: <nil>
}
