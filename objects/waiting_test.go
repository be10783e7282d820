package objects_test

import (
	"errors"
	"fmt"
	"math"
	"testing"
	"testing/synctest"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/objects"
	"github.com/commute/commute/protocol"
)

// The cases of this file are each run on every type that they apply to.

type part struct{ ID, Code int }

var (
	wAccounts   = objects.Accounts("account")
	wCounters   = objects.Counters("counter")
	wSets       = objects.Sets[int]("set")
	wMaps       = objects.Maps[int, int]("map")
	wWorkQueues = objects.WorkQueues[int]("work")
	wFlights    = objects.Flights("flight")
	wFiles      = objects.Files("file")
	partsByCode = objects.UniqueBy("code", func(p part) int { return p.Code })
	wRelations  = objects.Relations("relation", func(p part) int { return p.ID }, partsByCode)

	waitingKinds = []protocol.AnyKind{wAccounts, wCounters, wSets, wMaps, wWorkQueues, wFlights, wFiles, wRelations}

	aSet, aMap, aRelation = wSets.Ref("x"), wMaps.Ref("x"), wRelations.Ref("x")
	aFlight, aFile        = wFlights.Ref("x"), wFiles.Ref("x")
)

func forEach[C any](t *testing.T, cases map[string]C, test func(*rig, C)) {
	for name, c := range cases {
		t.Run(name, func(t *testing.T) { bothWays(t, func(r *rig) { test(r, c) }, waitingKinds...) })
	}
}

func in(tx *actors.Tx, fn txFunc) func() error { return func() error { return fn(tx) } }

// lock takes a key of another object, for its transaction alone.
func lock(key int) txFunc {
	return func(tx *actors.Tx) error { return wMaps.Ref("locks").Put(tx, key, int(tx.ID().ID()>>1)) }
}

// holding begins a transaction that has done some things without waiting.
func (r *rig) holding(fns ...txFunc) *actors.Tx {
	r.Helper()
	tx := r.begin()
	for _, fn := range fns {
		r.goesOn(in(tx, fn))
	}
	return tx
}

// supply is something that is given and taken, by amounts if it has them.
type supply struct {
	setup      txFunc
	give, take func(n int64) txFunc
}

var quantities = map[string]supply{
	"account": {
		func(*actors.Tx) error { return nil },
		func(n int64) txFunc { return func(tx *actors.Tx) error { return wAccounts.Ref("x").Deposit(tx, n) } },
		func(n int64) txFunc { return func(tx *actors.Tx) error { return wAccounts.Ref("x").Withdraw(tx, n) } },
	},
	"counter near its top": {
		func(tx *actors.Tx) error { return wCounters.Ref("x").Add(tx, math.MaxInt64) },
		func(n int64) txFunc { return func(tx *actors.Tx) error { return wCounters.Ref("x").Add(tx, -n) } },
		func(n int64) txFunc { return func(tx *actors.Tx) error { return wCounters.Ref("x").Add(tx, n) } },
	},
}

var supplies = map[string]supply{
	"account": quantities["account"],
	"counter": quantities["counter near its top"],
	"work queue": {
		quantities["account"].setup,
		func(int64) txFunc { return func(tx *actors.Tx) error { return wWorkQueues.Ref("x").Add(tx, 1) } },
		func(int64) txFunc {
			return func(tx *actors.Tx) error {
				_, ok, err := wWorkQueues.Ref("x").Take(tx)
				if err == nil && !ok {
					return errors.New("no item")
				}
				return err
			}
		},
	},
	"flight": {
		quantities["account"].setup,
		func(int64) txFunc { return func(tx *actors.Tx) error { return errOf(aFlight.AddSeats(tx, 1)) } },
		func(int64) txFunc { return func(tx *actors.Tx) error { return errOf(aFlight.Reserve(tx, "p")) } },
	},
}

func TestW1AProducerPassesAWaitingConsumer(t *testing.T) {
	forEach(t, supplies, func(r *rig, s supply) {
		r.ok(r.holding(s.setup, s.give(1)).Commit())
		t1 := r.holding(s.take(1))
		second, third := r.waits(in(r.begin(), s.take(1))), r.waits(in(r.begin(), s.take(1)))
		r.ok(errors.Join(t1.Rollback(), second.result()))
		third.stillWaits()
		r.goesOn(func() error { return r.run(s.give(1)) })
		r.ok(third.result())
	})
}

func TestW2ACycleThroughAPasserIsFound(t *testing.T) {
	forEach(t, quantities, func(r *rig, s supply) {
		r.ok(r.holding(s.setup, s.give(100)).Commit())
		r.holding(s.give(1))
		t2, t3 := r.holding(s.take(60)), r.holding(lock(0))
		taking := r.waits(in(t3, s.take(50)))
		t4 := r.holding(s.give(100))
		r.ok(t2.Commit())
		r.is(r.start(in(t4, lock(0))).result(), actors.ErrDeadlock)
		if taking.result() == nil {
			r.Fatal("50 was taken from 41")
		}
	})
}

func TestW3ACycleIsFoundWhateverTheQueuesLength(t *testing.T) {
	type c struct {
		read, count txFunc
		write       func(key int) txFunc
	}
	for _, waiters := range []int{1, 17, 100} {
		forEach(t, map[string]c{
			fmt.Sprint("set ", waiters): {
				func(tx *actors.Tx) error { return errOf(aSet.Contains(tx, 0)) },
				func(tx *actors.Tx) error { return errOf(aSet.Len(tx)) },
				func(key int) txFunc { return func(tx *actors.Tx) error { return errOf(aSet.Insert(tx, key)) } },
			},
			fmt.Sprint("map ", waiters): {
				func(tx *actors.Tx) error { return errOf(collect(aMap.Range(tx, 0, 1))) },
				func(tx *actors.Tx) error { return errOf(collect(aMap.All(tx))) },
				func(key int) txFunc { return func(tx *actors.Tx) error { return aMap.Put(tx, key, 1) } },
			},
		}, func(r *rig, c c) {
			t1 := r.holding(c.read)
			var all []pending
			for range waiters {
				all = append(all, r.waits(func() error { return r.run(c.write(0)) }))
			}
			t3, t2 := r.holding(lock(0)), r.begin()
			all = append(all, r.start(func() error { return errors.Join(c.count(t3), t3.Commit()) }))
			synctest.Wait()
			written := false
			all = append(all, r.start(func() error {
				err := c.write(1)(t2)
				written = true
				return errors.Join(err, lock(0)(t2), t2.Commit())
			}))
			if synctest.Wait(); written && len(all[waiters+1].done) == 0 {
				r.Fatal("T2 has passed T3, and they wait for each other")
			}
			r.ok(t1.Commit())
			for _, p := range all {
				r.ok(p.result())
			}
		})
	}
}

func TestW4ARefusalThatCannotMatterIsOnNoCycle(t *testing.T) {
	forEach(t, quantities, func(r *rig, s supply) {
		r.ok(r.holding(s.setup, s.give(100)).Commit())
		t1 := r.begin()
		r.says(s.take(500)(t1), "cannot")
		t3, t2 := r.holding(s.take(60)), r.holding(lock(0))
		taking, locking := r.waits(in(t2, s.take(50))), r.waits(in(t1, lock(0)))
		r.ok(errors.Join(t3.Rollback(), taking.result(), t2.Commit(), locking.result(), t1.Commit()))
	})
}

func TestW5AWaitingWriteHoldsNoneOfItsSteps(t *testing.T) {
	type c struct{ read, blind, write txFunc }
	putPart := func(id, code int) txFunc {
		return func(tx *actors.Tx) error { return aRelation.Put(tx, part{id, code}) }
	}
	getPart := func(tx *actors.Tx) error { _, _, err := aRelation.Get(tx, 1); return err }
	findPart := func(tx *actors.Tx) error { _, _, err := partsByCode.Get(tx, aRelation, 20); return err }
	put := func(v int) txFunc { return func(tx *actors.Tx) error { return aMap.Put(tx, 1, v) } }
	insert := func(tx *actors.Tx) error { return errOf(aSet.Insert(tx, 1)) }
	forEach(t, map[string]c{
		"relation get":    {getPart, putPart(1, 20), putPart(1, 30)},
		"relation delete": {getPart, func(tx *actors.Tx) error { return errOf(aRelation.Delete(tx, 1)) }, putPart(1, 30)},
		"relation len":    {func(tx *actors.Tx) error { return errOf(aRelation.Len(tx)) }, putPart(2, 20), putPart(2, 30)},
		"relation loop":   {func(tx *actors.Tx) error { return errOf(collect(aRelation.All(tx))) }, putPart(1, 20), putPart(1, 30)},
		"unique key":      {findPart, putPart(2, 20), putPart(2, 20)},
		"map len":         {func(tx *actors.Tx) error { return errOf(aMap.Len(tx)) }, put(1), put(2)},
		"set len":         {func(tx *actors.Tx) error { return errOf(aSet.Len(tx)) }, insert, insert},
	}, func(r *rig, c c) {
		r.ok(r.run(putPart(1, 10)))
		t1, t2 := r.holding(c.read), r.begin()
		blind := r.waits(in(t2, c.blind))
		r.goesOn(in(t1, c.write))
		r.ok(errors.Join(t1.Commit(), blind.result(), t2.Commit()))
	})
}

func TestW6AWriterIsPassedAFewTimesAtMost(t *testing.T) {
	type c struct {
		read, write txFunc
		lock        func(int) txFunc
	}
	get := func(tx *actors.Tx) error { _, _, err := aMap.Get(tx, 0); return err }
	put := func(key int) txFunc { return func(tx *actors.Tx) error { return aMap.Put(tx, key, 1) } }
	write := func(at int) txFunc {
		return func(tx *actors.Tx) error { return aFile.Write(tx, int64(at), []byte("x")) }
	}
	forEach(t, map[string]c{
		"one map":  {get, put(0), put},
		"two maps": {get, put(0), lock},
		"file":     {func(tx *actors.Tx) error { return errOf(aFile.Read(tx, 0, 1)) }, write(0), write},
		"account":  {func(tx *actors.Tx) error { return errOf(wAccounts.Ref("x").Balance(tx)) }, quantities["account"].give(1), lock},
	}, func(r *rig, c c) {
		r.ok(r.run(write(100)))
		reader := r.holding(c.read)
		writer := r.waits(in(r.begin(), c.write))
		for passes := 0; len(writer.done) == 0; passes++ {
			if passes > 5 {
				r.Fatal("the writer is passed again and again")
			}
			next := r.holding(c.lock(passes + 1))
			locking := r.waits(in(reader, c.lock(passes+1)))
			if err := r.start(in(next, c.read)).result(); passes == 0 {
				r.ok(err) // only the order of the queue makes this cycle
			} else if err != nil {
				r.is(err, actors.ErrDeadlock)
			}
			r.ok(reader.Rollback())
			_ = locking.result() // it has the lock, or was rolled back while it waited
			reader = next
		}
		r.ok(writer.result())
	})
}

func TestAWholeReadHoldsUpOnlyWritesThatChangeIt(t *testing.T) {
	forEach(t, map[string]txFunc{
		"len": func(tx *actors.Tx) error { return errors.Join(errOf(aSet.Len(tx)), errOf(aMap.Len(tx))) },
		"loop": func(tx *actors.Tx) error {
			return errors.Join(errOf(collect(aSet.All(tx))), errOf(collect(aMap.All(tx))))
		},
	}, func(r *rig, read txFunc) {
		r.ok(r.run(func(tx *actors.Tx) error { return errors.Join(errOf(aSet.Insert(tx, 1)), aMap.Put(tx, 1, 1)) }))
		reader := r.holding(read)
		results := make([]bool, 8)
		var inserts []pending
		for i := range results {
			tx := r.begin()
			inserts = append(inserts, r.waits(func() (err error) {
				results[i], err = aSet.Insert(tx, 2)
				return errors.Join(err, tx.Commit())
			}))
		}
		r.goesOn(func() error {
			return r.run(func(tx *actors.Tx) error {
				added, err1 := aSet.Insert(tx, 1)
				found, err2 := aSet.Delete(tx, 3)
				bound, err3 := aMap.Delete(tx, 3)
				if added || found || bound {
					return errors.New("something changed")
				}
				return errors.Join(err1, err2, err3)
			})
		})
		r.ok(reader.Commit())
		for i, p := range inserts {
			r.ok(p.result())
			same(r, fmt.Sprint("insert ", i), results[i], i == 0)
		}
	})
}
