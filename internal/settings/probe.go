package settings

import (
	"context"

	"github.com/commute/commute/coordinator"
	"github.com/commute/commute/internal/control"
)

// Probe is how package actorstest sees inside a runtime.
type Probe interface {
	// Opened is called once, before any transaction.
	Opened(control.Coordinator[coordinator.Tx])
	// Began is called by Begin, on its caller's goroutine.
	Began(context.Context, *coordinator.Tx)
}
