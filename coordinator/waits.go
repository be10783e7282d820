package coordinator

import (
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/commute/commute/internal/engine/message"
)

// waits has those that are going on at this runtime's objects, for whoever watches.
type waits struct {
	changed chan struct{}

	mu    sync.Mutex
	going map[*message.Wait]struct{}
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

func (c *coordinator) BlockersToNote() int { return c.config.Telemetry.BlockersToNote() }

func (c *coordinator) WaitBegan(w *message.Wait) {
	w.Waiter.Wait.Store(w)
	c.waits.mu.Lock()
	c.waits.going[w] = struct{}{}
	c.waits.mu.Unlock()
	signal(c.waits.changed)
}

func (c *coordinator) WaitEnded(w *message.Wait) {
	w.Waiter.Wait.CompareAndSwap(w, nil)
	end := time.Now()
	c.waits.mu.Lock()
	delete(c.waits.going, w)
	if !w.Arrival {
		c.history.Waited(w, end)
	}
	c.waits.mu.Unlock()
	signal(c.waits.changed)
	if c.config.Telemetry != nil && !w.Arrival {
		c.config.Telemetry.Waited(w, end)
	}
}

func (c *coordinator) WaitAborted(cause error) {
	if cycle, ok := errors.AsType[*message.Cycle](cause); ok {
		c.waits.mu.Lock()
		c.history.Deadlock(cycle)
		c.waits.mu.Unlock()
		if c.config.Telemetry != nil {
			c.config.Telemetry.Deadlock(cycle)
		}
	}
}

func (c *coordinator) Waits() []*message.Wait {
	c.waits.mu.Lock()
	all := slices.Collect(maps.Keys(c.waits.going))
	c.waits.mu.Unlock()
	return slices.DeleteFunc(all, func(w *message.Wait) bool { return w.Waiter.Ended.Load() })
}

func (c *coordinator) WaitsChanged() <-chan struct{} { return c.waits.changed }
