package observe

import (
	"testing"
	"testing/synctest"
	"time"

	"go.opentelemetry.io/otel/trace/noop"

	"github.com/commute/commute/internal/engine/message"
)

func TestAFullQueueDropsSpans(t *testing.T) {
	synctest.Test(t, func(t *testing.T) { // which fails at once if Waited blocks
		telemetry, err := NewTelemetry(noop.NewTracerProvider(), nil)
		if err != nil {
			t.Fatal(err)
		}
		telemetry.waits = make(chan *endedWait) // nobody takes from it
		telemetry.Waited(&message.Wait{Waiter: new(message.Tx)}, time.Now())
	})
}
