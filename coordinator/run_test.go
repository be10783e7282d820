package coordinator

import (
	"context"
	"errors"
	"testing"
	"time"

	"go.uber.org/goleak"
)

// The coordinator needs objects, so most of its tests are in package actors.
func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestBackoffStaysInRange(t *testing.T) {
	if d := backoff(0); d != 0 {
		t.Errorf("the first retry pauses for %v", d)
	}
	for attempt := range 100 {
		if d := backoff(attempt); d < 0 || d > 100*time.Millisecond {
			t.Errorf("backoff(%d) = %v", attempt, d)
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
