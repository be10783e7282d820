package actors_test

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/objects"
)

func transfer(tx *actors.Tx, from, to objects.Account) error {
	if err := from.Withdraw(tx, 1); err != nil {
		return err
	}
	time.Sleep(time.Millisecond)
	return to.Deposit(tx, 1)
}

func TestT1OpposedTransfersCommitWithoutRetry(t *testing.T) {
	bothWays(t, func(r *rig) {
		both := []objects.Account{alice, bob}
		r.ok(errors.Join(r.run(deposit(alice, 100)), r.run(deposit(bob, 100))))
		var tries atomic.Int64
		r.concurrently(100, func(i int) error {
			return r.run(func(tx *actors.Tx) error {
				tries.Add(1)
				return transfer(tx, both[i%2], both[1-i%2])
			})
		})
		same(r, "tries", tries.Load(), 100)
		r.hasBalance(alice, 100)
		r.hasBalance(bob, 100)
	})
}

func TestT3SlowHolderHarmsNobody(t *testing.T) {
	bothWays(t, func(r *rig) {
		holder, waiter := r.begin(), r.begin()
		r.ok(left.Push(holder, "a"))
		push := r.waits(func() error { return left.Push(waiter, "b") })
		time.Sleep(50 * time.Second)
		push.stillWaits()
		r.ok(holder.Commit())
		r.ok(push.result())
		time.Sleep(time.Hour)
		r.ok(waiter.Commit())
		r.hasItems(left, "ba")
	})
}

func TestT4CancelledWaiterFreesTheQueue(t *testing.T) {
	bothWays(t, func(r *rig) {
		holder, last := r.begin(), r.begin()
		r.ok(left.Push(holder, "a"))
		ctx, cancel := context.WithCancel(r.Context())
		defer cancel()
		cancelled := r.waits(func() error {
			return r.rt.Run(ctx, func(tx *actors.Tx) error { return left.Push(tx, "b") })
		})
		behind := r.waits(func() error { return left.Push(last, "a") })
		cancel()
		r.is(cancelled.result(), context.Canceled)
		r.ok(behind.result())
		r.ok(errors.Join(holder.Commit(), last.Commit()))
		r.hasItems(left, "aa")
	})
}

func TestT5SecondReadPassesAQueuedWriter(t *testing.T) {
	bothWays(t, func(r *rig) {
		reader := r.begin()
		read := func() error { return errOf(alice.Balance(reader)) }
		r.ok(read())
		writer := r.waits(func() error { return r.run(deposit(alice, 1)) })
		r.ok(r.start(read).result())
		writer.stillWaits()
		r.ok(reader.Commit())
		r.ok(writer.result())
	})
}

func TestT12AuditFinishesAmongTransfers(t *testing.T) {
	bothWays(t, func(r *rig) {
		all := []objects.Account{alice, bob, accountKind.Ref("carol"), accountKind.Ref("dave")}
		for _, a := range all {
			r.ok(r.run(deposit(a, 1e6)))
		}
		var audited atomic.Bool
		audit := func(tx *actors.Tx) error {
			var total int64
			for _, a := range all {
				balance, err := a.Balance(tx)
				if err != nil {
					return err
				}
				total += balance
			}
			if total != 4e6 {
				return fmt.Errorf("the total is %d", total)
			}
			return nil
		}
		r.concurrently(9, func(i int) (err error) {
			if i == 8 {
				defer audited.Store(true)
				for n := 0; n < 10 && err == nil; n++ {
					time.Sleep(1500 * time.Microsecond)
					err = r.run(audit)
				}
			}
			for i < 8 && err == nil && !audited.Load() {
				err = r.run(func(tx *actors.Tx) error { return transfer(tx, all[i%4], all[(i+1+i/4)%4]) })
			}
			return err
		})
	})
}

func TestT13InnerTransactionMeetsTheWaitLimit(t *testing.T) {
	bothWays(t, func(r *rig) {
		r.open(journal.Memory(), actors.WithWaitLimit(5*time.Second))
		outer := r.begin()
		r.ok(left.Push(outer, "a"))
		inner := r.waits(func() error {
			return r.run(func(tx *actors.Tx) error { return left.Push(tx, "b") })
		})
		time.Sleep(4 * time.Second)
		inner.stillWaits()
		time.Sleep(time.Second)
		r.is(inner.result(), actors.ErrWaitLimit, outer.ID().String(), `stack "left"`)
		r.ok(outer.Commit())
		r.hasItems(left, "a")
	})
}

// The two race, and in about every other round the timer is given out just before the rollback.
func TestAConsumerThatGivesUpAsItsTimerFiresHarmsNobody(t *testing.T) {
	bothWays(t, func(r *rig) {
		r.open(journal.Memory(), sourceKinds)
		for range 100 {
			due, bystander := time.Now().Add(time.Second), r.begin()
			r.ok(r.run(func(tx *actors.Tx) error { return timers.Set(tx, "due", due, "") }))
			r.ok(timers.Set(bystander, "later", due.Add(time.Hour), ""))
			ctx, stop := context.WithDeadline(r.Context(), due)
			if err := r.rt.Run(ctx, func(tx *actors.Tx) error { return errOf(timers.Await(tx)) }); err != nil {
				r.is(err, context.DeadlineExceeded)
			}
			stop()
			r.ok(bystander.Commit())
			r.ok(r.run(func(tx *actors.Tx) error { return errOf(timers.Cancel(tx, "later")) }))
		}
	})
}
