package coordinator

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/commute/commute/internal/message"
	"github.com/commute/commute/internal/observe"
)

// graph is the waits-for graph. A transaction runs one operation at a time, so
// it has at most one wait. Edges to a transaction that has ended are left in
// place: it will never wait again, so no cycle goes through it.
type graph struct {
	c       *coordinator
	search  uint64
	waiting []*vertex
	changed chan struct{}
}

type vertex struct {
	tx      *message.Tx
	wait    *wait
	slot    int  // in waiting, while it has a wait
	awaited bool // somebody has waited for it

	search uint64 // the last search that reached it, along via from from
	from   *vertex
	via    string
}

// wait is one blocked operation. It is also the message of its own timer.
type wait struct {
	*message.Blocked
	timer *time.Timer
	seen  observe.Wait
}

func vertexOf(tx *message.Tx) *vertex {
	if tx.Vertex == nil {
		tx.Vertex = &vertex{tx: tx}
	}
	return tx.Vertex.(*vertex)
}

func (g *graph) block(m *message.Blocked) {
	v := vertexOf(m.Waiter)
	if v.wait != nil && v.wait.Wait == m.Wait {
		m.Since, v.wait.Blocked = v.wait.Since, m
	} else {
		g.stopWaiting(v)
		m.Since = time.Now()
		w := &wait{Blocked: m, seen: observe.NewWait(m)}
		w.timer = time.AfterFunc(g.c.config.WaitLimit, func() { g.c.box.Post(w) })
		v.wait, v.slot, g.waiting = w, len(g.waiting), append(g.waiting, v)
	}
	g.signal()
	for _, b := range m.Blockers {
		vertexOf(b.Tx).awaited = true
	}
	g.breakCycles(v)
}

func (g *graph) blockMore(m *message.BlockedMore) {
	if v := vertexOf(m.Waiter); v.wait != nil {
		v.wait.Blockers = slices.Insert(v.wait.Blockers, 0, m.Blocker)
		g.signal()
		vertexOf(m.Blocker.Tx).awaited = true
		if vertexOf(m.Blocker.Tx).wait != nil {
			g.breakCycles(v)
		}
	}
}

func (g *graph) unblock(m *message.Unblocked) {
	w := vertexOf(m.Waiter).wait
	if w == nil {
		return
	}
	// Blockers are listed newest first, and mostly leave oldest first.
	for i, b := range slices.Backward(w.Blockers) {
		if b.Tx == m.Blocker {
			w.Blockers = slices.Delete(w.Blockers, i, i+1)
			g.signal()
			return
		}
	}
}

func (g *graph) resume(m *message.Resumed) {
	if v := vertexOf(m.Waiter); v.wait != nil && v.wait.Wait == m.Wait {
		g.stopWaiting(v)
	}
}

func (g *graph) stopWaiting(v *vertex) {
	if v.wait == nil {
		return
	}
	v.wait.timer.Stop()
	g.c.waited(&v.wait.seen)
	last := len(g.waiting) - 1
	g.waiting[v.slot], g.waiting[last].slot = g.waiting[last], v.slot
	g.waiting[last], v.wait = nil, nil
	g.waiting = g.waiting[:last]
	g.signal()
}

func (g *graph) refuse(v *vertex, cause error) {
	v.wait.Wait.Refuse(&g.c.box, cause)
	g.stopWaiting(v)
}

// breakCycles rejects the youngest of each cycle through v. There was none
// before v's wait changed, so there is none elsewhere.
func (g *graph) breakCycles(v *vertex) {
	for v.awaited && v.wait != nil {
		cycle := g.shortestCycle(v)
		if cycle == nil {
			return
		}
		victim := 0
		for i, u := range cycle {
			if u.tx.Younger(cycle[victim].tx) {
				victim = i
			}
		}
		g.refuse(cycle[victim], deadlockError(slices.Concat(cycle[victim:], cycle[:victim])))
	}
}

// shortestCycle returns a cycle in which each waits for the next, or nil.
func (g *graph) shortestCycle(start *vertex) []*vertex {
	g.search++
	for queue := []*vertex{start}; len(queue) > 0; queue = queue[1:] {
		for _, b := range queue[0].wait.Blockers {
			next := vertexOf(b.Tx)
			if next.wait == nil || next.search == g.search || next.tx.Ended.Load() {
				continue
			}
			next.search, next.from, next.via = g.search, queue[0], b.Op
			if next != start {
				queue = append(queue, next)
				continue
			}
			cycle := []*vertex{start}
			for u := start.from; u != start; u = u.from {
				cycle = append(cycle, u)
			}
			slices.Reverse(cycle)
			return cycle
		}
	}
	return nil
}

func deadlockError(vertices []*vertex) error {
	steps := make([]message.Step, len(vertices))
	for i, v := range vertices {
		steps[i] = message.Step{Tx: v.tx.ID, Object: v.wait.Object, Op: v.wait.Op, Holds: v.via}
	}
	return &message.Cycle{Steps: steps}
}

// expire ends a wait at the wait limit. The holders come to no harm.
func (g *graph) expire(w *wait) {
	v := vertexOf(w.Waiter)
	if v.wait != w {
		return
	}
	const named = 5
	var holders []string
	for _, b := range slices.Backward(w.Blockers) {
		if !b.Tx.Ended.Load() && len(holders) < named {
			holders = append(holders, fmt.Sprintf("%s of transaction %v", b.Op, b.Tx.ID))
		}
	}
	if len(holders) == 0 {
		holders = []string{"a transaction that is ending"}
	}
	g.refuse(v, fmt.Errorf("%w: %s of transaction %v on %v waited %v for %s: is a transaction left open, or opened inside another?",
		ErrWaitLimit, w.Op, v.tx.ID, w.Object, g.c.config.WaitLimit, strings.Join(holders, ", ")))
}
