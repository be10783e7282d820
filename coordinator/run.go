package coordinator

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"
)

func (c *coordinator) Run(ctx context.Context, fn func(*Tx) error) error {
	return c.run(ctx, fn, false)
}

func (c *coordinator) run(ctx context.Context, fn func(*Tx) error, readOnly bool) error {
	if fn == nil {
		return errNoFunction
	}
	var started int64
	var learned *hints
	for attempt := 0; ; attempt++ {
		t, err := c.begin(ctx, started, attempt+1, readOnly)
		if err != nil {
			return err
		}
		started, t.hints = t.id.Started, learned
		if err = t.run(fn); err == nil {
			t.top.runHooks()
			return nil
		}
		cause := cmp.Or(t.result(), t.abortCause())
		if t.outlived() || !retryable(cause) {
			return err
		}
		if learned == nil {
			learned = new(hints)
		}
		learned.learn(t, cause)
		var pause time.Duration
		if errors.Is(cause, ErrInterrupted) {
			pause = backoff(attempt)
		}
		if stop := c.pause(ctx, pause); stop != nil {
			return fmt.Errorf("%w, while waiting to try again after: %s", stop, cause.Error())
		}
	}
}

// retryable reports whether another attempt may not meet the same cause.
func retryable(cause error) bool {
	return errors.Is(cause, ErrDeadlock) || errors.Is(cause, ErrInterrupted)
}

// run is one attempt. The transaction has ended when it returns, or unwinds.
func (t *txn) run(fn func(*Tx) error) error {
	returned := false
	defer func() {
		if !returned {
			t.Abort(nil)
			_ = t.awaitEnd() // the panic says more
		}
		t.report()
	}()
	err := t.awaitWinner()
	if t.readOnly {
		defer t.closeView()
		err = t.openView()
	}
	if err == nil {
		err = fn(&t.top)
	}
	returned = true
	if err == nil {
		return t.commit()
	}

	t.Abort(nil)
	cause := t.awaitEnd()
	if cause != nil && (errors.Is(err, cause) || retryable(cause)) {
		return err
	}
	// The function's own error is an outcome, and may rest on what it saw.
	if lost := t.awaitSeen(); lost != nil {
		t.outcome = lost
		return fmt.Errorf("%w; its function returned: %s", lost, err.Error())
	}
	if cause != nil {
		return errors.Join(err, cause)
	}
	return err
}

// backoff is a random pause before the attempt that follows an interruption, while
// partitions find their new owners. The first retry has none.
func backoff(attempt int) time.Duration {
	const unit, most, doublings = time.Millisecond, 100 * time.Millisecond, 8
	return min(rand.N(unit<<min(attempt, doublings)-unit+1), most)
}

func (c *coordinator) pause(ctx context.Context, d time.Duration) error {
	if d > 0 {
		timer := time.NewTimer(d)
		defer timer.Stop()
		select {
		case <-timer.C:
		case <-ctx.Done():
		case <-c.draining:
		}
	}
	return contextError(ctx)
}
