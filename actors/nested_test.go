package actors_test

import (
	"context"
	"errors"
	"runtime"
	"strings"
	"testing"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/objects"
	"github.com/commute/commute/protocol"
)

// failChild runs fn, which must succeed, in a child that then fails.
func (r *rig) failChild(tx *actors.Tx, fn func(*actors.Tx) error) {
	r.Helper()
	err := tx.Nested(func(tx *actors.Tx) error {
		r.ok(fn(tx))
		return errOwn
	})
	same(r, "the child's error", err, errOwn)
}

func TestFailedChildIsUndoneAtOnceAndStillBlocks(t *testing.T) {
	bothWays(t, func(r *rig) {
		d := openDiary(r, journal.Memory())
		tx := d.begin("write:a { write:b write:c { on:y write:d } fail }")
		d.ran("a b c d -d -c -b")
		r.ok(d.follow(tx, "read:/a { on:z read:/ fail }"))
		afterWrite := r.waits(func() error { return r.run(func(tx *actors.Tx) error { return d.follow(tx, "on:y read:/") }) })
		afterRead := r.waits(d.begin("on:z add:e").Commit)
		r.ok(errors.Join(tx.Commit(), afterWrite.result(), afterRead.result()))
		d.commit("read:/a on:y read:/ on:z read:/e")
	})
}

func TestFailedChildWritesNothing(t *testing.T) {
	bothJournals(t, func(r *rig, store *gatedStore) {
		d := openDiary(r, store)
		before := len(store.written())
		d.commit("{ write:a { title:T } add:b fail }")
		same(r, "writes", len(store.written()), before)
	})
}

func TestFailedChildIsNoSourceOfDeductions(t *testing.T) {
	bothWays(t, func(r *rig) {
		p := openProbe(r, false)
		tx := r.begin()
		r.failChild(tx, func(tx *actors.Tx) error {
			r.ok(errOf(p.add.Do(tx, p.ref, 5)))
			p.hasSum(r, tx, 5)
			return nil
		})
		p.hasSum(r, tx, 0)
		r.ok(tx.Commit())

		tx = r.begin()
		r.failChild(tx, func(tx *actors.Tx) error { return errOf(p.read.Do(tx, p.ref, protocol.None{})) })
		reads := p.reads.Load()
		p.hasSum(r, tx, 0)
		same(r, "executed reads", p.reads.Load(), reads+1)
	})
}

func TestOnlySurvivingLevelsRunTheirHooks(t *testing.T) {
	bothWays(t, func(r *rig) {
		ran := ""
		hook := func(name string) func(*actors.Tx) error {
			return func(tx *actors.Tx) error {
				tx.OnCommit(func() { ran += name })
				return nil
			}
		}
		tx := r.begin()
		r.ok(hook("a")(tx))
		r.failChild(tx, func(tx *actors.Tx) error { return errors.Join(hook("X")(tx), tx.Nested(hook("Y"))) })
		r.ok(tx.Nested(func(tx *actors.Tx) error {
			r.failChild(tx, hook("Z"))
			return errors.Join(hook("b")(tx), tx.Nested(hook("c")), hook("d")(tx))
		}))
		r.ok(hook("e")(tx))
		same(r, "hooks before the commit", ran, "")
		r.ok(tx.Commit())
		r.is(r.run(func(tx *actors.Tx) error { return errors.Join(tx.Nested(hook("W")), errOwn) }), errOwn)
		same(r, "hooks", ran, "abcde")
	})
}

func TestPanicAndGoexitInAChildUndoOnlyTheChild(t *testing.T) {
	bothWays(t, func(r *rig) {
		d := openDiary(r, journal.Memory())
		tx := d.begin("add:a")
		for want, leave := range map[error]func(){errOwn: func() { panic(errOwn) }, nil: runtime.Goexit} {
			left := make(chan error)
			go func() {
				defer func() { err, _ := recover().(error); left <- err }()
				r.Error("Nested returned", tx.Nested(func(tx *actors.Tx) error {
					tx.OnCommit(func() { r.Error("a hook ran") })
					return errors.Join(d.follow(tx, "write:b add:c"), tx.Nested(func(tx *actors.Tx) error {
						defer leave()
						return d.follow(tx, "title:T write:d add:e")
					}))
				}))
			}()
			r.is(<-left, want)
		}
		r.ok(d.follow(tx, "write:f"))
		r.ok(tx.Commit())
		d.commit("read:/af")
	})
}

func TestDeadlockInAChildRejectsTheWholeTransaction(t *testing.T) {
	bothWays(t, func(r *rig) {
		d := openDiary(r, journal.Memory())
		older, younger := d.begin("write:a"), d.begin("on:y write:b")
		p := r.waits(func() error { return d.follow(older, "on:y write:c") })
		r.is(younger.Nested(func(tx *actors.Tx) error {
			r.is(d.follow(tx, "write:d"), actors.ErrDeadlock)
			return nil // ignoring it saves nothing
		}), actors.ErrDeadlock)
		r.is(younger.Commit(), actors.ErrDeadlock)
		r.ok(errors.Join(p.result(), older.Commit()))
		d.commit("read:/a on:y read:/c")
	})
}

func TestFailedChildKeepsItsReservation(t *testing.T) {
	bothWays(t, func(r *rig) {
		withdraw := func(n int64) func(*actors.Tx) error {
			return func(tx *actors.Tx) error { return alice.Withdraw(tx, n) }
		}
		r.ok(r.run(deposit(alice, 100)))
		tx := r.begin()
		r.failChild(tx, withdraw(80))
		r.ok(r.start(func() error { return r.run(withdraw(20)) }).result())
		p := r.waits(func() error { return r.run(withdraw(1)) })
		r.ok(alice.Withdraw(tx, 79)) // its own reservation is the parent's to use
		r.ok(errors.Join(tx.Commit(), p.result()))

		// The deposit is gone, and the refusal that counted on it is still held.
		tx = r.begin()
		r.failChild(tx, func(tx *actors.Tx) error {
			r.ok(alice.Deposit(tx, 50))
			r.is(alice.Withdraw(tx, 60), objects.ErrInsufficient)
			return nil
		})
		r.is(alice.Withdraw(tx, 50), objects.ErrInsufficient)
		r.ok(r.start(func() error { return r.run(deposit(alice, 9)) }).result())
		p = r.waits(func() error { return r.run(deposit(alice, 1)) })
		r.ok(errors.Join(tx.Commit(), p.result()))
		r.hasBalance(alice, 10)
	})
}

func TestOnlyTheInnermostLevelWorks(t *testing.T) {
	bothWays(t, func(r *rig) {
		tx := r.begin()
		var leaked *actors.Tx
		r.says(tx.Nested(nil), "nil")
		r.ok(tx.Nested(func(child *actors.Tx) error {
			leaked = child
			r.says(alice.Deposit(tx, 100), "a nested transaction is open")
			r.says(tx.Nested(deposit(alice, 100)), "a nested transaction is open")
			r.says(child.Commit(), "when its function returns")
			r.says(child.Rollback(), "when its function returns")
			return alice.Deposit(child, 1)
		}))
		r.is(alice.Deposit(leaked, 100), actors.ErrTxDone)
		r.is(leaked.Nested(deposit(alice, 100)), actors.ErrTxDone)
		r.ok(tx.Commit())

		tx = r.begin()
		r.is(tx.Nested(func(child *actors.Tx) error {
			r.ok(alice.Deposit(child, 100))
			r.says(tx.Commit(), "a nested transaction is open")
			return nil
		}), actors.ErrTxDone)
		r.hasBalance(alice, 1)
	})
}

func TestNestingHasALimit(t *testing.T) {
	bothWays(t, func(r *rig) {
		d := openDiary(r, journal.Memory())
		d.commit(strings.Repeat("{ ", 100) + "write:a")
		tx := d.begin("write:b")
		r.is(d.follow(tx, strings.Repeat("{ ", 101)), actors.ErrTooLarge, "100 levels")
		r.is(tx.Commit(), actors.ErrTooLarge)
		d.commit("read:/a")
	})
}

func TestRejectDuringAChildsUndoRunsEachInverseOnce(t *testing.T) {
	bothWays(t, func(r *rig) {
		d := openDiary(r, journal.Memory())
		ctx, cancel := context.WithCancel(r.Context())
		p := r.waits(func() error {
			return r.rt.Run(ctx, func(tx *actors.Tx) error {
				return d.follow(tx, "title:T add:a { on:y write:b on:x title:slow write:c fail }")
			})
		})
		d.ran("T b slow a c -c")
		cancel()
		p.stillWaits()
		d.ran("-b")
		<-d.resume
		r.is(p.result(), context.Canceled)
		d.ran("-slow -a -T")
		d.commit("read:/ on:y read:/")
	})
}

// A slow addition keeps the object busy while a checkpoint falls due, so that it
// is taken when the child's inverses have been handed over and have not run.
func TestCheckpointDuringAChildsUndo(t *testing.T) {
	bothJournals(t, func(r *rig, store *gatedStore) {
		p := openProbe(r, false)
		r.open(store, actors.WithKinds(p.kind), checkpointEarly)
		parent, busy, committer := r.begin(), r.begin(), r.begin()
		r.ok(errOf(p.add.Do(parent, p.ref, 1)))
		r.ok(errOf(p.add.Do(committer, p.ref, 2)))
		fail := make(chan error)
		child := r.waits(func() error {
			return parent.Nested(func(tx *actors.Tx) error { return errors.Join(errOf(p.add.Do(tx, p.ref, 4)), <-fail) })
		})
		addition := r.waits(func() error { return p.addSlowly(busy) })
		fail <- errOwn
		child.stillWaits()
		r.ok(committer.Commit())
		before := len(store.written())
		<-p.resume
		r.ok(addition.result())
		r.is(child.result(), errOwn)
		whileOpen := store.written()
		same(r, "checkpoints", len(whileOpen)-before, 1)
		r.ok(errors.Join(busy.Rollback(), parent.Commit()))
		all := store.written()

		for n := before; n <= len(all); n++ {
			r.open(afterCrash(r, all[:n]), actors.WithKinds(p.kind))
			if n <= len(whileOpen) {
				p.hasSum(r, r.begin(), 2)
			} else {
				p.hasSum(r, r.begin(), 3)
			}
		}
	})
}

// The checkpoint holds the child's work, and the parent's deferred operation under it.
func TestCheckpointBeforeAChildsUndo(t *testing.T) {
	bothJournals(t, func(r *rig, store *gatedStore) {
		d := openDiary(r, store, checkpointEarly)
		committer, parent := d.begin("title:T"), d.begin("write:a add:b")
		before := len(store.written())
		r.failChild(parent, func(tx *actors.Tx) error {
			r.ok(d.follow(tx, "add:c write:d"))
			r.ok(committer.Commit())
			same(r, "a commit and a checkpoint", len(store.written())-before, 2)
			return d.follow(tx, "write:e")
		})
		whileOpen := store.written()
		r.ok(parent.Commit())
		all := store.written()

		for n := before + 1; n <= len(all); n++ {
			if d.reopen(afterCrash(r, all[:n])); n <= len(whileOpen) {
				d.commit("read:T/")
			} else {
				d.commit("read:T/ab")
			}
		}
	})
}
