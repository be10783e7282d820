package actors_test

import (
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/journal/disk"
	"github.com/commute/commute/objects"
)

// BenchmarkCheckout takes one from a hot stock and ten from a buyer, holds, and
// pays a hot merchant. Under the mutex, the commit's sync is still shared.
func BenchmarkCheckout(b *testing.B) {
	for _, c := range []struct {
		name    string
		onDisk  bool
		clients int
		hold    time.Duration
		mutex   bool
	}{
		{"disk-64-hold-commute", true, 64, time.Millisecond, false},
		{"disk-64-hold-mutex", true, 64, time.Millisecond, true},
		{"disk-64", true, 64, 0, false},
		{"disk-1", true, 1, 0, false},
		{"memory-64", false, 64, 0, false},
		{"memory-1", false, 1, 0, false},
	} {
		b.Run(c.name, func(b *testing.B) {
			store := journal.Memory()
			if c.onDisk {
				store = disk.Dir(b.TempDir())
			}
			benchCheckout(b, store, c.clients, c.hold, c.mutex)
		})
	}
}

func benchCheckout(b *testing.B, store journal.Store, clients int, hold time.Duration, underMutex bool) {
	const funds = 1 << 40
	accounts := objects.Accounts("account")
	stock, merchant, buyers := accounts.Ref("stock"), accounts.Ref("merchant"), make([]objects.Account, 10_000)
	must := func(err error) {
		if err != nil {
			b.Error(err)
		}
	}
	rt, err := actors.Open(b.Context(), store, actors.WithKinds(accounts))
	if err != nil {
		b.Fatal(err)
	}
	defer func() { must(rt.Close()) }()
	must(rt.Run(b.Context(), func(tx *actors.Tx) error {
		for i := range buyers {
			buyers[i] = accounts.Ref(fmt.Sprint(i))
			must(buyers[i].Deposit(tx, funds))
		}
		return stock.Deposit(tx, funds)
	}))

	var mutex sync.Mutex
	checkout := func(tx *actors.Tx) error {
		if underMutex {
			mutex.Lock()
			defer mutex.Unlock()
		}
		must(stock.Withdraw(tx, 1))
		must(buyers[rand.IntN(len(buyers))].Withdraw(tx, 10))
		time.Sleep(hold)
		return merchant.Deposit(tx, 10)
	}
	var started atomic.Int64
	var wg sync.WaitGroup
	b.ReportAllocs()
	b.ResetTimer()
	for range clients {
		wg.Go(func() {
			for started.Add(1) <= int64(b.N) {
				must(rt.Run(b.Context(), checkout))
			}
		})
	}
	wg.Wait()
	b.StopTimer()
	b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "tx/s")

	must(rt.Run(b.Context(), func(tx *actors.Tx) error {
		paid, err := merchant.Balance(tx)
		if paid != 10*int64(b.N) {
			b.Errorf("the merchant has %d after %d checkouts", paid, b.N)
		}
		return err
	}))
}
