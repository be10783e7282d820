package actors_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal/disk"
	"github.com/commute/commute/protocol"
)

func newConsumerBench(b *testing.B) bench {
	rt, err := actors.Open(b.Context(), disk.Dir(b.TempDir()), sourceKinds)
	if err != nil {
		b.Fatal(err)
	}
	r := bench{b, rt}
	b.Cleanup(func() { r.ok(rt.Close()) })
	return r
}

func (b bench) consume(source protocol.Source[string], workers int, handle func(string)) (stop func()) {
	ctx, cancel := context.WithCancel(b.Context())
	done := make(chan error)
	go func() {
		done <- actors.Consume(ctx, b.rt, source, func(_ *actors.Tx, item string) error { handle(item); return nil }, actors.Workers(workers))
	}()
	return func() {
		if cancel(); !errors.Is(<-done, context.Canceled) {
			b.Error("Consume ended early")
		}
	}
}

// BenchmarkTimerAmongAMillion sets a timer and fires it, at 16 clients, beside a million that
// are pending. The baseline has a thousand.
func BenchmarkTimerAmongAMillion(tb *testing.B) {
	b := newConsumerBench(tb)
	var keys atomic.Int64
	among := func(pending int) func() float64 {
		set := timerKind.Ref(fmt.Sprint(pending))
		for range pending / 1000 {
			b.run(func(tx *actors.Tx) error {
				for range 1000 {
					b.ok(set.Set(tx, fmt.Sprint(keys.Add(1)), time.Now().Add(time.Hour), ""))
				}
				return nil
			})
		}
		return func() float64 {
			return rate(time.Second, 16, func() {
				b.run(func(tx *actors.Tx) error { return set.Set(tx, fmt.Sprint(keys.Add(1)), time.Now(), "") })
				b.run(func(tx *actors.Tx) error { return errOf(set.Await(tx)) })
			})
		}
	}
	b.reportRatio(among(1_000_000), among(1000))
}

func BenchmarkTimerLateness(tb *testing.B) {
	b, late := newConsumerBench(tb), make(chan time.Duration)
	defer b.consume(timers, 1, func(item string) {
		due, _ := strconv.ParseInt(item, 10, 64)
		late <- time.Since(time.Unix(0, due))
	})()
	all := make([]time.Duration, 300)
	for i := range all {
		due := time.Now().Add(10 * time.Millisecond)
		b.run(func(tx *actors.Tx) error { return timers.Set(tx, "key", due, fmt.Sprint(due.UnixNano())) })
		all[i] = <-late
	}
	slices.Sort(all)
	b.reportMs(all[len(all)*99/100], "p99-ms")
}

// BenchmarkConsumeWorkers has a handler of 1 ms. 64 workers are measured against one, and
// then with 1,000 more, while no more than 64 items are there at a time, against the 64.
func BenchmarkConsumeWorkers(tb *testing.B) {
	items := func(b bench, workers int) func() float64 {
		return func() float64 {
			done := make(chan struct{}, 64)
			defer b.consume(workPool, workers, func(string) {
				time.Sleep(time.Millisecond)
				done <- struct{}{}
			})()
			return rate(time.Second, 64, func() {
				b.run(func(tx *actors.Tx) error { return workPool.Add(tx, "") })
				<-done
			})
		}
	}
	for name, workers := range map[string][2]int{"64": {64, 1}, "1064": {1064, 64}} {
		tb.Run(name, func(tb *testing.B) {
			b := newConsumerBench(tb)
			b.reportRatio(items(b, workers[0]), items(b, workers[1]))
		})
	}
}
