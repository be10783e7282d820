// Package settings has a runtime's settings. Those with no public option are
// here for the module's own tests to change.
package settings

import (
	"log/slog"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"go.opentelemetry.io/otel/metric"
	"go.opentelemetry.io/otel/trace"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/internal/engine/message"
)

// Option changes the settings, or says what is wrong with its argument.
type Option func(*Settings) error

// Settings are those of one runtime.
type Settings struct {
	Kinds       map[string]*adt.Kind
	System      *actor.ActorSystem
	Logger      *slog.Logger
	Tracers     trace.TracerProvider // or nil
	Meters      metric.MeterProvider // or nil
	WaitLimit   time.Duration
	KeyExpiry   time.Duration
	Join        Join // nil outside a cluster
	Decorate    any  // a control.Decorator, or nil
	WorkersOnly bool
	Limits      message.Limits

	// CheckpointAfter is the least weight of commits that earns a checkpoint.
	CheckpointAfter int
	// An idle object is passivated after IdleTime, or sooner if the idle ones are
	// more than MaxObjects, or hold more than IdleBytes.
	IdleTime   time.Duration
	MaxObjects int
	IdleBytes  int64
	// ViewBytes is how much may be kept for open views.
	ViewBytes int64
	// MaxLoads objects may be loading at once, and MaxPassivations may be waiting
	// for the journal before they stop.
	MaxLoads, MaxPassivations int
}

// Default returns the settings before any option.
func Default() *Settings {
	return &Settings{
		Kinds:           map[string]*adt.Kind{},
		Logger:          slog.New(slog.DiscardHandler),
		WaitLimit:       time.Minute,
		KeyExpiry:       24 * time.Hour,
		Limits:          message.DefaultLimits,
		CheckpointAfter: 4 << 10,
		IdleTime:        time.Minute,
		MaxObjects:      1 << 15,
		IdleBytes:       256 << 20,
		ViewBytes:       256 << 20,
		MaxLoads:        64,
		MaxPassivations: 1 << 10,
	}
}
