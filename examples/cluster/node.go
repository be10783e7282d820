package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"sync"
	"sync/atomic"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/actors/cluster"
	"github.com/commute/commute/journal/postgres"
	"github.com/commute/commute/objects"
)

const customers, wages, clients = 100, 1000, 8

var (
	accounts = objects.Accounts("account")
	counters = objects.Counters("counter")

	issued    = counters.Ref("money issued")
	transfers = counters.Ref("transfers")
)

func customer(n int) objects.Account { return accounts.Ref(fmt.Sprint("customer ", n)) }

// serve is one node. It answers each command on its input with a line of
// numbers, and leaves the cluster when its input ends.
func serve(url string) (err error) {
	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	rt, err := actors.Open(ctx, postgres.URL(url), actors.WithKinds(accounts, counters),
		cluster.Join(cluster.Config{Listen: "127.0.0.1:0"}))
	if err != nil {
		return err
	}
	var committed atomic.Int64
	var load sync.WaitGroup
	defer func() {
		stop()
		load.Wait()
		err = errors.Join(err, rt.Close())
	}()

	for commands := bufio.NewScanner(os.Stdin); commands.Scan(); {
		var b books
		switch commands.Text() {
		case "fund":
			err = rt.Run(ctx, fund)
		case "audit":
			b, err = actors.Result(ctx, rt, audit)
		case "start":
			for range clients {
				load.Go(func() { keepTransferring(ctx, rt, &committed) })
			}
		}
		if err != nil {
			return err
		}
		fmt.Println(committed.Load(), b.money, b.issued, b.transfers)
	}
	return nil
}

func fund(tx *actors.Tx) error {
	for n := range customers {
		if err := customer(n).Deposit(tx, wages); err != nil {
			return err
		}
	}
	return issued.Add(tx, customers*wages)
}

func keepTransferring(ctx context.Context, rt *actors.Runtime, committed *atomic.Int64) {
	for {
		err := rt.Run(ctx, func(tx *actors.Tx) error {
			amount := 1 + rand.Int64N(20)
			if err := transfers.Add(tx, 1); err != nil {
				return err
			}
			if err := customer(rand.IntN(customers)).Withdraw(tx, amount); err != nil {
				return err
			}
			return customer(rand.IntN(customers)).Deposit(tx, amount)
		})
		switch {
		case err == nil:
			committed.Add(1)
		case ctx.Err() != nil:
			return
		case !errors.Is(err, objects.ErrInsufficient):
			fmt.Fprintln(os.Stderr, "a transfer failed:", err)
			return
		}
	}
}

type books struct{ money, issued, transfers int64 }

// audit reads the count of transfers first. Every transfer starts there too, so
// the audit holds them up and never deadlocks with them.
func audit(tx *actors.Tx) (b books, err error) {
	if b.transfers, err = transfers.Value(tx); err != nil {
		return b, err
	}
	for n := range customers {
		balance, err := customer(n).Balance(tx)
		if err != nil {
			return b, err
		}
		b.money += balance
	}
	b.issued, err = issued.Value(tx)
	return b, err
}
