// Shop has an order actor, a stock actor and a payment actor behind an HTTP API. An order
// holds its goods until it is paid or its timer fires, and either way an outbox tells the
// customer. Each POST is one transaction under an idempotency key, so a client that gets no
// answer sends it again. With -dir, all of that survives kill -9.
//
// With no flag it makes a few requests to its own server, and exits. With -serve
// it serves on loopback until interrupted.
//
//	curl 127.0.0.1:8080/orders -H 'Idempotency-Key: 1' \
//		--json '{"customer": "alice", "item": "tea", "quantity": 2}'
//	curl 127.0.0.1:8080/payments -H 'Idempotency-Key: 2' --json '{"order": "ITS ID"}'
//	curl 127.0.0.1:8080/report
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"log/slog"
	"net"
	"net/http"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"golang.org/x/sync/errgroup"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal/disk"
)

type config struct {
	dir  string
	port int
	hold time.Duration
}

func main() {
	var c config
	serve := flag.Bool("serve", false, "serve until interrupted")
	flag.StringVar(&c.dir, "dir", "", "keep the data in this `directory` (default: a temporary one)")
	flag.IntVar(&c.port, "port", 8080, "the `port` for -serve, or 0 for any")
	flag.DurationVar(&c.hold, "hold", 10*time.Minute, "how long -serve holds the goods of an unpaid order")
	flag.Parse()
	if flag.NArg() > 0 || c.hold <= 0 {
		fmt.Fprintln(os.Stderr, "shop takes flags only, with -hold above 0")
		os.Exit(2)
	}
	out := log.New(os.Stdout, "", 0)
	use := func(ctx context.Context, url string) error {
		out.Println("serving on", url)
		<-ctx.Done()
		return nil
	}
	if !*serve {
		c.port, c.hold = 0, demoHold
		use = func(ctx context.Context, url string) error { return demonstrate(ctx, url, out) }
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, c, out, use)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "shop:", err)
		os.Exit(1)
	}
}

// run keeps the shop open until use returns. The context of use ends if a part of the shop fails.
func run(ctx context.Context, c config, out *log.Logger, use func(ctx context.Context, url string) error) (err error) {
	if c.dir == "" {
		if c.dir, err = os.MkdirTemp("", "shop"); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, os.RemoveAll(c.dir)) }()
	}
	system := actor.NewActorSystem(actor.WithLoggerFactory(func(*actor.ActorSystem) *slog.Logger {
		return slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelWarn}))
	}))
	defer system.Shutdown()
	rt, err := actors.Open(ctx, disk.Dir(c.dir), kinds, actors.WithSystem(system))
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, rt.Close()) }()
	if err := rt.Run(ctx, stockUp); err != nil {
		return err
	}

	spawn := func(a actor.Actor) *actor.PID {
		return system.Root.Spawn(actor.PropsFromProducer(func() actor.Actor { return a }))
	}
	clerk := spawn(orderActor{rt, system, spawn(stockActor{rt, prices}), spawn(paymentActor{rt}), c.hold})

	listener, err := net.Listen("tcp", fmt.Sprint("127.0.0.1:", c.port))
	if err != nil {
		return err
	}
	server := &http.Server{Handler: api{rt, system, clerk}.handler(), ReadTimeout: patience, WriteTimeout: 2 * patience}

	ctx, stop := context.WithCancel(ctx)
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return except(http.ErrServerClosed, server.Serve(listener)) })
	group.Go(func() error {
		return except(context.Canceled, actors.Consume(ctx, rt, holds, expire, actors.Workers(8)))
	})
	group.Go(func() error {
		return except(context.Canceled, actors.Consume(ctx, rt, outbox, postman{out}.deliver, actors.Workers(8)))
	})
	err = errors.Join(use(ctx, "http://"+listener.Addr().String()), server.Shutdown(context.WithoutCancel(ctx)))
	stop()
	return errors.Join(err, group.Wait())
}

// except drops the error that means a clean stop.
func except(clean, err error) error {
	if errors.Is(err, clean) {
		return nil
	}
	return err
}
