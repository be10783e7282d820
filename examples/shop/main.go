// Shop has an order actor, a stock actor and a payment actor behind an HTTP API.
// Each order is one transaction across the three, under an idempotency key.
//
// With no flag it makes a few requests to its own server, and exits. With -serve
// it serves on loopback until interrupted. Its data is in memory.
//
//	curl 127.0.0.1:8080/orders -H 'Idempotency-Key: 1' \
//		--json '{"customer": "alice", "item": "tea", "quantity": 2}'
//	curl 127.0.0.1:8080/stock/tea
//	curl 127.0.0.1:8080/accounts/alice
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"os/signal"
	"syscall"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal"
)

func main() {
	serve := flag.Bool("serve", false, "serve until interrupted")
	port := flag.Int("port", 8080, "the `port` for -serve, or 0 for any")
	flag.Parse()
	if flag.NArg() > 0 {
		flag.Usage()
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	var err error
	if *serve {
		err = run(ctx, *port, func(url string) error {
			fmt.Println("serving on", url)
			<-ctx.Done()
			return nil
		})
	} else {
		err = run(ctx, 0, func(url string) error { return demonstrate(ctx, url, os.Stdout) })
	}
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "shop:", err)
		os.Exit(1)
	}
}

// run keeps the shop open until use returns.
func run(ctx context.Context, port int, use func(url string) error) (err error) {
	system := actor.NewActorSystem(actor.WithLoggerFactory(func(*actor.ActorSystem) *slog.Logger {
		return slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelWarn}))
	}))
	defer system.Shutdown()
	rt, err := actors.Open(ctx, journal.Memory(), kinds, actors.WithSystem(system))
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, rt.Close()) }()
	if _, err := rt.RunOnce(ctx, "opening day", stockUp); err != nil {
		return err
	}

	spawn := func(a actor.Actor) *actor.PID {
		return system.Root.Spawn(actor.PropsFromProducer(func() actor.Actor { return a }))
	}
	stock := spawn(stockActor{rt, map[string]int64{"tea": 4, "kettle": 30}})
	orders := spawn(orderActor{rt, system, stock, spawn(paymentActor{rt})})

	listener, err := net.Listen("tcp", fmt.Sprint("127.0.0.1:", port))
	if err != nil {
		return err
	}
	server := &http.Server{Handler: api{rt, system, orders}.handler(), ReadTimeout: patience, WriteTimeout: 2 * patience}
	served := make(chan error, 1)
	go func() { served <- server.Serve(listener) }()
	err = errors.Join(use("http://"+listener.Addr().String()), server.Shutdown(context.WithoutCancel(ctx)))
	if stopped := <-served; !errors.Is(stopped, http.ErrServerClosed) {
		return errors.Join(err, stopped)
	}
	return err
}

func stockUp(tx *actors.Tx) error {
	return errors.Join(
		inventory.Ref("tea").Deposit(tx, 20), inventory.Ref("kettle").Deposit(tx, 2),
		accounts.Ref("alice").Deposit(tx, 100), accounts.Ref("bob").Deposit(tx, 10))
}
