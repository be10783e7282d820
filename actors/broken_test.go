package actors_test

import (
	"errors"
	"iter"
	"runtime"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/protocol"
)

// fragile is a type that fails, once, at the place that a test arms.
type fragile struct {
	kind             protocol.Kind[tally]
	ref, other       protocol.Ref[tally]
	add, hold        *protocol.Op[tally, int64, protocol.None]
	read, peek, scan *protocol.Op[tally, protocol.None, int64]
	request          *protocol.Request[tally, int64, protocol.None]
	armed            atomic.Value // the name of a place
	fail             func()
	resume           chan struct{} // ends the executions of hold
	r                *rig
	store            *gatedStore
}

func boom() { panic("boom") }

func (f *fragile) trip(place string) {
	if f.armed.CompareAndSwap(place, "") {
		f.fail()
	}
}

func (f *fragile) arm(place string, fail func()) {
	synctest.Wait()
	f.fail = fail
	f.armed.Store(place)
}

func (f *fragile) hasTripped() {
	f.r.Helper()
	synctest.Wait()
	same(f.r, "the place that is still armed", f.armed.Load().(string), "")
}

func openFragile(r *rig, store *gatedStore, options ...actors.Option) *fragile {
	type none = protocol.None
	f := &fragile{r: r, store: store, resume: make(chan struct{})}
	t := protocol.NewType[tally]("fragile")
	t.Concurrent()
	protocol.Store(t, func(s *tally) iter.Seq[int64] {
		f.trip("parts")
		sum := s.sum.Load()
		return func(yield func(int64) bool) { f.trip("sequence of parts"); yield(sum) }
	}, func(s *tally, sum int64) { f.trip("adding a part"); s.sum.Store(sum) })

	change := func(name, place string, sign int64) *protocol.Op[tally, int64, none] {
		return protocol.Define(t, name, func(s *tally, n int64) none {
			s.sum.Add(sign*n + 1e6) // what a failure leaves half done
			f.trip(place)
			s.sum.Add(-1e6)
			return none{}
		}).Short()
	}
	undo := change("undo", "inverse", -1).InverseOnly()
	inverse := func(n int64, _ none) protocol.Call { f.trip("choice of inverse"); return undo.With(n) }
	f.add = change("add", "operation", 1).Inverse(inverse)
	f.hold = protocol.Define(t, "hold", func(s *tally, n int64) none {
		select {
		case <-f.resume:
		case <-r.Context().Done():
		}
		s.sum.Add(n)
		return none{}
	}).Inverse(inverse)
	f.read = protocol.Define(t, "read", func(s *tally, _ none) int64 { return s.sum.Load() }).Short().ReadOnly()
	f.peek = protocol.Define(t, "peek", func(*tally, none) int64 { return 0 }).Short().ReadOnly()
	f.scan = protocol.Define(t, "scan", func(*tally, none) int64 { return 0 }).Short().ReadOnly().
		Trim(func(n int64) int64 { f.trip("Trim"); return n }).
		Merge(func(none, int64, none, int64) (int64, bool) { f.trip("Merge"); return 0, true })

	protocol.Key(f.add, func(int64) int { f.trip("Key"); return 0 })
	protocol.CommuteIn(f.add, f.add, func(_, _ int64) bool { f.trip("CommuteIn"); return true })
	protocol.CommuteOut(f.add, f.peek, func(int64, none, none) bool { f.trip("CommuteOut"); return true })
	protocol.Deduce(f.peek, f.peek, func(none, int64, none) (int64, bool) { f.trip("Deduce"); return 0, true })
	protocol.Commute(f.hold, f.add)
	protocol.Commute(f.hold, f.peek)
	protocol.Commute(f.hold, f.scan)
	protocol.Commute(f.add, f.scan)

	data := protocol.Keep(t, func(*tally) int { f.trip("start"); return 0 }, func(_, _ *int) { f.trip("end") })
	protocol.Track(data, f.add, func(_, _ *int, _ int64) { f.trip("Track") })
	protocol.Track(data, undo, func(_, _ *int, _ int64) { f.trip("Track of an inverse") })
	f.request = protocol.Choose(data, "request", func(_, _ *int, n int64) protocol.Choice[none] {
		if f.trip("Choose"); n == 0 {
			return protocol.WaitFor[none](func(*int) bool { f.trip("WaitFor"); return true })
		}
		return protocol.Grant(f.add, n)
	})
	f.kind = t.Kind("fragile")
	f.ref, f.other = f.kind.Ref("it"), f.kind.Ref("other")
	r.open(store, append(options, actors.WithKinds(f.kind))...)
	return f
}

func (f *fragile) adding(n int64) func(*actors.Tx) error {
	return func(tx *actors.Tx) error { return errOf(f.add.Do(tx, f.ref, n)) }
}

func (f *fragile) twice(op *protocol.Op[tally, protocol.None, int64], tx *actors.Tx) error {
	return errors.Join(errOf(op.Do(tx, f.ref, protocol.None{})), errOf(op.Do(tx, f.ref, protocol.None{})))
}

func (f *fragile) sum(of protocol.Ref[tally]) (sum int64, err error) {
	err = f.r.run(func(tx *actors.Tx) (err error) {
		sum, err = f.read.Do(tx, of, protocol.None{})
		return err
	})
	return sum, err
}

func (f *fragile) hasSum(of protocol.Ref[tally], want int64) {
	f.r.Helper()
	sum, err := f.sum(of)
	f.r.ok(err)
	same(f.r, "sum", sum, want)
}

func (f *fragile) reopen() { f.r.open(f.store, actors.WithKinds(f.kind)) }

func TestBrokenTypeHarmsOnlyTheOpenTransactions(t *testing.T) {
	add := func(f *fragile, tx *actors.Tx) error { return f.adding(64)(tx) }
	peek := func(f *fragile, tx *actors.Tx) error { return f.twice(f.peek, tx) }
	scan := func(f *fragile, tx *actors.Tx) error { return f.twice(f.scan, tx) }
	rollback := func(_ *fragile, tx *actors.Tx) error { return tx.Rollback() }
	failChild := func(f *fragile, tx *actors.Tx) error {
		return tx.Nested(func(tx *actors.Tx) error { return errors.Join(add(f, tx), errOwn) })
	}
	for _, c := range []struct {
		place, during string
		provoke       func(*fragile, *actors.Tx) error
		onWorker      bool
	}{
		{"operation", "", add, true},
		{"inverse", "rollback", rollback, true},
		{"inverse", "child", failChild, true},
		{"choice of inverse", "", add, false},
		{"Key", "", add, false},
		{"CommuteIn", "", add, false},
		{"CommuteOut", "", peek, false},
		{"Deduce", "", peek, false},
		{"Trim", "", scan, false},
		{"Merge", "", scan, false},
		{"Choose", "", func(f *fragile, tx *actors.Tx) error { return errOf(f.request.Do(tx, f.ref, 64)) }, false},
		{"WaitFor", "", func(f *fragile, tx *actors.Tx) error { return errOf(f.request.Do(tx, f.ref, 0)) }, false},
		{"Track", "", add, false},
		{"Track of an inverse", "rollback", rollback, false},
		{"Track of an inverse", "child", failChild, false},
		{"end", "rollback", rollback, false},
	} {
		t.Run(c.place+" "+c.during, func(t *testing.T) {
			test := func(r *rig, f *fragile, fail func(), cause string) {
				err := breakAmongBystanders(r, f, cause, func(tx *actors.Tx) error {
					f.fail = fail
					f.armed.Store(c.place)
					return c.provoke(f, tx)
				})
				if c.during == "rollback" {
					r.ok(err)
				} else {
					r.says(err, cause)
				}
			}
			bothJournals(t, func(r *rig, store *gatedStore) { test(r, openFragile(r, store), boom, "boom") })
			if c.onWorker {
				bothJournals(t, func(r *rig, store *gatedStore) {
					test(r, openFragile(r, store, actors.WithWorkersOnly()), runtime.Goexit, "Goexit")
				})
			}
		})
	}
}

// breakAmongBystanders has a transaction break an object while others are at
// every stage of their lives, and returns what that transaction was told.
func breakAmongBystanders(r *rig, f *fragile, cause string, provoke func(*actors.Tx) error) error {
	r.ok(r.run(f.adding(1)))
	sync := f.store.hold(r)
	// It has released the object, or is still committing, as the journal allows.
	unsynced := r.waits(func() error { return r.run(f.adding(2)) })
	culprit, idle, executing, blocked, elsewhere := r.begin(), r.begin(), r.begin(), r.begin(), r.begin()
	r.ok(errors.Join(f.adding(4)(culprit), f.adding(8)(idle), alice.Deposit(idle, 100)))
	r.ok(errors.Join(errOf(f.add.Do(elsewhere, f.other, 16)), alice.Deposit(elsewhere, 5)))
	execution := r.waits(func() error { return errOf(f.hold.Do(executing, f.ref, 32)) })
	wait := r.waits(func() error { return errOf(f.read.Do(blocked, f.ref, protocol.None{})) })

	provoked := r.start(func() error { return provoke(culprit) })
	f.hasTripped()
	r.says(wait.result(), cause)
	r.says(execution.result(), cause)
	var seen int64
	newcomer := r.waits(func() (err error) { seen, err = f.sum(f.ref); return err })
	close(f.resume)
	newcomer.stillWaits()
	sync()
	r.ok(errors.Join(unsynced.result(), newcomer.result(), elsewhere.Commit()))
	same(r, "the sum after the rebuild", seen, 3)
	r.is(idle.Commit(), actors.ErrTxDone, cause, `fragile "it"`)
	r.is(culprit.Commit(), actors.ErrTxDone)
	told := provoked.result()

	r.ok(r.run(f.adding(128)))
	for range 2 {
		f.hasSum(f.ref, 131)
		f.hasSum(f.other, 16)
		r.hasBalance(alice, 5)
		f.reopen()
	}
	return told
}

func TestCommitOutlivesAPanicInItsRelease(t *testing.T) {
	for _, place := range []string{"end", "CommuteIn"} {
		bothJournals(t, func(r *rig, store *gatedStore) {
			f := openFragile(r, store)
			committer, idle, reader := r.begin(), r.begin(), r.begin()
			r.ok(errors.Join(f.adding(1)(committer), alice.Deposit(committer, 5), f.adding(2)(idle)))
			// Only the committer holds this one up, so the release asks the tables.
			r.ok(errOf(f.peek.Do(committer, f.ref, protocol.None{})))
			wait := r.waits(func() error { return f.adding(4)(reader) })
			f.arm(place, boom)
			r.ok(committer.Commit())
			f.hasTripped()
			r.says(wait.result(), "boom")
			r.is(idle.Commit(), actors.ErrTxDone, "boom")
			f.hasSum(f.ref, 1)
			r.hasBalance(alice, 5)
		})
	}
}

func TestPanicValueIsNotTakenForAnOutcome(t *testing.T) {
	bothJournals(t, func(r *rig, store *gatedStore) {
		f := openFragile(r, store)
		for _, value := range []error{actors.ErrOutcomeUnknown, actors.ErrDeadlock} {
			idle := r.begin()
			r.ok(f.adding(1)(idle))
			f.arm("operation", func() { panic(value) })
			for _, err := range []error{r.run(f.adding(2)), idle.Commit()} {
				r.says(err, value.Error())
				same(r, "wraps the value", errors.Is(err, value), false)
			}
		}
		f.hasSum(f.ref, 0)
	})
}

func TestBrokenCheckpointHarmsNobody(t *testing.T) {
	for _, c := range []struct {
		place string
		fail  func()
	}{{"parts", boom}, {"sequence of parts", boom}, {"sequence of parts", runtime.Goexit}} {
		bothJournals(t, func(r *rig, store *gatedStore) {
			f := openFragile(r, store, checkpointEarly)
			open := r.begin()
			r.ok(f.adding(1)(open))
			f.arm(c.place, c.fail)
			r.ok(r.run(f.adding(2)))
			f.hasTripped()
			r.ok(open.Commit())
			f.hasSum(f.ref, 3)
			f.reopen()
			f.hasSum(f.ref, 3)
		})
		// A rebuild must wait for the commit that the failed checkpoint covered.
		bothWays(t, func(r *rig) {
			f := openFragile(r, newGatedStore(true), checkpointEarly)
			f.arm(c.place, c.fail)
			sync := f.store.hold(r)
			unsynced := r.waits(func() error { return r.run(f.adding(2)) })
			f.hasTripped()
			f.arm("operation", boom)
			r.says(f.adding(4)(r.begin()), "boom")
			var seen int64
			newcomer := r.waits(func() (err error) { seen, err = f.sum(f.ref); return err })
			sync()
			r.ok(errors.Join(unsynced.result(), newcomer.result()))
			same(r, "the sum after the rebuild", seen, 2)
		})
	}
}

func TestBrokenRecoveryFailsOnlyThoseWhoWaitForIt(t *testing.T) {
	for _, place := range []string{"adding a part", "inverse", "operation", "choice of inverse", "start"} {
		for cause, fail := range map[string]func(){"boom": boom, "Goexit": runtime.Goexit} {
			bothWays(t, func(r *rig) {
				f := openFragile(r, newGatedStore(true), checkpointEarly)
				r.ok(f.adding(1)(r.begin())) // it stays open, as an undo record
				r.ok(r.run(f.adding(2)))
				f.store.written()
				r.ok(r.run(f.adding(4)))
				r.open(afterCrash(r, f.store.written()[:3]), actors.WithKinds(f.kind))

				f.arm(place, fail)
				tx := r.begin()
				r.ok(alice.Deposit(tx, 5))
				r.says(r.start(func() error { return f.adding(8)(tx) }).result(), cause)
				r.is(tx.Commit(), actors.ErrTxDone, `fragile "it" cannot be loaded`)
				r.hasBalance(alice, 0)
				f.hasSum(f.ref, 6)
			})
		}
	}
}

func TestCloseWhileAnObjectIsBroken(t *testing.T) {
	bothJournals(t, func(r *rig, store *gatedStore) {
		f := openFragile(r, store)
		sync := store.hold(r)
		unsynced := r.waits(func() error { return r.run(f.adding(1)) })
		f.arm("operation", boom)
		r.says(f.adding(2)(r.begin()), "boom")
		newcomer := r.waits(func() error { return r.run(f.adding(4)) })
		closing := r.waits(r.rt.Close)
		sync()
		r.is(newcomer.result(), actors.ErrClosed)
		r.ok(errors.Join(unsynced.result(), closing.result()))
		f.reopen()
		f.hasSum(f.ref, 1)
	})
}
