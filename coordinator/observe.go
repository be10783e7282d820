package coordinator

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/commute/commute/internal/engine/message"
	"github.com/commute/commute/internal/observe"
	"github.com/commute/commute/journal"
)

// report tells the telemetry, once, how t ended. That may wait for an exporter,
// so no actor may call it, and nobody who holds a lock.
func (t *txn) report() {
	if t.watch == nil {
		return
	}
	switch cause := cmp.Or(t.result(), t.abortCause()); {
	case cause == nil && t.wasCommitting():
		t.watch.Committed()
	case errors.Is(t.result(), journal.ErrOutcomeUnknown):
		t.watch.Unknown(cause)
	default:
		t.watch.Rejected(causeName(cause), cause)
	}
}

func causeName(cause error) string {
	switch {
	case cause == nil:
		return "rollback"
	case errors.Is(cause, ErrDeadlock):
		return "deadlock"
	case errors.Is(cause, ErrWaitLimit):
		return "wait_limit"
	case errors.Is(cause, ErrInterrupted):
		return "interrupted"
	case errors.Is(cause, ErrViewExpired):
		return "view_expired"
	case errors.Is(cause, ErrTooLarge):
		return "too_large"
	case errors.Is(cause, ErrClosed):
		return "closed"
	case errors.Is(cause, context.Canceled), errors.Is(cause, context.DeadlineExceeded):
		return "context"
	}
	return "failure"
}

func (c *coordinator) Deduced(kind, op string) {
	if c.config.Telemetry != nil {
		c.config.Telemetry.Deduced(kind, op)
	}
}

func (c *coordinator) Snapshot() observe.Snapshot {
	c.mu.Lock()
	all, closed := slices.Clone(c.open), errors.Is(c.shutdown, ErrClosed)
	c.mu.Unlock()
	if closed {
		return observe.NewSnapshot(true)
	}
	slices.SortFunc(all, func(t, u *txn) int { return cmp.Or(t.began.Compare(u.began), cmp.Compare(t.id.Started, u.id.Started)) })

	s := observe.NewSnapshot(false)
	s.TransactionCount = len(all)
	for _, t := range all[:min(len(all), observe.MaxTransactions)] {
		s.Transactions = append(s.Transactions, observe.Transaction{ID: t.id.ID, State: t.state(), Try: t.attempt, Age: s.Since(t.began)})
	}

	c.waits.mu.Lock()
	history, going := c.history.Clone(), slices.Collect(maps.Keys(c.waits.going))
	c.waits.mu.Unlock()
	s.Time, going = time.Now(), slices.DeleteFunc(going, func(w *message.Wait) bool { return w.Arrival })
	s.SetWaits(slices.DeleteFunc(slices.Clone(going), func(w *message.Wait) bool { return w.Waiter.Ended.Load() }))
	history.Describe(&s, going)
	return s
}

func (t *txn) state() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.phase == open && t.readOnly {
		return "view"
	}
	if w := t.id.Wait.Load(); t.phase == open && w != nil && !w.Arrival {
		return "waiting"
	}
	return [...]string{open: "open", committing: "committing", rejecting: "rejecting", ended: "ended"}[t.phase]
}
