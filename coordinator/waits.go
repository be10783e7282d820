package coordinator

import (
	"slices"

	"github.com/commute/commute/internal/message"
)

type waitsRequest chan []message.Blocked

func (c *coordinator) Waits() []message.Blocked {
	c.commits.mu.RLock()
	defer c.commits.mu.RUnlock()
	if c.commits.stopped {
		return nil
	}
	answer := make(waitsRequest, 1)
	c.box.Post(answer)
	return <-answer
}

func (c *coordinator) WaitsChanged() <-chan struct{} { return c.graph.changed }

func (g *graph) signal() {
	select {
	case g.changed <- struct{}{}:
	default:
	}
}

func (g *graph) list() []message.Blocked {
	waits := make([]message.Blocked, 0, len(g.waiting))
	for _, v := range g.waiting {
		if w := *v.wait.Blocked; !v.tx.Ended.Load() {
			w.Blockers = slices.DeleteFunc(slices.Clone(w.Blockers), func(b message.Blocker) bool { return b.Tx.Ended.Load() })
			waits = append(waits, w)
		}
	}
	return waits
}
