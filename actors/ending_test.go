package actors_test

import (
	"context"
	"errors"
	"runtime"
	"sync/atomic"
	"testing"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/objects"
)

func TestT6PanicAndGoexitRollBack(t *testing.T) {
	bothWays(t, func(r *rig) {
		for want, leave := range map[any]func(){"boom": func() { panic("boom") }, nil: runtime.Goexit} {
			recovered := make(chan any)
			go func() {
				defer func() { recovered <- recover() }()
				err := r.run(func(tx *actors.Tx) error {
					defer leave()
					return alice.Deposit(tx, 1)
				})
				r.Errorf("Run returned %v", err)
			}()
			same(r, "recovered", <-recovered, want)
			r.hasBalance(alice, 0)
		}
	})
}

func TestT8OwnErrorRollsBackWithoutRetry(t *testing.T) {
	bothWays(t, func(r *rig) {
		// The last is another transaction's deadlock, which is no reason to retry.
		for _, want := range []error{errOwn, objects.ErrInsufficient, actors.ErrDeadlock} {
			tries := 0
			r.is(r.run(func(tx *actors.Tx) error {
				tries++
				same(r, "tries", tries, 1)
				r.ok(alice.Deposit(tx, 1))
				if err := bob.Withdraw(tx, 1); errors.Is(err, want) {
					return err
				}
				return want
			}), want)
			r.hasBalance(alice, 0)
		}
	})
}

func TestT10SharedTxEndsWhole(t *testing.T) {
	bothWays(t, func(r *rig) {
		var want int64
		for round := range 20 {
			tx, commit := r.begin(), round%2 == 0
			var done atomic.Int64
			r.concurrently(4, func(i int) error {
				for n := 0; i > 0 || n < round; n++ {
					tx.OnCommit(func() {})
					if err := alice.Deposit(tx, 1); errors.Is(err, actors.ErrTxDone) {
						return nil
					} else if err != nil {
						return err
					}
					done.Add(1)
				}
				if commit {
					return tx.Commit()
				}
				return tx.Rollback()
			})
			if commit {
				want += done.Load()
			}
			r.hasBalance(alice, want)
			for _, err := range []error{alice.Deposit(tx, 1), alice.Deposit(tx, 0), tx.Commit(), tx.Rollback(), tx.Nested(deposit(bob, 1))} {
				r.is(err, actors.ErrTxDone)
			}
		}
	})
}

func TestT11CloseRollsBackAndRefuses(t *testing.T) {
	bothWays(t, func(r *rig) {
		store := journal.Memory()
		r.open(store)
		r.ok(r.run(deposit(alice, 5)))
		holder := r.begin()
		r.ok(alice.Deposit(holder, 1))
		waiter := r.waits(func() error {
			return r.run(func(tx *actors.Tx) error { return errOf(alice.Balance(tx)) })
		})
		r.ok(r.rt.Close())
		for _, err := range []error{waiter.result(), bob.Deposit(holder, 1), holder.Commit(), r.run(deposit(bob, 1)), errOf(r.rt.Begin(r.Context()))} {
			r.is(err, actors.ErrClosed)
		}
		r.ok(r.rt.Close())
		r.open(store)
		r.hasBalance(alice, 5)
	})
}

func TestT11CloseUnderLoadKeepsExactlyWhatCommitted(t *testing.T) {
	bothWays(t, func(r *rig) {
		store := newGatedStore(true)
		var committed atomic.Int64
		for range 10 {
			r.open(store, checkpointEarly)
			r.hasBalance(alice, committed.Load())
			closeAt := committed.Load() + 50
			r.concurrently(16, func(int) error {
				for {
					if err := r.run(deposit(alice, 1)); errors.Is(err, actors.ErrClosed) {
						return nil
					} else if err != nil {
						return err
					}
					if committed.Add(1) == closeAt {
						return r.rt.Close()
					}
				}
			})
		}
	})
}

func TestIdleTxRollsBackWhenItsContextEnds(t *testing.T) {
	bothWays(t, func(r *rig) {
		ctx, cancel := context.WithCancel(r.Context())
		defer cancel()
		tx, err := r.rt.Begin(ctx)
		r.ok(errors.Join(err, alice.Deposit(tx, 1)))
		cancel()
		r.hasBalance(alice, 0)
		r.is(tx.Commit(), context.Canceled)
	})
}

func TestHooksRunInOrderOnTheCommitterAfterRelease(t *testing.T) {
	bothWays(t, func(r *rig) {
		tx, order := r.begin(), ""
		r.ok(alice.Deposit(tx, 1))
		tx.OnCommit(func() { order += "a"; r.hasBalance(alice, 1) })
		tx.OnCommit(nil)
		tx.OnCommit(func() { order += "b" })
		// Only a hook on the committer's own goroutine can panic into it.
		tx.OnCommit(func() { panic("last hook") })
		defer func() {
			same(r, "recovered", recover(), "last hook")
			same(r, "order", order, "ab")
		}()
		r.ok(tx.Commit())
	})
}
