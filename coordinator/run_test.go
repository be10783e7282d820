package coordinator

import (
	"context"
	"errors"
	"math"
	"testing"
	"time"

	"go.uber.org/goleak"
)

// The coordinator needs objects, so most of its tests are in package actors.
func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestBackoffStaysInRange(t *testing.T) {
	for _, work := range []time.Duration{-time.Second, 0, time.Millisecond, math.MaxInt64} {
		if d := backoff(0, work); d != 0 {
			t.Errorf("the first retry after %v of work pauses for %v", work, d)
		}
		for try := range 100 {
			if d := backoff(try, work); d < 0 || d > 10*time.Second {
				t.Errorf("backoff(%d, %v) = %v", try, work, d)
			}
		}
	}
}

func TestContextErrorCarriesTheCause(t *testing.T) {
	cause := errors.New("shutting down")
	ctx, cancel := context.WithCancelCause(t.Context())
	cancel(cause)
	if err := contextError(ctx); !errors.Is(err, context.Canceled) || !errors.Is(err, cause) {
		t.Errorf("got %v", err)
	}
}
