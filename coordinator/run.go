package coordinator

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"
)

// Run runs fn in a transaction, again and again while a deadlock rejects it.
func (c *Coordinator) Run(ctx context.Context, fn func(*Tx) error) error {
	if fn == nil {
		return errNoFunction
	}
	var born int64
	for try := 0; ; try++ {
		t, err := c.begin(ctx, born)
		if err != nil {
			return err
		}
		born = t.id.Born
		if err = t.run(fn); err == nil {
			t.top.runHooks()
			return nil
		}
		if !errors.Is(t.abortCause(), ErrDeadlock) {
			return err
		}
		if stop := c.pause(ctx, backoff(try, time.Since(t.began)-t.waited)); stop != nil {
			return fmt.Errorf("%w, while waiting to try again after: %s", stop, t.abortCause().Error())
		}
	}
}

// run is one try. The transaction has ended when it returns, or unwinds.
func (t *txn) run(fn func(*Tx) error) error {
	t.top.managed = true
	returned := false
	defer func() {
		if !returned {
			t.Abort(nil)
			_ = t.awaitEnd() // the panic says more
		}
	}()
	err := fn(&t.top)
	returned = true
	if err == nil {
		return t.commit()
	}

	t.Abort(nil)
	cause := t.awaitEnd()
	if cause != nil && (errors.Is(err, cause) || errors.Is(cause, ErrDeadlock)) {
		return err
	}
	// The function's own error is an outcome, and may rest on what it saw.
	if lost := t.awaitSeen(); lost != nil {
		return fmt.Errorf("%w; its function returned: %s", lost, err.Error())
	}
	if cause != nil {
		return errors.Join(err, cause)
	}
	return err
}

// backoff is a random pause before the next try. Its range grows fourfold each
// time, in units of the work that a try takes, so a crowd of n spreads out
// within about log4(n) tries. The first retry has no pause.
func backoff(try int, work time.Duration) time.Duration {
	const least, most, doublings = 50 * time.Microsecond, 10 * time.Second, 12
	unit := min(max(work, least), most)
	return rand.N(min(unit<<min(2*try, doublings)-unit, most) + 1)
}

func (c *Coordinator) pause(ctx context.Context, d time.Duration) error {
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
