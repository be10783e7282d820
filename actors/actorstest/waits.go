package actorstest

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/internal/engine/message"
)

// Waits runs first in a transaction that stays open, and second in another. The
// test fails unless an operation of second waits for the first transaction. The
// runtime itself reports the wait, so no time has to pass.
//
// Both are then rolled back. A function that returns an error fails the test, so
// it must swallow a refusal that it expects. Neither commits, so an operation that
// is deferred until the commit is not run.
func (rt *Runtime) Waits(first, second func(*actors.Tx) error) {
	rt.t.Helper()
	if wait, err := rt.race(first, second); err != nil {
		rt.t.Errorf("actorstest: Waits: %v", err)
	} else if wait == nil {
		rt.t.Errorf("actorstest: the second function did not wait for the first")
	}
}

// DoesNotWait is the opposite of [Runtime.Waits]: the test fails unless second
// returns nil while the first transaction is open.
func (rt *Runtime) DoesNotWait(first, second func(*actors.Tx) error) {
	rt.t.Helper()
	if wait, err := rt.race(first, second); err != nil {
		rt.t.Errorf("actorstest: DoesNotWait: %v", err)
	} else if wait != nil {
		rt.t.Errorf("actorstest: the second function waited for the first: %s", describe(wait))
	}
}

// race returns second's wait for first, or nil if it returned without one.
func (rt *Runtime) race(first, second func(*actors.Tx) error) (*blocked, error) {
	if first == nil || second == nil {
		return nil, errors.New("a function is nil")
	}
	rt.probe.listening.Lock()
	defer rt.probe.listening.Unlock()

	holder, wait, err := rt.attempt(first)
	defer func() { _ = holder.Rollback() }() // it may have ended, or never begun
	if err != nil {
		return nil, fmt.Errorf("the first function failed: %w", err)
	} else if wait != nil {
		return nil, fmt.Errorf("the first function waited for a third transaction: %s", describe(wait))
	}
	waiter, wait, err := rt.attempt(second)
	_ = waiter.Rollback()
	if err != nil {
		return nil, fmt.Errorf("the second function failed: %w", err)
	}
	if wait != nil && !slices.ContainsFunc(wait.blockers, func(b message.Blocker) bool { return b.Tx.ID == holder.ID() }) {
		return nil, fmt.Errorf("the second function waited for a third transaction: %s", describe(wait))
	}
	return wait, nil
}

// attempt runs fn in a new transaction, which is left open if fn returns, and
// rolled back if it waits.
func (rt *Runtime) attempt(fn func(*actors.Tx) error) (*actors.Tx, *blocked, error) {
	c := rt.probe.Coordinator
	tx, err := c.Begin(context.Background())
	if err != nil {
		return nil, nil, err
	}
	done, result := make(chan struct{}), errors.New("it called runtime.Goexit")
	go func() {
		defer close(done)
		result = fn(tx)
	}()
	for {
		select {
		case <-done:
			return tx, nil, result
		case <-c.WaitsChanged():
		}
		for _, wait := range c.Waits() {
			if wait.Waiter.ID != tx.ID() {
				continue
			}
			if blockers := wait.Queue.Blockers(wait); len(blockers) > 0 {
				_ = tx.Rollback() // it only has to end the wait
				<-done
				return tx, &blocked{wait, blockers}, nil
			}
		}
	}
}

type blocked struct {
	*message.Wait
	blockers []message.Blocker
}

func describe(wait *blocked) string {
	b := wait.blockers[0]
	return fmt.Sprintf("%s on %v, behind %s of transaction %v", wait.Op, wait.Object, b.Op, b.Tx.ID)
}
