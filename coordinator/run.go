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
	if fn == nil {
		return errNoFunction
	}
	var born int64
	for try := 0; ; try++ {
		t, err := c.begin(ctx, born, try+1)
		if err != nil {
			return err
		}
		born = t.id.Born
		if err = t.run(fn); err == nil {
			t.top.runHooks()
			return nil
		}
		cause := cmp.Or(t.outcome, t.abortCause())
		if !passing(cause) {
			return err
		}
		pause := backoff(try, time.Since(t.began)-t.waited)
		if errors.Is(cause, ErrInterrupted) {
			pause = min(pause, longestAfterInterruption)
		}
		if stop := c.pause(ctx, pause); stop != nil {
			return fmt.Errorf("%w, while waiting to try again after: %s", stop, cause.Error())
		}
	}
}

// longestAfterInterruption is short because there is no crowd to spread out.
const longestAfterInterruption = 100 * time.Millisecond

// passing reports whether another try may not meet the same cause.
func passing(cause error) bool {
	return errors.Is(cause, ErrDeadlock) || errors.Is(cause, ErrInterrupted)
}

// run is one try. The transaction has ended when it returns, or unwinds.
func (t *txn) run(fn func(*Tx) error) error {
	returned := false
	defer func() {
		if !returned {
			t.Abort(nil)
			_ = t.awaitEnd() // the panic says more
		}
		t.report()
	}()
	err := fn(&t.top)
	returned = true
	if err == nil {
		return t.commit()
	}

	t.Abort(nil)
	cause := t.awaitEnd()
	if cause != nil && (errors.Is(err, cause) || passing(cause)) {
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

// backoff is a random pause before the next try. Its range grows fourfold each
// time, in units of the work that a try takes, so a crowd of n spreads out
// within about log4(n) tries. The first retry has no pause.
func backoff(try int, work time.Duration) time.Duration {
	const least, most, doublings = 50 * time.Microsecond, 10 * time.Second, 12
	unit := min(max(work, least), most)
	return rand.N(min(unit<<min(2*try, doublings)-unit, most) + 1)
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
