package node

import (
	"bytes"
	"fmt"
	"slices"
	"time"

	"github.com/commute/commute/internal/cluster/wire"
	"github.com/commute/commute/internal/engine/message"
	"github.com/commute/commute/internal/monitor/deadlock"
	"github.com/commute/commute/internal/storage/arbiter"
)

// A coordinator breaks the cycles among its own objects. For those across nodes,
// each node tells the others its part of the waits-for graph, and all search the
// whole in the same order. They thus agree on the transaction to act on, and the
// node where that one waits does so.
//
// Reports are of different ages, so a cycle may never have existed all at once.
// A node that finds one first starts a new round, and acts only if the cycle is
// still there, with the same waits, in reports that were made after they saw that
// round.
const (
	// Most waits end before they are worth telling of.
	reportAfter = 10 * time.Millisecond
	// reportAgain covers outbound connections that opened since the last change.
	reportAgain = 250 * time.Millisecond
	// The search takes at most a tenth of one core.
	restRatio = 10
)

type waiter = deadlock.Waiter[message.Vertex]

// detector belongs to the goroutine that runs findDeadlocks.
type detector struct {
	round uint64
	// unconfirmed has the round that was started for each cycle.
	unconfirmed map[string]uint64
}

func (n *Node) findDeadlocks() {
	var d detector
	var again <-chan time.Time
	for rest := reportAfter; ; {
		select {
		case <-n.ctx.Done():
		case <-n.local.Coordinator.WaitsChanged():
		case <-n.reports:
		case <-again:
		}
		if !n.sleep(rest) {
			return
		}
		start, reports := time.Now(), n.lastReports()
		own, young := ownGraph(n.local.Coordinator.Waits())
		switch again = nil; {
		case young:
			again = time.After(0)
		case len(own) > 0:
			again = time.After(reportAgain)
		}
		waits := encodeGraph(own)
		d.search(own, reports)
		n.report(waits, d.round, reports)
		rest = max(reportAfter, min(restRatio*time.Since(start), time.Second))
	}
}

// ownGraph asks the objects that could be on a cycle. young says that some wait
// is not yet old enough to count.
func ownGraph(waits []*message.Wait) (graph []*waiter, young bool) {
	slices.SortFunc(waits, func(a, b *message.Wait) int { return a.Object.Compare(b.Object) })
	asked := map[message.Queue]bool{}
	for _, w := range waits {
		switch {
		case !w.Holding || asked[w.Queue]:
		case time.Since(w.Since) < reportAfter:
			young = true
		default:
			asked[w.Queue], graph = true, append(graph, w.Queue.Graph()...)
		}
	}
	// A transaction with no wait has already been chosen as a victim.
	return slices.DeleteFunc(graph, func(w *waiter) bool { return w.Tx.Wait == nil }), young
}

// lastReports returns the other nodes' reports, by member.
func (n *Node) lastReports() map[arbiter.Epoch]*wire.Waits {
	n.mu.Lock()
	defer n.mu.Unlock()
	reports := map[arbiter.Epoch]*wire.Waits{}
	for in := range n.inbounds {
		if in.waits != nil && in.waits.Round >= reports[in.caller].GetRound() {
			reports[in.caller] = in.waits
		}
	}
	return reports
}

// report tells the peers what is new to them. seen was read before the graph was.
func (n *Node) report(own *wire.Waits, round uint64, seen map[arbiter.Epoch]*wire.Waits) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for member, p := range n.peers {
		own.Round, own.Echo = round, seen[member].GetRound()
		data := marshal(&wire.Request{Body: &wire.Request_Waits{Waits: own}})
		if out := p.open(); out != nil && !bytes.Equal(out.sentWaits, data) {
			out.sentWaits = data
			out.conn.Send(data)
		}
	}
}

// search breaks the confirmed cycles that are this node's to break, and starts a
// round for any others of those.
func (d *detector) search(own []*waiter, reports map[arbiter.Epoch]*wire.Waits) {
	all, echoes := map[[16]byte]*waiter{}, map[*message.Wait]uint64{}
	for _, report := range reports {
		for _, w := range decodeGraph(report) {
			all[w.Tx.Tx.ID], echoes[w.Tx.Wait] = w, report.Echo
		}
	}
	for _, w := range own { // these are newer than any report
		all[w.Tx.Tx.ID] = w
	}
	var roots []*waiter
	for _, w := range all {
		roots = append(roots, w)
	}
	slices.SortFunc(roots, func(a, b *waiter) int { return a.Tx.Tx.Compare(b.Tx.Tx) })

	unconfirmed, next := map[string]uint64{}, d.round+1
	search := deadlock.Search[message.Vertex]{
		Waiter:  func(v message.Vertex) *waiter { return all[v.Tx.ID] },
		Younger: func(a, b message.Vertex) bool { return a.Tx.Younger(b.Tx) },
		Break: func(cycle deadlock.Cycle[message.Vertex]) {
			name, across, oldest := fmt.Sprint(cycle.Soft), false, d.round
			for _, m := range cycle.Members {
				name += fmt.Sprint(" ", m.Tx.Tx.ID, m.Tx.Wait.Number)
				if echo, remote := echoes[m.Tx.Wait]; remote {
					across, oldest = true, min(oldest, echo)
				}
			}
			switch round, known := d.unconfirmed[name]; {
			case !across || cycle.Members[0].Tx.Wait.Queue == nil: // another detector's
			case !known:
				unconfirmed[name], d.round = next, next
			case oldest < round:
				unconfirmed[name] = round
			default:
				message.Break(cycle, true)
			}
		},
	}
	search.Run(roots)
	d.unconfirmed = unconfirmed
}
