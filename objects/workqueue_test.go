package objects_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/objects"
)

var (
	workKind = objects.WorkQueues[string]("work")
	jobs     = workKind.Ref("jobs")
)

func awaitsJob(tx *actors.Tx, want string) func() error {
	return func() error {
		got, err := jobs.Await(tx)
		if err == nil && got != want {
			return errors.New("got " + got + ", want " + want)
		}
		return err
	}
}

func TestWorkQueueConsumersGetDifferentItems(t *testing.T) {
	bothWays(t, func(r *rig) {
		commitEach(r, jobs.Add, "aab")
		first, second, third := r.begin(), r.begin(), r.begin()
		r.goesOn(takesItem(first, jobs.Take, "a"))
		r.goesOn(takesItem(second, jobs.Take, "a"))
		r.goesOn(takesItem(third, jobs.Take, "b"))
		commitEach(r, jobs.Add, "c")
		r.ok(errors.Join(third.Commit(), second.Rollback(), first.Commit()))
		same(r, "items", allItems(r, jobs.Take), "ca")
		r.reopen()
		same(r, "items after a restart", allItems(r, jobs.Take), "ac")
	}, workKind)
}

func TestWorkQueueTakeWaitsToSeeWhetherAnItemComesBack(t *testing.T) {
	bothWays(t, func(r *rig) {
		commitEach(r, jobs.Add, "ab")
		first, second, third, fourth := r.begin(), r.begin(), r.begin(), r.begin()
		r.goesOn(takesItem(first, jobs.Take, "a"))
		r.goesOn(takesItem(second, jobs.Take, "b"))
		back := r.waits(takesItem(third, jobs.Take, "b"))
		r.ok(second.Rollback())
		r.ok(errors.Join(back.result(), third.Commit()))

		gone := r.waits(takesItem(fourth, jobs.Take, ""))
		r.ok(errors.Join(first.Commit(), gone.result()))

		producer := r.begin()
		r.goesOn(putEach(producer, jobs.Add, "c"))
		commit := r.waits(producer.Commit)
		r.ok(errors.Join(fourth.Commit(), commit.result()))
	}, workKind)
}

func TestWorkQueueLenWaitsForConsumer(t *testing.T) {
	bothWays(t, func(r *rig) {
		commitEach(r, jobs.Add, "ab")
		consumer, reader, n := r.begin(), r.begin(), 0
		r.goesOn(takesItem(consumer, jobs.Take, "a"))
		count := r.waits(func() (err error) { n, err = jobs.Len(reader); return err })
		r.ok(errors.Join(consumer.Commit(), count.result()))
		same(r, "length", n, 1)
	}, workKind)
}

func TestWorkQueueAwaitHoldsNothingAndHasNoLimit(t *testing.T) {
	bothWays(t, func(r *rig) {
		first, second, reader := r.begin(), r.begin(), r.begin()
		one, two := r.waits(awaitsJob(first, "a")), r.waits(awaitsJob(second, "a"))
		time.Sleep(24 * time.Hour)
		r.goesOn(takesItem(reader, jobs.Take, ""))
		r.ok(reader.Commit())

		commitEach(r, jobs.Add, "a")
		r.ok(one.result())
		time.Sleep(24 * time.Hour)
		two.stillWaits()
		r.ok(errors.Join(first.Rollback(), two.result()))
	}, workKind)
}

func TestWorkQueueAwaitEndsWithItsContextOrTheRuntime(t *testing.T) {
	bothWays(t, func(r *rig) {
		ctx, cancel := context.WithCancel(r.Context())
		tx, err := r.rt.Begin(ctx)
		r.ok(err)
		wait := r.waits(awaitsJob(tx, ""))
		cancel()
		r.is(wait.result(), context.Canceled)

		commitEach(r, jobs.Add, "a")
		tx = r.begin()
		r.goesOn(awaitsJob(tx, "a"))
		wait = r.waits(awaitsJob(tx, ""))
		r.reopen()
		r.is(wait.result(), actors.ErrClosed)
		same(r, "items", allItems(r, jobs.Take), "a")
	}, workKind)
}

func TestWorkQueueKeepsUncommittedItemsFromOthers(t *testing.T) {
	bothWays(t, func(r *rig) {
		commitEach(r, jobs.Add, "a")
		tx, other := r.begin(), r.begin()
		r.ok(jobs.Add(tx, "b"))
		r.is(tx.Nested(func(child *actors.Tx) error {
			r.ok(jobs.Add(child, "x"))
			for _, want := range []string{"x", "b", "a", ""} {
				r.ok(takesItem(child, jobs.Take, want)())
			}
			return errChildFails
		}), errChildFails)
		wait := r.waits(awaitsJob(other, "a"))
		r.ok(errors.Join(tx.Commit(), wait.result(), other.Commit()))
		r.reopen()
		same(r, "items", allItems(r, jobs.Take), "b")
	}, workKind)
}
