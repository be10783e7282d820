package coordinator

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/commute/commute/internal/engine/message"
	"github.com/commute/commute/internal/monitor/deadlock"
)

// A busy object is a suspect again as soon as it has been searched. So a detector rests
// for restRatio times as long as it has searched in vain, which keeps it to a tenth of a
// core. A search that breaks a cycle earns no rest: cycles come in runs, and each holds up a queue.
const (
	restRatio    = 9
	shortestRest = time.Millisecond      // a timer is no finer
	longestRest  = 10 * time.Millisecond // between searches of hard edges, so that no deadlock is noticed late
)

// detector breaks the cycles among this runtime's objects, as package deadlock
// describes. It has a goroutine of its own, so that no commit waits for a search.
//
// A runtime has two. Soft edges lead through whole queues, so one detector leaves them
// out, and finds deadlocks while the other is still searching or resting.
type detector struct {
	soft bool
	wake chan struct{}

	mu       sync.Mutex
	suspects []message.Queue // in the order of their coming
	listed   map[message.Queue]bool
}

func (c *coordinator) Suspect(q message.Queue) {
	c.hard.suspect(q)
	signal(c.waits.changed)
}

func (d *detector) suspect(q message.Queue) {
	d.mu.Lock()
	if !d.listed[q] {
		d.listed[q], d.suspects = true, append(d.suspects, q)
	}
	d.mu.Unlock()
	signal(d.wake)
}

func (c *coordinator) startDetectors() {
	c.soft.soft = true
	for _, d := range []*detector{&c.hard, &c.soft} {
		d.wake, d.listed = make(chan struct{}, 1), map[message.Queue]bool{}
	}
	c.tasks.Go(func() { c.detect(&c.hard) })
	c.tasks.Go(func() { c.detect(&c.soft) })
}

func (c *coordinator) detect(d *detector) {
	var owed time.Duration
	for {
		select {
		case <-c.draining: // every wait is being ended
			return
		case <-d.wake:
		}
		d.mu.Lock()
		suspects := d.suspects
		d.suspects = nil
		clear(d.listed)
		d.mu.Unlock()

		start := time.Now()
		broken, complete := c.breakCycles(suspects, d.soft)
		for _, q := range suspects {
			if !complete {
				c.Suspect(q)
			} else if !d.soft {
				c.soft.suspect(q)
			}
		}
		if broken {
			owed = 0
			continue
		}
		if owed += restRatio * time.Since(start); owed >= shortestRest {
			if !d.soft {
				owed = min(owed, longestRest)
			}
			_ = c.pause(context.Background(), owed)
			owed = 0
		}
	}
}

// breakCycles searches from the waits at the suspects, and reports whether it broke a
// cycle. It is not complete if one had gone by the time that it was found, since that
// one may have hidden another.
func (c *coordinator) breakCycles(suspects []message.Queue, soft bool) (broken, complete bool) {
	var roots []message.Vertex
	for _, q := range suspects {
		roots = append(roots, q.Roots()...)
	}
	complete = true
	over := func(m deadlock.Member[message.Vertex]) bool {
		return m.Tx.Tx.Wait.Load() != m.Tx.Wait || m.Tx.Tx.Ended.Load()
	}
	search := deadlock.Search[message.Vertex]{
		Younger: func(a, b message.Vertex) bool { return a.Tx.Younger(b.Tx) },
		Break: func(cycle deadlock.Cycle[message.Vertex]) {
			c.breaking.Lock()
			defer c.breaking.Unlock()
			if slices.ContainsFunc(cycle.Members, over) {
				complete = false
			} else {
				broken = true
				message.Break(cycle, false)
			}
		},
	}
	search.Follow(roots, func(txs []message.Vertex) []*deadlock.Waiter[message.Vertex] { return edgesOf(txs, soft) })
	return broken, complete
}

// edgesOf asks each object once, for all of the transactions that wait there.
func edgesOf(txs []message.Vertex, soft bool) (graph []*deadlock.Waiter[message.Vertex]) {
	var queues []message.Queue
	waits := map[message.Queue][]*message.Wait{}
	for _, tx := range txs {
		if w := tx.Wait; w != nil { // it can end while an object looks
			if waits[w.Queue] == nil {
				queues = append(queues, w.Queue)
			}
			waits[w.Queue] = append(waits[w.Queue], w)
		}
	}
	for _, q := range queues {
		graph = append(graph, q.Edges(waits[q], soft)...)
	}
	return graph
}
