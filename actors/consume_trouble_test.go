package actors_test

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/protocol"
)

// ailingStore refuses so many writes, and so many loads of the dead letters.
type ailingStore struct {
	journal.Store
	writes, loads atomic.Int64
}

type ailingJournal struct {
	journal.Journal
	refusals *ailingStore
}

var errAiling = errors.New("the disk is ailing")

func (s *ailingStore) Open(ctx context.Context, options journal.Options) (journal.Journal, error) {
	j, err := s.Store.Open(ctx, options)
	return ailingJournal{j, s}, err
}

func (j ailingJournal) Write(ctx context.Context, writes []journal.Write) error {
	if j.refusals.writes.Add(-1) >= 0 {
		return errAiling
	}
	return j.Journal.Write(ctx, writes)
}

func (j ailingJournal) Load(ctx context.Context, object journal.Object) ([]journal.Record, error) {
	if object.Kind == "commute.failures" && j.refusals.loads.Add(-1) >= 0 {
		return nil, errAiling
	}
	return j.Journal.Load(ctx, object)
}

func TestAJournalThatHasFailedEndsConsume(t *testing.T) {
	eachSource(t, func(c *consumers) {
		store := &ailingStore{Store: c.store}
		c.open(store, sourceKinds)
		c.give("a")
		store.writes.Store(1)
		stop := c.consume(accept, actors.Workers(2), actors.MaxTries(1))
		time.Sleep(time.Minute)
		c.says(stop(), "the journal failed")
		c.open(c.store, sourceKinds)
		c.consume(accept)
		c.hasBalance(alice, 1)
	})
}

func TestAPoolThatCannotStoreAFailureRests(t *testing.T) {
	eachSource(t, func(c *consumers) {
		store := &ailingStore{Store: c.store}
		c.open(store, sourceKinds)
		c.give("bad")
		store.loads.Store(100)
		c.consume(failBad, actors.Workers(2), actors.MaxTries(1))
		same(c.rig, "it spins", store.loads.Load() <= 0, false)
		time.Sleep(time.Minute)
		same(c.rig, "dead letters", len(c.deadLetters()), 1)
	})
}

func TestADeferredOperationThatPanicsIsATry(t *testing.T) {
	mines := protocol.NewType[int]("mine")
	tread := protocol.Define(mines, "tread", func(*int, protocol.None) protocol.None { panic("bang") }).ReadOnly().Short().Deferred()
	kind := mines.Kind("mine")
	eachSource(t, func(c *consumers) {
		c.open(c.store, sourceKinds, actors.WithKinds(kind))
		var calls atomic.Int64
		c.consume(func(tx *actors.Tx, _ string) error {
			if calls.Add(1) > 20 {
				return nil
			}
			return errOf(tread.Do(tx, kind.Ref("x"), protocol.None{}))
		}, actors.MaxTries(2))
		c.give("a")
		time.Sleep(time.Minute)
		same(c.rig, "calls and dead letters", fmt.Sprint(calls.Load(), len(c.deadLetters())), "2 1")
	})
}

func TestAHookThatFailsIsNoTryAndStopsNothing(t *testing.T) {
	eachSource(t, func(c *consumers) {
		hooks := []func(){runtime.Goexit, func() { panic("late") }, func() {}}
		var calls atomic.Int64
		c.consume(func(tx *actors.Tx, _ string) error { tx.OnCommit(hooks[calls.Add(1)-1]); return nil }, actors.MaxTries(1))
		c.give("a", "a", "a")
		c.hasBalance(alice, 3)
	})
}

func TestAnEqualItemDoesNotInheritAFailure(t *testing.T) {
	eachSource(t, func(c *consumers) {
		holder, late := c.begin(), make(chan struct{})
		c.ok(bob.Deposit(holder, 1))
		var calls atomic.Int64
		c.consume(func(tx *actors.Tx, _ string) (err error) {
			if calls.Add(1) == 1 {
				_, err = bob.Balance(tx) // The wait limit frees the item for the other worker.
				<-late
			}
			return err
		}, actors.Workers(2), actors.MaxTries(1))
		c.give("a")
		time.Sleep(time.Hour)
		close(late)
		synctest.Wait()
		c.give("a")
		same(c.rig, "calls and dead letters", fmt.Sprint(calls.Load(), len(c.deadLetters())), "3 0")
	})
}

func TestAHandlerMayFeedItsSourceAndCloseTheRuntime(t *testing.T) {
	eachSource(t, func(c *consumers) {
		stop := c.consume(func(tx *actors.Tx, item string) error {
			if item == "aaa" {
				return errors.Join(c.rt.Close(), errOwn)
			}
			return c.add(tx, item+"a")
		}, actors.Workers(2), actors.MaxTries(1))
		_ = c.run(func(tx *actors.Tx) error { return c.add(tx, "a") }) // the calls show that it committed
		c.called("a@0s aa@0s aaa@0s")
		c.is(stop(), actors.ErrClosed)
		c.open(c.store, sourceKinds)
		c.consume(accept)
		c.called("aaa@0s")
		c.hasBalance(alice, 3)
	})
}
