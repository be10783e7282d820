package actors_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal/disk"
	"github.com/commute/commute/objects"
)

func newDiskBench(b *testing.B) bench {
	rt, err := actors.Open(b.Context(), disk.Dir(b.TempDir()), actors.WithKinds(accountKind, numberKind))
	if err != nil {
		b.Fatal(err)
	}
	r := bench{b, rt}
	b.Cleanup(func() { r.ok(rt.Close()) })
	return r
}

// repeat has clients call fn until stop is called, which returns their calls a second.
func repeat(clients int, fn func()) (stop func() float64) {
	ctx, cancel := context.WithCancel(context.Background())
	var calls atomic.Int64
	var all sync.WaitGroup
	start := time.Now()
	for range clients {
		all.Go(func() {
			for ; ctx.Err() == nil; calls.Add(1) {
				fn()
			}
		})
	}
	return func() float64 {
		cancel()
		rate := float64(calls.Load()) / time.Since(start).Seconds()
		all.Wait()
		return rate
	}
}

func rate(d time.Duration, clients int, fn func()) float64 {
	stop := repeat(clients, fn)
	time.Sleep(d)
	return stop()
}

// reportRatio measures two rates in turn, five times, and reports the median of their ratios.
func (b bench) reportRatio(measured, baseline func() float64) {
	var ratios []float64
	for range 5 {
		base := baseline()
		ratios = append(ratios, measured()/base)
		b.ReportMetric(base, "baseline/s")
	}
	slices.Sort(ratios)
	b.ReportMetric(ratios[2], "ratio")
}

// BenchmarkViewAudit is checkout with the hold beside an audit of all the accounts, once a
// second, in a view that stays open for half of it. The baseline has no audit.
func BenchmarkViewAudit(tb *testing.B) {
	b, checkout, audit := newShop(tb)
	_, baseline, _ := newShop(tb)
	b.reportRatio(func() float64 {
		defer repeat(1, audit)()
		return checkout()
	}, baseline)
}

func newShop(tb *testing.B) (_ bench, checkout func() float64, audit func()) {
	const funds = 1 << 40
	b, buyers := newDiskBench(tb), make([]objects.Account, 10_000)
	b.run(func(tx *actors.Tx) error {
		for i := range buyers {
			buyers[i] = accountKind.Ref(fmt.Sprint(i))
			b.ok(buyers[i].Deposit(tx, funds))
		}
		return accountKind.Ref("stock").Deposit(tx, funds)
	})
	checkout = func() float64 {
		return rate(2*time.Second, 64, func() {
			b.run(func(tx *actors.Tx) error {
				b.ok(accountKind.Ref("stock").Withdraw(tx, 1))
				b.ok(buyers[rand.IntN(len(buyers))].Withdraw(tx, 10))
				time.Sleep(time.Millisecond)
				return accountKind.Ref("merchant").Deposit(tx, 11)
			})
		})
	}
	audit = func() {
		start := time.Now()
		b.ok(b.rt.View(b.Context(), func(tx *actors.Tx) error {
			var total int64
			for id, err := range tx.IDs(accountKind) {
				b.ok(err)
				balance, err := accountKind.Ref(id).Balance(tx)
				b.ok(err)
				total += balance
			}
			if time.Sleep(time.Second/2 - time.Since(start)); total != int64(len(buyers)+1)*funds {
				b.Errorf("the audit found %d", total)
			}
			return nil
		}))
		time.Sleep(time.Second - time.Since(start))
	}
	return b, checkout, audit
}

// BenchmarkViewOfALargeMap reads one key in each view while eight clients write, in a map of
// a million entries. The baseline has a thousand.
func BenchmarkViewOfALargeMap(tb *testing.B) {
	b := newDiskBench(tb)
	views := func(size int) func() float64 {
		m := numberKind.Ref(fmt.Sprint(size))
		for from := 0; from < size; from += 1000 {
			b.run(func(tx *actors.Tx) error {
				for key := range 1000 {
					b.ok(m.Put(tx, from+key, 0))
				}
				return nil
			})
		}
		view := func() {
			b.ok(b.rt.View(b.Context(), func(tx *actors.Tx) error { _, _, err := m.Get(tx, rand.IntN(size)); return err }))
		}
		view()
		return func() float64 {
			defer repeat(8, func() { b.run(func(tx *actors.Tx) error { return m.Put(tx, rand.IntN(size), rand.Int()) }) })()
			return rate(time.Second, 1, view)
		}
	}
	b.reportRatio(views(1_000_000), views(1000))
}

// BenchmarkViewOfAnAccount reads one idle account in each view. The baseline does so under Run.
func BenchmarkViewOfAnAccount(tb *testing.B) {
	b := newDiskBench(tb)
	b.run(deposit(alice, 1))
	with := func(run func(context.Context, func(*actors.Tx) error) error) func() float64 {
		return func() float64 {
			return rate(time.Second/2, 1, func() { b.ok(run(b.Context(), func(tx *actors.Tx) error { return errOf(alice.Balance(tx)) })) })
		}
	}
	b.reportRatio(with(b.rt.View), with(b.rt.Run))
}
