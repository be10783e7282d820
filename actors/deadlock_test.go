package actors_test

import (
	"errors"
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/objects"
)

func TestT2DeadlockRejectsTheYoungest(t *testing.T) {
	for _, closer := range []string{"older", "younger"} {
		t.Run(closer+" closes the cycle", func(t *testing.T) {
			bothWays(t, func(r *rig) {
				older, younger := r.begin(), r.begin()
				r.ok(errors.Join(left.Push(older, "o"), right.Push(younger, "y")))
				pushOlder := func() error { return right.Push(older, "o") }
				pushYounger := func() error { return left.Push(younger, "y") }
				var winner, victim pending
				if closer == "older" {
					victim, winner = r.waits(pushYounger), r.start(pushOlder)
				} else {
					winner, victim = r.waits(pushOlder), r.start(pushYounger)
				}
				r.is(victim.result(), actors.ErrDeadlock, older.ID().String(), younger.ID().String(), `"left"`, `"right"`, "push")
				r.ok(winner.result())
				r.ok(older.Commit())
				r.is(younger.Commit(), actors.ErrTxDone)
				r.is(younger.Commit(), actors.ErrDeadlock)
				r.hasItems(right, "o")
			})
		})
	}
}

// loseOnce runs fn, which must push on right and then on left, so that its first
// try deadlocks with an older transaction.
func loseOnce(r *rig, fn func(*actors.Tx) error) {
	r.Helper()
	older := r.begin()
	r.ok(left.Push(older, "o"))
	run := r.waits(func() error { return r.run(fn) })
	r.ok(right.Push(older, "o"))
	r.ok(older.Commit())
	r.ok(run.result())
	r.hasItems(left, "yo")
	r.hasItems(right, "yo")
}

func TestT2BothCommitUnderRun(t *testing.T) {
	bothWays(t, func(r *rig) {
		stacks := []objects.Stack[string]{left, right}
		var tries atomic.Int64
		r.concurrently(2, func(i int) error {
			return r.run(func(tx *actors.Tx) error {
				tries.Add(1)
				err := stacks[i].Push(tx, fmt.Sprint(i))
				time.Sleep(time.Millisecond)
				return errors.Join(err, stacks[1-i].Push(tx, fmt.Sprint(i)))
			})
		})
		same(r, "tries", tries.Load(), 3)
	})
}

func TestT7IgnoredDeadlockCommitsNoHalf(t *testing.T) {
	bothWays(t, func(r *rig) {
		loseOnce(r, func(tx *actors.Tx) error {
			_, _, _ = alice.Deposit(tx, 1), right.Push(tx, "y"), left.Push(tx, "y")
			return nil
		})
		r.hasBalance(alice, 1)
	})
}

func TestT9RetryDropsTheFailedTrysHooks(t *testing.T) {
	bothWays(t, func(r *rig) {
		tries, fired := 0, ""
		loseOnce(r, func(tx *actors.Tx) error {
			tries++
			try := fmt.Sprint(tries)
			tx.OnCommit(func() { fired += try })
			return errors.Join(right.Push(tx, "y"), left.Push(tx, "y"))
		})
		same(r, "tries whose hooks fired", fired, "2")
	})
}

func TestRetryKeepsItsAge(t *testing.T) {
	bothWays(t, func(r *rig) {
		older, third := r.begin(), stackKind.Ref("third")
		r.ok(left.Push(older, "o"))
		run := r.waits(func() error {
			return r.run(func(tx *actors.Tx) error {
				return errors.Join(right.Push(tx, "r"), left.Push(tx, "r"), third.Push(tx, "r"))
			})
		})
		// between is younger than the first try, and older than the second.
		between := r.begin()
		r.ok(third.Push(between, "b"))
		r.ok(right.Push(older, "o"))
		r.ok(older.Commit())
		run.stillWaits()
		r.is(left.Push(between, "b"), actors.ErrDeadlock)
		r.ok(run.result())
	})
}

func TestAWaiterThatGoesAlongMakesNoDeadlock(t *testing.T) {
	bothWays(t, func(r *rig) {
		holder, leader, follower, passed := r.begin(), r.begin(), r.begin(), r.begin()
		r.ok(alice.Deposit(holder, 1))
		first := r.waits(func() error { return errOf(alice.Balance(leader)) })
		payment := r.waits(func() error { return alice.Deposit(passed, 2) })
		second := r.waits(func() error { return errOf(alice.Balance(follower)) })
		r.ok(errors.Join(holder.Commit(), first.result(), second.result(), leader.Commit()))
		payment.stillWaits()
		r.ok(errors.Join(follower.Commit(), payment.result(), passed.Commit()))
		r.hasBalance(alice, 3)
	})
}

// An item stirs only the first consumers in the line, so the last one still awaits.
func TestADeadlockThroughAConsumerFarDownTheLineIsFound(t *testing.T) {
	bothWays(t, func(r *rig) {
		r.open(journal.Memory(), actors.WithKinds(fifoKind))
		line := fifoKind.Ref("q")
		await := func(tx *actors.Tx) pending { return r.waits(func() error { return errOf(line.Await(tx)) }) }
		first, second, last := r.begin(), r.begin(), r.begin()
		r.ok(alice.Deposit(last, 1))
		served, next, victim := await(first), await(second), await(last)
		if s := r.fetchSnapshot(); s.WaitCount > 0 {
			r.Errorf("the page shows a wait for an item: %+v", s.Waits)
		}
		r.ok(r.run(func(tx *actors.Tx) error {
			return errors.Join(line.Enqueue(tx, "a"), line.Enqueue(tx, "b"), line.Enqueue(tx, "c"))
		}))
		r.ok(served.result())
		closing := r.start(func() error { return errOf(alice.Balance(first)) })
		r.is(victim.result(), actors.ErrDeadlock, first.ID().String())
		r.ok(errors.Join(closing.result(), first.Commit(), next.result()))
	})
}

func TestADeadlockThroughALongQueueIsFound(t *testing.T) {
	bothWays(t, func(r *rig) {
		holder, first := r.begin(), r.begin()
		r.ok(left.Push(holder, "h"))
		admitted := r.waits(func() error { return left.Push(first, "f") })
		var crowd []pending
		for i := range 50 {
			crowd = append(crowd, r.waits(func() error {
				return r.run(func(tx *actors.Tx) error { return left.Push(tx, fmt.Sprint(i)) })
			}))
		}
		last := r.begin()
		r.ok(right.Push(last, "l"))
		victim := r.waits(func() error { return left.Push(last, "l") })
		r.ok(errors.Join(holder.Commit(), admitted.result()))

		closing := r.start(func() error { return right.Push(first, "f") })
		r.is(victim.result(), actors.ErrDeadlock, first.ID().String())
		r.ok(errors.Join(closing.result(), first.Commit()))
		for _, p := range crowd {
			r.ok(p.result())
		}
	})
}
