package coordinator

import (
	"slices"
	"sync"
	"time"

	"github.com/commute/commute/internal/engine/message"
	"github.com/commute/commute/internal/monitor/deadlock"
)

// A busy object is a suspect again as soon as it has been searched. So the detector
// rests for restRatio times as long as it has searched in vain, which mostly keeps it
// to a tenth of a core, but never for so long that a deadlock is noticed late. A search
// that breaks a cycle earns no rest: cycles come in runs, and each holds up a queue.
const (
	restRatio    = 9
	shortestRest = time.Millisecond // a timer is no finer
	longestRest  = 10 * time.Millisecond
)

// detector breaks the deadlocks among this runtime's objects, as package deadlock
// describes. It has a goroutine of its own, so that no commit waits for a search.
type detector struct {
	wake chan struct{}

	mu       sync.Mutex
	suspects []message.Queue // in the order of their coming
	listed   map[message.Queue]bool
}

func (c *coordinator) Suspect(q message.Queue) {
	d := &c.detector
	d.mu.Lock()
	if !d.listed[q] {
		d.listed[q], d.suspects = true, append(d.suspects, q)
	}
	d.mu.Unlock()
	signal(d.wake)
	signal(c.waits.changed)
}

func (c *coordinator) startDetector() {
	d := &c.detector
	d.wake, d.listed = make(chan struct{}, 1), map[message.Queue]bool{}
	c.tasks.Go(func() {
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
			broken, complete := breakCycles(suspects)
			if !complete {
				for _, q := range suspects {
					c.Suspect(q)
				}
			}
			if broken {
				continue
			}
			if owed += restRatio * time.Since(start); owed >= shortestRest {
				time.Sleep(min(owed, longestRest))
				owed = 0
			}
		}
	})
}

// breakCycles searches from the waits at the suspects, and reports whether it broke a
// cycle. It is not complete if one had gone by the time that it was found, since that
// one may have hidden another.
func breakCycles(suspects []message.Queue) (broken, complete bool) {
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
			if slices.ContainsFunc(cycle.Members, over) {
				complete = false
			} else {
				broken = true
				message.Break(cycle, false)
			}
		},
	}
	search.Follow(roots, edgesOf)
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
