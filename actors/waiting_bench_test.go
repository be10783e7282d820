package actors_test

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/objects"
)

var (
	numberKind = objects.Maps[int, int]("numbers")
	jobKind    = objects.WorkQueues[int]("jobs")
	numbers    = numberKind.Ref("n")
)

// bench is a runtime for a benchmark.
type bench struct {
	*testing.B
	rt *actors.Runtime
}

func newBench(b *testing.B) bench {
	rt, err := actors.Open(b.Context(), journal.Memory(), actors.WithKinds(accountKind, stackKind, numberKind, jobKind, fifoKind, setKind, rowKind), actors.WithWaitLimit(time.Minute))
	if err != nil {
		b.Fatal(err)
	}
	r := bench{b, rt}
	b.Cleanup(func() { r.ok(rt.Close()) })
	return r
}

func (b bench) ok(err error) {
	if err != nil {
		b.Error(err)
	}
}

func (b bench) run(fn func(*actors.Tx) error) time.Duration {
	start := time.Now()
	b.ok(b.rt.Run(b.Context(), fn))
	return time.Since(start)
}

func (b bench) begin() *actors.Tx {
	tx, err := b.rt.Begin(b.Context())
	b.ok(err)
	return tx
}

// load shares b.N calls of fn among clients.
func (b bench) load(clients int, fn func(i int)) {
	var started atomic.Int64
	var all sync.WaitGroup
	for range clients {
		all.Go(func() {
			for i := int(started.Add(1)); i <= b.N; i = int(started.Add(1)) {
				fn(i)
			}
		})
	}
	all.Wait()
}

func (b bench) reportMs(d time.Duration, unit string) {
	b.ReportMetric(float64(d)/float64(time.Millisecond), unit)
}

// hot are transactions that conflict on one object.
var hot = []struct {
	name string
	do   func(tx *actors.Tx, i int) error
}{
	{"deposits and Balance", func(tx *actors.Tx, i int) error {
		if i%2 == 0 {
			return errOf(alice.Balance(tx))
		}
		return alice.Deposit(tx, 1)
	}},
	{"writers of one key", func(tx *actors.Tx, i int) error { return numbers.Put(tx, 0, i) }},
	{"writers of one key that hold another object", func(tx *actors.Tx, i int) error {
		return errors.Join(accountKind.Ref("carol").Deposit(tx, 1), numbers.Put(tx, 0, i))
	}},
	{"withdrawals that are undecided", func(tx *actors.Tx, _ int) error {
		// Only one at a time can have the money, and each gives it back.
		return errors.Join(accountKind.Ref("float").Withdraw(tx, 10), accountKind.Ref("float").Deposit(tx, 10))
	}},
	{"withdrawals that are undecided, and Balance", func(tx *actors.Tx, i int) error {
		if i%8 == 0 {
			return errOf(accountKind.Ref("float").Balance(tx))
		}
		return errors.Join(accountKind.Ref("float").Withdraw(tx, 10), accountKind.Ref("float").Deposit(tx, 10))
	}},
	{"writers of one key that hold another key", func(tx *actors.Tx, i int) error {
		return errors.Join(numbers.Put(tx, 1+i%10_000, i), numbers.Put(tx, 0, i))
	}},
	{"writers of one key, and ranges over it", func(tx *actors.Tx, i int) error {
		if i%2 == 0 {
			return readRange(tx, 0, 10)
		}
		return numbers.Put(tx, 5, i)
	}},
	{"writers of 1,000 keys, and ranges over 20", func(tx *actors.Tx, i int) error {
		key := i / 2 * 7919 % 1000
		if i%2 == 0 {
			return readRange(tx, key, key+20)
		}
		return numbers.Put(tx, key, i)
	}},
	{"writers of 20 keys, and loops over all", func(tx *actors.Tx, i int) error {
		if i%2 == 0 {
			return readRange(tx, 0, 20)
		}
		return numbers.Put(tx, i/2%20, i)
	}},
	{"writers of new keys, and readers of the last", func(tx *actors.Tx, i int) (err error) {
		if i%2 == 0 {
			_, _, err = numbers.Select().Last(tx)
			return err
		}
		return numbers.Put(tx, i, i)
	}},
	{"readers of the last key that add the next", func(tx *actors.Tx, i int) error {
		last, _, err := numbers.Select().Last(tx)
		runtime.Gosched()
		return errors.Join(err, numbers.Put(tx, last.Key+1, i))
	}},
	{"takers of one item", func(tx *actors.Tx, i int) error {
		_, _, err := jobKind.Ref("q").Take(tx)
		return errors.Join(err, jobKind.Ref("q").Add(tx, i))
	}},
	{"takers of one item that peek first", func(tx *actors.Tx, i int) error {
		_, _, peeked := jobKind.Ref("q").Peek(tx)
		_, _, err := jobKind.Ref("q").Take(tx)
		return errors.Join(peeked, err, jobKind.Ref("q").Add(tx, i))
	}},
}

// BenchmarkQueue keeps nearly all its clients queued on one object: each yields
// while it holds. Meanwhile another client commits elsewhere.
func BenchmarkQueue(b *testing.B) {
	for _, work := range hot {
		for _, clients := range []int{64, 4096} {
			b.Run(fmt.Sprintf("%s/clients=%d", work.name, clients), func(b *testing.B) {
				r := newBench(b)
				r.run(func(tx *actors.Tx) error {
					return errors.Join(accountKind.Ref("float").Deposit(tx, 10), jobKind.Ref("q").Add(tx, 0))
				})
				var slowest time.Duration
				var done atomic.Bool
				var other sync.WaitGroup
				other.Go(func() {
					for !done.Load() {
						slowest = max(slowest, r.run(deposit(bob, 1)))
						time.Sleep(time.Millisecond)
					}
				})
				b.ResetTimer()
				r.load(clients, func(i int) {
					r.run(func(tx *actors.Tx) error {
						defer runtime.Gosched()
						return work.do(tx, i)
					})
				})
				b.StopTimer()
				done.Store(true)
				other.Wait()
				r.reportMs(slowest, "ms/slowest-elsewhere")
			})
		}
	}
}

// BenchmarkQueueOfConsumers gives two items at a time to consumers that await them.
func BenchmarkQueueOfConsumers(b *testing.B) {
	for _, held := range []int64{0, 1} {
		for _, consumers := range []int{64, 4096} {
			b.Run(fmt.Sprintf("held=%d/clients=%d", held, consumers), func(b *testing.B) { newBench(b).serve(consumers, held) })
		}
	}
}

// serve has each consumer deposit an amount first, which for zero holds nothing.
func (b bench) serve(consumers int, amount int64) {
	line, served := fifoKind.Ref("q"), make(chan struct{}, 2)
	ctx, stop := context.WithCancel(b.Context())
	var all sync.WaitGroup
	for range consumers {
		all.Go(func() {
			for b.rt.Run(ctx, func(tx *actors.Tx) error { return errors.Join(alice.Deposit(tx, amount), errOf(line.Await(tx))) }) == nil {
				served <- struct{}{}
			}
		})
	}
	for b.Loop() {
		b.run(func(tx *actors.Tx) error { return errors.Join(line.Enqueue(tx, "a"), line.Enqueue(tx, "b")) })
		_, _ = <-served, <-served
	}
	stop()
	all.Wait()
}

func readRange(tx *actors.Tx, from, to int) error {
	for _, err := range numbers.Range(tx, from, to) {
		if err != nil {
			return err
		}
	}
	return nil
}

func BenchmarkPutBesideRanges(b *testing.B) {
	for _, open := range []int{100, 10_000} {
		b.Run(fmt.Sprint("open=", open), func(b *testing.B) {
			r := newBench(b)
			for i := range open {
				r.ok(readRange(r.begin(), 10*i, 10*i+5))
			}
			for i := 0; b.Loop(); i++ {
				r.run(func(tx *actors.Tx) error { return numbers.Put(tx, 10*(i%open)+7, i) })
			}
		})
	}
}

func BenchmarkRangeBesidePuts(b *testing.B) {
	for _, puts := range []int{1000, 64_000} {
		b.Run(fmt.Sprint("puts=", puts), func(b *testing.B) {
			r := newBench(b)
			holder := r.begin()
			for i := range puts {
				r.ok(numbers.Put(holder, 10*i, i))
			}
			for i := 0; b.Loop(); i++ {
				r.run(func(tx *actors.Tx) error { return readRange(tx, 10*(i%puts)+1, 10*(i%puts)+5) })
			}
		})
	}
}

func BenchmarkReadThenWrite(b *testing.B) {
	r := newBench(b)
	var calls atomic.Int64
	took := make([]time.Duration, b.N)
	r.load(64, func(i int) {
		took[i-1] = r.run(func(tx *actors.Tx) error {
			calls.Add(1)
			n, _, err := numbers.Get(tx, 0)
			time.Sleep(time.Millisecond)
			return errors.Join(err, numbers.Put(tx, 0, n+1))
		})
	})
	var total time.Duration
	for _, d := range took {
		total += d
	}
	b.ReportMetric(float64(calls.Load())/float64(b.N), "calls/commit")
	b.ReportMetric(float64(slices.Max(took))*float64(b.N)/float64(total), "slowest/mean")
}

// queueUp has clients deposit, and then wait to put key 0, until the runtime closes.
func (b bench) queueUp(clients int) {
	var ready sync.WaitGroup
	for range clients {
		tx := b.begin()
		ready.Add(1)
		go func() {
			b.ok(alice.Deposit(tx, 1))
			ready.Done()
			_ = numbers.Put(tx, 0, -1)
		}()
	}
	ready.Wait()
	time.Sleep(100 * time.Millisecond)
}

// BenchmarkDeadlock times a cycle from its closing to its error, when it goes
// through the far end of a queue.
func BenchmarkDeadlock(b *testing.B) {
	for _, waiters := range []int{0, 64, 4096, 16384} {
		b.Run(fmt.Sprint("waiters=", waiters), func(b *testing.B) {
			r := newBench(b)
			older := r.begin()
			r.ok(numbers.Put(older, 0, 1))
			r.queueUp(waiters)
			var slowest time.Duration
			for i := 0; b.Loop(); i++ {
				stack, younger, won := stackKind.Ref(fmt.Sprint(i)), r.begin(), make(chan error)
				r.ok(stack.Push(younger, "y"))
				go func() { won <- stack.Push(older, "o") }()
				start := time.Now()
				if err := numbers.Put(younger, 0, 2); !errors.Is(err, actors.ErrDeadlock) {
					b.Fatal(err)
				}
				slowest = max(slowest, time.Since(start))
				r.ok(<-won)
			}
			r.reportMs(slowest, "ms/slowest")
		})
	}
}

// BenchmarkWaitersMemory has as many holders as waiters, and each waiter
// conflicts with each holder.
func BenchmarkWaitersMemory(b *testing.B) {
	inUse := func() float64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return float64(stats.HeapAlloc)
	}
	for _, waiters := range []int{256, 4096} {
		b.Run(fmt.Sprint("waiters=", waiters), func(b *testing.B) {
			for b.Loop() {
				r := newBench(b)
				before := inUse()
				for range waiters {
					_, _, err := numbers.Get(r.begin(), 0)
					r.ok(err)
				}
				r.queueUp(waiters)
				b.ReportMetric((inUse()-before)/float64(waiters), "B/waiter")
				r.ok(r.rt.Close())
			}
		})
	}
}
