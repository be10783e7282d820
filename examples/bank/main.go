// Bank has many clients pay one hot merchant at once. Some payments are refused
// and some are rolled back. Audits count the money, meanwhile and afterwards.
//
// With -dir it keeps its data, and the next run goes on from there, even after
// kill -9.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/signal"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal/disk"
	"github.com/commute/commute/objects"
)

const (
	customers = 200
	wages     = 1000 // what each run pays each customer
)

var (
	accounts = objects.Accounts("account")
	counters = objects.Counters("counter")

	merchant = accounts.Ref("merchant")
	issued   = counters.Ref("money issued")
	sales    = counters.Ref("sales")

	errUndelivered = errors.New("the goods could not be delivered")
)

func customer(n int) objects.Account { return accounts.Ref(fmt.Sprint("customer ", n)) }

func main() {
	dir := flag.String("dir", "", "keep the data in this `directory` (default: a temporary one)")
	clients := flag.Int("clients", 64, "clients that pay at once")
	payments := flag.Int("payments", 20_000, "payments to try")
	flag.Parse()
	if flag.NArg() > 0 || *clients < 1 || *payments < 0 {
		fmt.Fprintln(os.Stderr, "bank takes flags only, with -clients at least 1 and -payments at least 0")
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := run(ctx, os.Stdout, *dir, *clients, *payments)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "bank:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, out io.Writer, dir string, clients, payments int) (err error) {
	say := func(format string, args ...any) { _, _ = fmt.Fprintf(out, format+"\n", args...) }
	if dir == "" {
		if dir, err = os.MkdirTemp("", "bank"); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	}
	rt, err := actors.Open(ctx, disk.Dir(dir), actors.WithKinds(accounts, counters))
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, rt.Close()) }()

	before, err := audit(ctx, rt)
	if err != nil {
		return err
	}
	if before.issued > 0 {
		say("Going on from an earlier run: %d sales so far, and the merchant has %d.", before.sales, before.merchant)
	}
	if err := rt.Run(ctx, payWages); err != nil {
		return err
	}
	say("%d clients make %d payments to one merchant. Each takes 1 ms, and is synced to disk.", clients, payments)

	var tried, paid, refused, undone atomic.Int64
	start := time.Now()
	group, groupCtx := errgroup.WithContext(ctx)
	for range clients {
		group.Go(func() error {
			for tried.Add(1) <= int64(payments) {
				switch err := rt.Run(groupCtx, pay); {
				case err == nil:
					paid.Add(1)
				case errors.Is(err, objects.ErrInsufficient):
					refused.Add(1)
				case errors.Is(err, errUndelivered):
					undone.Add(1)
				default:
					return err
				}
			}
			return nil
		})
	}
	audits := 0
	group.Go(func() error {
		for ; tried.Load() < int64(payments); time.Sleep(50 * time.Millisecond) {
			if _, err := audit(groupCtx, rt); err != nil {
				return err
			}
			audits++
		}
		return nil
	})
	if err := group.Wait(); err != nil {
		return err
	}
	took := time.Since(start)
	say("  %6d committed\n  %6d refused for lack of funds\n  %6d rolled back", paid.Load(), refused.Load(), undone.Load())
	say("  %6d audits meanwhile, which held no payment up", audits)
	say("That took %v: %.0f payments a second. Under a lock it would be at most 1000.", took.Round(time.Millisecond), float64(payments)/took.Seconds())

	after, err := audit(ctx, rt)
	if err != nil {
		return err
	}
	if after.sales-before.sales != paid.Load() {
		return fmt.Errorf("audit failed: %d payments committed, and %d are on the books", paid.Load(), after.sales-before.sales)
	}
	say("Audit passed: customers have %d and the merchant %d, of %d issued. No money was made or lost.", after.customers, after.merchant, after.issued)
	return nil
}

func payWages(tx *actors.Tx) error {
	for n := range customers {
		if err := customer(n).Deposit(tx, wages); err != nil {
			return err
		}
	}
	return issued.Add(tx, customers*wages)
}

// pay holds the merchant's account for a millisecond, as every other payment
// does. Deposits commute, so none of them waits for it.
func pay(tx *actors.Tx) error {
	price := 1 + rand.Int64N(20)
	if err := customer(rand.IntN(customers)).Withdraw(tx, price); err != nil {
		return err
	}
	if err := merchant.Deposit(tx, price); err != nil {
		return err
	}
	time.Sleep(time.Millisecond) // stands for a call to a shipping service
	if rand.IntN(50) == 0 {
		return errUndelivered
	}
	return sales.Add(tx, 1)
}

type books struct{ customers, merchant, issued, sales int64 }

// audit reads every account as of one instant, and checks the total. It is a view, so
// payments go on meanwhile.
func audit(ctx context.Context, rt *actors.Runtime) (b books, err error) {
	err = rt.View(ctx, func(tx *actors.Tx) (err error) {
		var total int64
		for id, err := range tx.IDs(accounts) {
			if err != nil {
				return err
			}
			balance, err := accounts.Ref(id).Balance(tx)
			if err != nil {
				return err
			}
			total += balance
		}
		if b.merchant, err = merchant.Balance(tx); err != nil {
			return err
		}
		if b.sales, err = sales.Value(tx); err != nil {
			return err
		}
		b.customers = total - b.merchant
		b.issued, err = issued.Value(tx)
		return err
	})
	if err == nil && b.customers+b.merchant != b.issued {
		err = fmt.Errorf("audit failed: customers have %d and the merchant %d, but %d was issued", b.customers, b.merchant, b.issued)
	}
	return b, err
}
