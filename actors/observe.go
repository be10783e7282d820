package actors

import (
	"errors"
	"net/http"

	"go.opentelemetry.io/otel/metric"
	"go.opentelemetry.io/otel/trace"

	"github.com/commute/commute/internal/engine/settings"
	"github.com/commute/commute/internal/observe"
	"github.com/commute/commute/internal/observe/dashboard"
)

// WithTracerProvider makes a span for each attempt of a transaction, as a child of
// the context given to Run or Begin, and under it a span for each wait. Without
// it there are none, even if the program has a global provider.
func WithTracerProvider(provider trace.TracerProvider) Option {
	return func(s *settings.Settings) error {
		if provider == nil {
			return errors.New("commute: WithTracerProvider was given a nil provider")
		}
		s.Tracers = provider
		return nil
	}
}

// WithMeterProvider counts commits, rejects, deadlocks and deductions, and times
// waits and syncs. Attributes name kinds and operations, and never ids.
func WithMeterProvider(provider metric.MeterProvider) Option {
	return func(s *settings.Settings) error {
		if provider == nil {
			return errors.New("commute: WithMeterProvider was given a nil provider")
		}
		s.Meters = provider
		return nil
	}
}

// Handler serves a read-only page of who waits for whom, the open transactions,
// the most contended objects and operations, and the last deadlocks. It works
// at any path, and gives JSON for the query ?format=json. In a cluster it shows
// this node. After Close it answers 503.
//
// It shows object ids to whoever can reach it, so mount it where you would pprof.
func (rt *Runtime) Handler() http.Handler {
	return dashboard.Handler(func() observe.Snapshot {
		snapshot := rt.coordinator.Snapshot()
		if rt.node != nil {
			snapshot.Node = rt.node.Address()
		}
		return snapshot
	})
}
