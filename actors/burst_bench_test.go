package actors_test

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/objects"
)

var (
	byNumber = objects.UniqueBy("number", func(row [2]int) int { return row[1] })
	rowKind  = objects.Relations("rows", func(row [2]int) int { return row[0] }, byNumber)
	rows     = rowKind.Ref("r")
)

// bursts are transactions that read a number, and then write what follows from it. i is their own number.
var bursts = map[string]struct {
	read  func(tx *actors.Tx, round int) (int, error)
	write func(tx *actors.Tx, n, i int) error
}{
	"a map's size": {
		func(tx *actors.Tx, _ int) (int, error) { return numbers.Len(tx) },
		func(tx *actors.Tx, n, i int) error { return numbers.Put(tx, n, i) },
	},
	"a map's last key": {
		func(tx *actors.Tx, _ int) (int, error) { e, _, err := numbers.Select().Last(tx); return e.Key, err },
		func(tx *actors.Tx, n, i int) error { return numbers.Put(tx, n+1, i) },
	},
	"a map's key": {
		func(tx *actors.Tx, _ int) (int, error) { n, _, err := numbers.Get(tx, 0); return n, err },
		func(tx *actors.Tx, n, _ int) error { return numbers.Put(tx, 0, n+1) },
	},
	"a map's size, and then its key for update": {
		func(tx *actors.Tx, _ int) (int, error) { return numbers.Len(tx) },
		func(tx *actors.Tx, n, i int) error {
			return numbers.Update(tx, n, func(v *int, _ bool) error { *v = i; return nil })
		},
	},
	"a balance, and then another object": {
		func(tx *actors.Tx, _ int) (int, error) { return 0, errOf(alice.Balance(tx)) },
		func(tx *actors.Tx, _, i int) error { return errors.Join(numbers.Put(tx, 0, i), alice.Deposit(tx, 1)) },
	},
	"a map's key, and then another": {
		func(tx *actors.Tx, _ int) (int, error) { n, _, err := numbers.Get(tx, 0); return n, err },
		func(tx *actors.Tx, n, i int) error {
			return errors.Join(numbers.Put(tx, 1, i), numbers.Put(tx, 0, n+1))
		},
	},
	"a map's key, and then another that it reads first": {
		func(tx *actors.Tx, _ int) (int, error) { n, _, err := numbers.Get(tx, 0); return n, err },
		func(tx *actors.Tx, n, _ int) error {
			other, _, err := numbers.Get(tx, 1)
			return errors.Join(err, numbers.Put(tx, 1, other+1), numbers.Put(tx, 0, n+1))
		},
	},
	"a set's size": {
		func(tx *actors.Tx, _ int) (int, error) { return setKind.Ref("s").Len(tx) },
		func(tx *actors.Tx, n, _ int) error { return errOf(setKind.Ref("s").Insert(tx, n)) },
	},
	"a relation's size": {
		func(tx *actors.Tx, _ int) (int, error) { return rows.Len(tx) },
		func(tx *actors.Tx, n, i int) error { return rows.Put(tx, [2]int{n, i}) },
	},
	"a relation's last key": {
		func(tx *actors.Tx, _ int) (int, error) { row, _, err := rows.Select().Last(tx); return row[0], err },
		func(tx *actors.Tx, n, i int) error { return rows.Put(tx, [2]int{n + 1, i}) },
	},
	"a relation's unique key": {
		func(tx *actors.Tx, round int) (int, error) {
			_, found, err := byNumber.Get(tx, rows, round)
			if found {
				return -1, err
			}
			return round, err
		},
		func(tx *actors.Tx, n, i int) error {
			if n < 0 {
				return nil
			}
			return rows.Insert(tx, [2]int{i, n})
		},
	},
	"a work queue's item": {
		func(tx *actors.Tx, _ int) (int, error) { n, _, err := jobKind.Ref("q").Peek(tx); return n, err },
		func(tx *actors.Tx, _, i int) error {
			_, _, err := jobKind.Ref("q").Take(tx)
			return errors.Join(err, jobKind.Ref("q").Add(tx, i))
		},
	},
}

// BenchmarkBurst has all its clients read before any of them writes, so that all but one lose a deadlock.
func BenchmarkBurst(b *testing.B) {
	for _, name := range slices.Sorted(maps.Keys(bursts)) {
		for _, clients := range []int{64, 4096} {
			b.Run(fmt.Sprintf("%s/clients=%d", name, clients), func(b *testing.B) {
				r, work := newBench(b), bursts[name]
				r.run(func(tx *actors.Tx) error { return jobKind.Ref("q").Add(tx, -1) })
				var calls atomic.Int64
				rounds := max(1, b.N/clients)
				b.ResetTimer()
				for round := range rounds {
					var read, done sync.WaitGroup
					read.Add(clients)
					for i := range clients {
						allHaveRead := sync.OnceFunc(func() { read.Done(); read.Wait() })
						done.Go(func() {
							r.run(func(tx *actors.Tx) error {
								calls.Add(1)
								n, err := work.read(tx, round)
								allHaveRead()
								return errors.Join(err, work.write(tx, n, round*clients+i))
							})
						})
					}
					done.Wait()
				}
				b.ReportMetric(float64(b.Elapsed())/float64(rounds*clients), "ns/op")
				b.ReportMetric(float64(calls.Load())/float64(rounds*clients), "calls/commit")
			})
		}
	}
}
