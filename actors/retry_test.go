package actors_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/objects"
	"github.com/commute/commute/protocol"
)

var (
	mapKind      = objects.Maps[string, int]("map")
	relationKind = objects.Relations("relation", func(row [2]int) int { return row[0] })
	setKind      = objects.Sets[int]("set")
	flightKind   = objects.Flights("flight")
	fileKind     = objects.Files("file")
	moreKinds    = actors.WithKinds(mapKind, relationKind, setKind, flightKind, fileKind)
)

// readThenWrite is a read of a number, and a write that makes it one more.
type readThenWrite struct {
	read  func(*actors.Tx) (int, error)
	write func(tx *actors.Tx, n int) error
}

var readsThenWrites = map[string]readThenWrite{
	"map": {
		func(tx *actors.Tx) (int, error) { n, _, err := mapKind.Ref("m").Get(tx, "k"); return n, err },
		func(tx *actors.Tx, n int) error { return mapKind.Ref("m").Put(tx, "k", n) },
	},
	"relation": {
		func(tx *actors.Tx) (int, error) { row, _, err := relationKind.Ref("r").Get(tx, 7); return row[1], err },
		func(tx *actors.Tx, n int) error { return relationKind.Ref("r").Put(tx, [2]int{7, n}) },
	},
	"account": {
		func(tx *actors.Tx) (int, error) { n, err := alice.Balance(tx); return int(n), err },
		func(tx *actors.Tx, _ int) error { return alice.Deposit(tx, 1) },
	},
	"set": {
		func(tx *actors.Tx) (int, error) { return setKind.Ref("s").Len(tx) },
		func(tx *actors.Tx, n int) error { return errOf(setKind.Ref("s").Insert(tx, n)) },
	},
	"flight": {
		func(tx *actors.Tx) (int, error) { return flightKind.Ref("f").SeatsLeft(tx) },
		func(tx *actors.Tx, _ int) error { return errOf(flightKind.Ref("f").AddSeats(tx, 1)) },
	},
	"file": {
		func(tx *actors.Tx) (int, error) { n, err := fileKind.Ref("f").Size(tx); return int(n), err },
		func(tx *actors.Tx, _ int) error { return fileKind.Ref("f").Append(tx, []byte("x")) },
	},
}

func TestW10ClientsThatReadThenWriteNeedTwoTries(t *testing.T) { contend(t, readsThenWrites) }

// What the last attempt wrote says little here, since the next one writes elsewhere.
func TestClientsWhoseKeysDependOnTheirReadsNeedTwoTries(t *testing.T) {
	m := mapKind.Ref("m")
	key := func(n int) string { return fmt.Sprintf("%04d", n) }
	add := func(tx *actors.Tx, n int) error { return m.Put(tx, key(n), n) }
	contend(t, map[string]readThenWrite{
		"the last key": {func(tx *actors.Tx) (int, error) { e, _, err := m.Select().Last(tx); return e.Value, err }, add},
		"the end of a file": {readsThenWrites["file"].read, func(tx *actors.Tx, n int) error {
			return fileKind.Ref("f").Write(tx, int64(n-1), []byte("x"))
		}},
		"a loop of two batches": {func(tx *actors.Tx) (n int, err error) {
			seen := 0
			for e, err := range m.Select().Reverse().All(tx) {
				if n, seen = max(n, e.Value), seen+1; err != nil || seen == 12 {
					return n, err
				}
			}
			return n, nil
		}, add},
	})
}

// They lose while they queue for the key, before they have asked for the write that they would learn from.
func TestRetriesWhoseReadWasInTheWayTakeTurns(t *testing.T) {
	lock := func(tx *actors.Tx) error { return mapKind.Ref("m").Put(tx, "lock", 1) }
	for name, c := range readsThenWrites {
		t.Run(name, func(t *testing.T) {
			bothWays(t, func(r *rig) {
				r.open(journal.Memory(), moreKinds)
				winner := r.begin()
				r.ok(lock(winner))
				var tries atomic.Int64
				fn := func(tx *actors.Tx) error {
					n, err := c.read(tx)
					if tries.Add(1) > 2 {
						time.Sleep(time.Millisecond)
					}
					return errors.Join(err, lock(tx), c.write(tx, n+1))
				}
				r.loseTo(winner, func() error { return c.write(winner, 1) }, fn, fn)
				same(r, "the tries", tries.Load(), 4)
			})
		})
	}
}

// loseTo runs functions that come to wait for the winner, whose write then closes a cycle with each.
func (r *rig) loseTo(winner *actors.Tx, write func() error, fns ...func(*actors.Tx) error) {
	var runs []pending
	for _, fn := range fns {
		runs = append(runs, r.waits(func() error { return r.run(fn) }))
	}
	r.ok(errors.Join(write(), winner.Commit()))
	time.Sleep(time.Second)
	for _, run := range runs {
		r.ok(run.result())
	}
}

func TestRetriesDoNotTakeTurnsAtAKeyThatTheyOnlyRead(t *testing.T) {
	bothWays(t, func(r *rig) {
		r.open(journal.Memory(), moreKinds)
		m, winner := mapKind.Ref("m"), r.begin()
		var arrived, together atomic.Int64
		raise := func(key string) func(*actors.Tx) error {
			_, _, err := m.Get(winner, key)
			r.ok(err)
			tries := 0
			return func(tx *actors.Tx) error {
				rate, _, err := m.Get(tx, "rate")
				if tries++; tries > 1 {
					arrived.Add(1)
					time.Sleep(time.Millisecond)
					together.CompareAndSwap(0, arrived.Load())
				}
				n, _, errGet := m.Get(tx, key)
				return errors.Join(err, errGet, m.Put(tx, key, n+rate))
			}
		}
		r.loseTo(winner, func() error { return errors.Join(m.Put(winner, "a", 1), m.Put(winner, "b", 1)) }, raise("a"), raise("b"))
		same(r, "the retries that held the rate together", together.Load(), 2)
	})
}

// contend runs in a bubble, where time passes only while all sleep, and so counts the holds in a row.
func contend(t *testing.T, cases map[string]readThenWrite) {
	const clients, each, hold = 64, 5, time.Millisecond
	for name, c := range cases {
		t.Run(name, func(t *testing.T) {
			bothWays(t, func(r *rig) {
				r.open(journal.Memory(), moreKinds)
				var tries atomic.Int64
				took := make([]time.Duration, clients*each)
				r.concurrently(clients, func(i int) (err error) {
					for j := 0; j < each && err == nil; j++ {
						start := time.Now()
						err = r.run(func(tx *actors.Tx) error {
							tries.Add(1)
							n, err := c.read(tx)
							time.Sleep(hold)
							return errors.Join(err, c.write(tx, n+1))
						})
						took[i*each+j] = time.Since(start)
					}
					return err
				})
				n, err := c.read(r.begin())
				r.ok(err)
				same(r, "the count", n, clients*each)
				if got := float64(tries.Load()) / (clients * each); got > 2.2 {
					r.Errorf("%.1f tries for a commit", got)
				}
				if slowest := slices.Max(took); slowest > 4*clients*hold {
					r.Errorf("a call waited for %d holds", slowest/hold)
				}
			})
		})
	}
}

// lose makes a Run lose a deadlock over a key, to a winner that stays open. again
// takes the place of its function from the second try on.
func lose(r *rig, ctx context.Context, again func(*actors.Tx) error) (winner *actors.Tx, run pending) {
	r.Helper()
	c, tries := readsThenWrites["map"], 0
	winner = r.begin()
	r.ok(errOf(c.read(winner)))
	run = r.waits(func() error {
		return r.rt.Run(ctx, func(tx *actors.Tx) error {
			if tries++; tries > 1 {
				return again(tx)
			}
			return errors.Join(errOf(c.read(tx)), c.write(tx, 99))
		})
	})
	r.ok(c.write(winner, 1))
	run.stillWaits()
	return winner, run
}

func TestARetryStartsWhenTheWinnerEnds(t *testing.T) {
	for name, end := range map[string]func(*actors.Tx) error{"commit": (*actors.Tx).Commit, "rollback": (*actors.Tx).Rollback} {
		t.Run(name, func(t *testing.T) {
			bothWays(t, func(r *rig) {
				r.open(journal.Memory(), moreKinds)
				winner, run := lose(r, r.Context(), func(*actors.Tx) error { return nil })
				time.Sleep(time.Second)
				run.stillWaits()
				r.ok(errors.Join(end(winner), run.result()))
			})
		})
	}
}

func TestTheWaitForTheWinnerEnds(t *testing.T) {
	never := func(*actors.Tx) error { return errOwn }
	bothWays(t, func(r *rig) {
		r.open(journal.Memory(), moreKinds, actors.WithWaitLimit(time.Second))
		ctx, cancel := context.WithCancel(r.Context())
		winner, run := lose(r, ctx, never)
		cancel()
		r.is(run.result(), context.Canceled)
		r.ok(winner.Rollback())

		winner, run = lose(r, r.Context(), never)
		time.Sleep(time.Second)
		r.is(run.result(), actors.ErrWaitLimit, winner.ID().String())
		r.ok(winner.Rollback())

		_, run = lose(r, r.Context(), never)
		r.ok(r.rt.Close())
		r.is(run.result(), actors.ErrClosed)
	})
}

func TestWhatARetryAnnouncesIsNeverRunOrLogged(t *testing.T) {
	bothWays(t, func(r *rig) {
		store, c := journal.Memory(), readsThenWrites["map"]
		r.open(store, moreKinds)
		done := make(chan struct{})
		winner, run := lose(r, r.Context(), func(tx *actors.Tx) error {
			defer func() { <-done }()
			return errors.Join(errOf(c.read(tx)), alice.Deposit(tx, 1))
		})
		r.ok(winner.Commit())
		synctest.Wait()
		reader := r.waits(func() error { return r.run(func(tx *actors.Tx) error { return errOf(c.read(tx)) }) })
		close(done)
		r.ok(errors.Join(run.result(), reader.result()))
		for range 2 {
			n, err := c.read(r.begin())
			r.ok(err)
			same(r, "the value", n, 1)
			r.open(store, moreKinds)
		}
	})
}

func TestFirstTriesThatOnlyReadNeverWait(t *testing.T) {
	for name, c := range readsThenWrites {
		t.Run(name, func(t *testing.T) {
			bothWays(t, func(r *rig) {
				r.open(journal.Memory(), moreKinds)
				for _, write := range []bool{true, false} { // an earlier Run's lessons are its own
					var all sync.WaitGroup
					all.Add(8)
					r.concurrently(8, func(int) error {
						meet := sync.OnceFunc(func() { all.Done(); all.Wait() })
						return r.run(func(tx *actors.Tx) error {
							n, err := c.read(tx)
							if meet(); write {
								err = errors.Join(err, c.write(tx, n+1))
							}
							return err
						})
					})
				}
			})
		})
	}
}

func TestTryAndStepsRefuseWhatTheyCannotDo(t *testing.T) {
	cell := protocol.NewType[int]("cell")
	swap := protocol.Define(cell, "swap", func(s *int, n int) int { *s, n = n, *s; return n })
	swap.Inverse(func(_, old int) protocol.Call { return swap.With(old) })
	cells := cell.Kind("cell")
	x := cells.Ref("x")
	bothWays(t, func(r *rig) {
		r.open(journal.Memory(), actors.WithKinds(cells))
		holder, other := r.begin(), r.begin()
		r.ok(errOf(swap.Do(holder, x, 1)))
		_, ok, err := swap.Try(other, x, 2)
		r.ok(err)
		same(r, "a Try beside a holder ran", ok, false)
		r.ok(holder.Commit())
		old, ok, err := swap.Try(other, x, 3)
		r.ok(err)
		same(r, "a Try alone gave the holder's value", ok && old == 1, true)
		r.says(x.Steps(other, func(tx protocol.Tx) error { return errOf(swap.Do(tx, cells.Ref("y"), 4)) }), `another object, cell "y"`)
		r.ok(other.Commit())
	})
}
