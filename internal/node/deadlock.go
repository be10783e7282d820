package node

import (
	"bytes"
	"slices"
	"time"

	"github.com/commute/commute/internal/message"
	"github.com/commute/commute/internal/node/wire"
	"github.com/commute/commute/journal"
)

// A coordinator breaks the cycles among its own objects as they form. For those
// across nodes, each node tells the others of its waits, and refuses any of its
// own whose transaction is the youngest of a cycle. All agree on who that is, and
// it waits at one node, so a cycle has one victim.
const (
	// Most waits end before they are worth telling of.
	reportAfter = 10 * time.Millisecond
	// reportAgain covers lines that opened since the last change.
	reportAgain = 250 * time.Millisecond
	// The search takes at most a tenth of one core.
	restRatio = 10
)

func (n *Node) findDeadlocks() {
	var again <-chan time.Time
	for rest := reportAfter; ; {
		select {
		case <-n.ctx.Done():
		case <-n.site.Coordinator.WaitsChanged():
		case <-n.reports:
		case <-again:
		}
		if !n.sleep(rest) {
			return
		}
		start, all := time.Now(), n.site.Coordinator.Waits()
		count := len(all)
		own := slices.DeleteFunc(all, func(w message.Blocked) bool { return start.Sub(w.Since) < reportAfter })
		switch again = nil; {
		case len(own) < count:
			again = time.After(0)
		case count > 0:
			again = time.After(reportAgain)
		}
		waits := encodeWaits(own)
		if others := n.exchange(waits); len(others) > 0 {
			for i, cycle := range victims(waits, others) {
				own[i].Wait.Refuse(nil, cycle)
			}
		}
		rest = max(reportAfter, min(restRatio*time.Since(start), time.Second))
	}
}

func encodeWaits(blocked []message.Blocked) []*wire.Wait {
	waits := make([]*wire.Wait, len(blocked))
	for i, w := range blocked {
		waits[i] = &wire.Wait{Tx: encodeTx(w.Waiter), Kind: []byte(w.Object.Kind), Id: []byte(w.Object.ID), Op: []byte(w.Op)}
		for _, b := range w.Blockers {
			waits[i].Blockers = append(waits[i].Blockers, &wire.Blocker{Tx: b.Tx.ID[:], Op: []byte(b.Op)})
		}
	}
	return waits
}

// exchange tells the peers what is new to them, and returns their waits.
func (n *Node) exchange(own []*wire.Wait) (others []*wire.Wait) {
	data := marshal(&wire.Request{Body: &wire.Request_Waits{Waits: &wire.Waits{Waits: own}}})
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, p := range n.peers {
		if l := p.open(); l != nil && !bytes.Equal(l.sentWaits, data) {
			l.sentWaits = data
			l.conn.Send(data)
		}
	}
	for s := range n.services {
		others = append(others, s.waits...)
	}
	return others
}

// waiter is a vertex of the waits-for graph.
type waiter struct {
	*wire.Wait
	tx message.Tx

	seen, safe bool // safe leads to no cycle
	search     *waiter
	from       *waiter
	holds      []byte
}

type graph map[string]*waiter

// victims returns the cycle of each own wait that must be refused, by its index.
func victims(own, others []*wire.Wait) map[int]*message.Cycle {
	g := graph{}
	for _, w := range slices.Concat(others, own) { // own are the newer word
		v := &waiter{Wait: w}
		v.tx.Born = w.GetTx().GetBorn()
		copy(v.tx.ID[:], w.GetTx().GetId())
		g[string(v.tx.ID[:])] = v
	}
	cycles := map[int]*message.Cycle{}
	for i, w := range own {
		if v := g[string(w.Tx.Id)]; !g.isSafe(v) {
			if cycle := g.cycleOfElders(v); cycle != nil {
				cycles[i] = cycle
			}
		}
	}
	return cycles
}

func (g graph) isSafe(v *waiter) bool {
	if !v.seen {
		v.seen = true
		v.safe = !slices.ContainsFunc(v.Blockers, func(b *wire.Blocker) bool {
			next := g[string(b.GetTx())]
			return next != nil && !g.isSafe(next)
		})
	}
	return v.safe
}

// cycleOfElders returns a cycle in which start is the youngest, or nil.
func (g graph) cycleOfElders(start *waiter) *message.Cycle {
	for queue := []*waiter{start}; len(queue) > 0; queue = queue[1:] {
		for _, b := range queue[0].Blockers {
			next := g[string(b.GetTx())]
			if next == nil || next.safe || next.search == start || next.tx.Younger(&start.tx) {
				continue
			}
			next.search, next.from, next.holds = start, queue[0], b.Op
			if next != start {
				queue = append(queue, next)
				continue
			}
			var steps []message.Step
			for v := start.from; len(steps) == 0 || v != start.from; v = v.from {
				object := journal.Object{Kind: string(v.Kind), ID: string(v.Id)}
				steps = append(steps, message.Step{Tx: v.tx.ID, Object: object, Op: string(v.Op), Holds: string(v.holds)})
			}
			slices.Reverse(steps)
			return &message.Cycle{Steps: steps, AcrossNodes: true}
		}
	}
	return nil
}
