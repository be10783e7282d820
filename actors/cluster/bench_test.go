package cluster_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"golang.org/x/sync/errgroup"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/actors/cluster"
	"github.com/commute/commute/internal/testing/pgtest"
	"github.com/commute/commute/journal/postgres"
	"github.com/commute/commute/objects"
)

const shopClients, shopBuyers, shopFunds = 64, 10_000, 1 << 40

// shop runs checkout with the hold: one from a hot stock, ten from a buyer, a
// millisecond's sleep, and ten to a hot merchant.
type shop struct {
	checkout func(ctx context.Context, client, buyer int) error
	takings  func() (int64, error)
	sales    int64
}

// BenchmarkCheckout measures nodes and PostgreSQL's own row locks in turn, on
// one server, and reports the medians of five rounds. The nodes share this
// process, and talk through loopback sockets.
func BenchmarkCheckout(b *testing.B) {
	for _, nodes := range []int{3, 1} {
		b.Run(fmt.Sprint(nodes, " nodes"), func(b *testing.B) {
			ours, theirs := shopOnNodes(b, nodes), shopOnRowLocks(b)
			var ourRates, theirRates []float64
			for range 5 * b.N {
				ourRates, theirRates = append(ourRates, ours.round(b)), append(theirRates, theirs.round(b))
			}
			b.Logf("commute %.0f, row locks %.0f", ourRates, theirRates)
			slices.Sort(ourRates)
			slices.Sort(theirRates)
			our, their := ourRates[len(ourRates)/2], theirRates[len(theirRates)/2]
			b.ReportMetric(our, "tx/s")
			b.ReportMetric(their, "row-lock-tx/s")
			b.ReportMetric(our/their, "times-faster")
		})
	}
}

func (s *shop) round(b *testing.B) (perSecond float64) {
	var sales atomic.Int64
	var clients errgroup.Group
	start := time.Now()
	for client := range shopClients {
		clients.Go(func() (err error) {
			for ; err == nil && time.Since(start) < 2*time.Second; sales.Add(1) {
				err = s.checkout(b.Context(), client, rand.IntN(shopBuyers))
			}
			return err
		})
	}
	benchOK(b, clients.Wait())
	perSecond, s.sales = float64(sales.Load())/time.Since(start).Seconds(), s.sales+sales.Load()
	if takings, err := s.takings(); err != nil || takings != 10*s.sales {
		b.Fatalf("the merchant has %d after %d sales: %v", takings, s.sales, err)
	}
	return perSecond
}

func benchOK(b *testing.B, err error) {
	b.Helper()
	if err != nil {
		b.Fatal(err)
	}
}

func shopOnNodes(b *testing.B, count int) *shop {
	url, kind := pgtest.URL(b), objects.Accounts("account")
	stock, merchant, buyers := kind.Ref("stock"), kind.Ref("merchant"), make([]objects.Account, shopBuyers)
	nodes := make([]*actors.Runtime, count)
	for i := range nodes {
		rt, err := actors.Open(b.Context(), postgres.URL(url), actors.WithKinds(kind), cluster.Join(cluster.Config{Listen: "127.0.0.1:0"}))
		benchOK(b, err)
		nodes[i] = rt
		b.Cleanup(func() { benchOK(b, rt.Close()) })
	}
	benchOK(b, nodes[0].Run(b.Context(), func(tx *actors.Tx) error {
		err := stock.Deposit(tx, shopFunds)
		for i := 0; i < shopBuyers && err == nil; i++ {
			buyers[i] = kind.Ref(fmt.Sprint(i))
			err = buyers[i].Deposit(tx, shopFunds)
		}
		return err
	}))
	return &shop{
		checkout: func(ctx context.Context, client, buyer int) error {
			return nodes[client%count].Run(ctx, func(tx *actors.Tx) error {
				if err := errors.Join(stock.Withdraw(tx, 1), buyers[buyer].Withdraw(tx, 10)); err != nil {
					return err
				}
				time.Sleep(time.Millisecond)
				return merchant.Deposit(tx, 10)
			})
		},
		takings: func() (takings int64, err error) {
			err = nodes[0].Run(b.Context(), func(tx *actors.Tx) (err error) { takings, err = merchant.Balance(tx); return err })
			return takings, err
		},
	}
}

// shopOnRowLocks pipelines the statements on each side of the hold.
func shopOnRowLocks(b *testing.B) *shop {
	const stock, merchant, add = -1, -2, "UPDATE accounts SET balance = balance + $2 WHERE id = $1"
	config, err := pgxpool.ParseConfig(pgtest.URL(b))
	benchOK(b, err)
	config.MaxConns = shopClients
	pool, err := pgxpool.NewWithConfig(b.Context(), config)
	benchOK(b, err)
	b.Cleanup(pool.Close)
	_, err = pool.Exec(b.Context(), fmt.Sprintf(`CREATE TABLE accounts (id int PRIMARY KEY, balance bigint CHECK (balance >= 0)) WITH (fillfactor = 70);
		INSERT INTO accounts SELECT generate_series(%d, %d), %d; INSERT INTO accounts VALUES (%d, 0); ANALYZE`, stock, shopBuyers, int64(shopFunds), merchant))
	benchOK(b, err)
	return &shop{
		checkout: func(ctx context.Context, _, buyer int) error {
			return pool.AcquireFunc(ctx, func(conn *pgxpool.Conn) error {
				var before, after pgx.Batch
				before.Queue("BEGIN")
				before.Queue(add, stock, -1)
				before.Queue(add, buyer, -10)
				if err := conn.SendBatch(ctx, &before).Close(); err != nil {
					return err
				}
				time.Sleep(time.Millisecond)
				after.Queue(add, merchant, 10)
				after.Queue("COMMIT")
				return conn.SendBatch(ctx, &after).Close()
			})
		},
		takings: func() (takings int64, err error) {
			err = pool.QueryRow(b.Context(), "SELECT balance FROM accounts WHERE id = $1", merchant).Scan(&takings)
			return takings, err
		},
	}
}
