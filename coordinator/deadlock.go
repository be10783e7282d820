package coordinator

import (
	"iter"
	"slices"
	"sync"
	"time"

	"github.com/commute/commute/internal/engine/message"
	"github.com/commute/commute/internal/monitor/deadlock"
)

// A busy object is a suspect again as soon as it has been searched. So a detector rests
// for restRatio times as long as it has searched in vain, which mostly keeps it to a tenth of a
// core, but never for so long that a cycle is noticed late. After a search that breaks one it rests
// only as long as that took: cycles come in runs, but the object needs its share of the time too.
const (
	restRatio    = 9
	shortestRest = time.Millisecond // a timer is no finer
	longestRest  = 10 * time.Millisecond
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
	var owed, lastSearch time.Duration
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
		var roots []message.Vertex
		suspects = slices.DeleteFunc(suspects, func(q message.Queue) (cleared bool) {
			found := q.Roots()
			roots = append(roots, found...)
			return len(found) == 0
		})
		// A long search is wasted on waits that end sooner than it would.
		if d.soft && lastSearch >= shortestRest && len(roots) > 0 {
			time.Sleep(min(lastSearch, longestRest))
			start, roots = time.Now(), slices.DeleteFunc(roots, func(v message.Vertex) bool { return !stillWaits(v) })
		}
		broken, complete := c.breakCycles(roots, d.soft)
		if len(roots) > 0 {
			lastSearch = time.Since(start)
		}
		for _, q := range suspects {
			if !complete {
				c.Suspect(q)
			} else if !d.soft {
				c.soft.suspect(q)
			}
		}
		if owed += restRatio * time.Since(start); broken {
			owed = time.Since(start)
		}
		if owed >= shortestRest {
			time.Sleep(min(owed, longestRest))
			owed = 0
		}
	}
}

// breakCycles searches from the roots, and reports whether it broke a
// cycle. It is not complete if one had gone by the time that it was found, since that
// one may have hidden another.
func (c *coordinator) breakCycles(roots []message.Vertex, soft bool) (broken, complete bool) {
	complete = true
	search := deadlock.Search[message.Vertex]{
		Younger: func(a, b message.Vertex) bool { return a.Tx.Younger(b.Tx) },
		Break: func(cycle deadlock.Cycle[message.Vertex]) {
			c.breaking.Lock()
			defer c.breaking.Unlock()
			if slices.ContainsFunc(cycle.Members, func(m deadlock.Member[message.Vertex]) bool { return !stillWaits(m.Tx) }) {
				complete = false
			} else {
				broken = true
				message.Break(cycle, false)
			}
		},
	}
	search.Follow(roots, func(txs []message.Vertex) (graph []*deadlock.Waiter[message.Vertex]) {
		for waits := range questions(txs, soft) {
			if !slices.ContainsFunc(roots, stillWaits) {
				return nil // Any cycle is some other search's.
			}
			graph = append(graph, waits[0].Queue.Edges(waits, soft)...)
		}
		return graph
	})
	return broken, complete
}

func stillWaits(v message.Vertex) bool { return v.Tx.Wait.Load() == v.Wait && !v.Tx.Ended.Load() }

// softQuestion is the most waits that an object is asked about at once, for their soft
// edges. Between two such questions it can answer the other detector.
const softQuestion = 1024

// questions groups the waits of some transactions by their objects.
func questions(txs []message.Vertex, soft bool) iter.Seq[[]*message.Wait] {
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
	return func(yield func([]*message.Wait) bool) {
		for _, q := range queues {
			most := len(waits[q])
			if soft {
				most = softQuestion
			}
			for some := range slices.Chunk(waits[q], most) {
				if !yield(some) {
					return
				}
			}
		}
	}
}
