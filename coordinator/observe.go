package coordinator

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/commute/commute/internal/message"
	"github.com/commute/commute/internal/observe"
	"github.com/commute/commute/journal"
)

// report tells the telemetry, once, how t ended. That may wait for an exporter,
// so no actor may call it, and nobody who holds a lock.
func (t *txn) report() {
	if t.watch == nil {
		return
	}
	switch cause := cmp.Or(t.outcome, t.abortCause()); {
	case cause == nil && t.wasCommitting():
		t.watch.Committed()
	case errors.Is(t.outcome, journal.ErrOutcomeUnknown):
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
	case errors.Is(cause, ErrTooLarge):
		return "too_large"
	case errors.Is(cause, ErrClosed):
		return "closed"
	case errors.Is(cause, context.Canceled), errors.Is(cause, context.DeadlineExceeded):
		return "context"
	}
	return "failure"
}

func (c *coordinator) waited(w *observe.Wait) {
	end := time.Now()
	c.history.Waited(w, end)
	if c.config.Telemetry != nil {
		c.config.Telemetry.Waited(w, end)
	}
}

func (c *coordinator) Refused(cause error) {
	if cycle, ok := errors.AsType[*message.Cycle](cause); ok {
		c.history.Deadlock(cycle)
		if c.config.Telemetry != nil {
			c.config.Telemetry.Deadlock(cycle)
		}
	}
}

func (c *coordinator) Deduced(kind, op string) {
	if c.config.Telemetry != nil {
		c.config.Telemetry.Deduced(kind, op)
	}
}

type snapshotRequest struct {
	*observe.Snapshot
	listed []*txn // the snapshot's transactions
	done   chan struct{}
}

func (c *coordinator) Snapshot() observe.Snapshot {
	c.mu.Lock()
	all, closed := slices.Clone(c.open), errors.Is(c.refusal, ErrClosed)
	c.mu.Unlock()
	if closed {
		return observe.NewSnapshot(true)
	}
	slices.SortFunc(all, func(t, u *txn) int { return cmp.Or(t.began.Compare(u.began), cmp.Compare(t.id.Born, u.id.Born)) })

	c.commits.mu.RLock()
	defer c.commits.mu.RUnlock()
	s := observe.NewSnapshot(c.commits.stopped)
	if !s.Closed {
		s.TransactionCount = len(all)
		request := &snapshotRequest{&s, all[:min(len(all), observe.MaxTransactions)], make(chan struct{})}
		c.box.Post(request)
		<-request.done
	}
	return s
}

var phaseNames = [...]string{open: "open", committing: "committing", rejecting: "rejecting", ended: "ended"}

// describe fills in a snapshot.
func (g *graph) describe(s *snapshotRequest) {
	defer close(s.done)
	s.Time = time.Now()
	for _, t := range s.listed {
		t.mu.Lock()
		phase := t.phase
		t.mu.Unlock()
		state := phaseNames[phase]
		if v, _ := t.id.Vertex.(*vertex); phase == open && v != nil && v.wait != nil {
			state = "waiting"
		}
		s.Transactions = append(s.Transactions, observe.Transaction{ID: t.id.ID, State: state, Try: t.try, Age: s.Since(t.began)})
	}

	var going []*observe.Wait
	var blocked []*message.Blocked
	for _, v := range g.waiting {
		if going = append(going, &v.wait.seen); !v.tx.Ended.Load() {
			blocked = append(blocked, v.wait.Blocked)
		}
	}
	s.SetWaits(blocked)
	g.c.history.Describe(s.Snapshot, going)
}
