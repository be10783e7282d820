package node

import (
	"github.com/commute/commute/internal/cluster/wire"
	"github.com/commute/commute/internal/engine/message"
	"github.com/commute/commute/internal/monitor/deadlock"
	"github.com/commute/commute/journal"
)

type group = deadlock.Group[message.Vertex]

// encodeGraph sends a group once, however many wait for it.
func encodeGraph(graph []*waiter) *wire.Waits {
	waits, positions := new(wire.Waits), map[*group]uint32{}
	for _, w := range graph {
		wait := w.Tx.Wait
		m := &wire.Wait{Tx: encodeTx(w.Tx.Tx), Kind: []byte(wait.Object.Kind), Id: []byte(wait.Object.ID), Op: []byte(wait.Op), Number: int64(wait.Number)}
		for _, e := range w.Edges {
			if _, sent := positions[e.To]; !sent {
				positions[e.To] = uint32(len(waits.Groups))
				members := new(wire.Group)
				for _, b := range e.To.Members {
					members.Members = append(members.Members, &wire.Blocker{Tx: b.Tx.Tx.ID[:], Op: []byte(b.Op)})
				}
				waits.Groups = append(waits.Groups, members)
			}
			m.Edges = append(m.Edges, &wire.Edge{Group: positions[e.To], Count: uint32(e.Count), Soft: e.Soft})
		}
		waits.Waits = append(waits.Waits, m)
	}
	return waits
}

// decodeGraph gives waits that have no queue. It drops an edge that is out of range.
func decodeGraph(waits *wire.Waits) (graph []*waiter) {
	groups := make([]group, len(waits.GetGroups()))
	for i, g := range waits.GetGroups() {
		for _, b := range g.GetMembers() {
			tx := new(message.Tx)
			copy(tx.ID[:], b.GetTx())
			groups[i].Members = append(groups[i].Members, deadlock.Member[message.Vertex]{Tx: message.Vertex{Tx: tx}, Op: string(b.GetOp())})
		}
	}
	for _, m := range waits.GetWaits() {
		tx := &message.Tx{Started: m.GetTx().GetStarted()}
		copy(tx.ID[:], m.GetTx().GetId())
		object := journal.Object{Kind: string(m.GetKind()), ID: string(m.GetId())}
		w := &waiter{Tx: message.Vertex{Tx: tx, Wait: &message.Wait{Waiter: tx, Object: object, Op: string(m.GetOp()), Number: int(m.GetNumber())}}}
		for _, e := range m.GetEdges() {
			if i := e.GetGroup(); i < uint32(len(groups)) && e.GetCount() <= uint32(len(groups[i].Members)) {
				w.Edges = append(w.Edges, deadlock.Edge[message.Vertex]{To: &groups[i], Count: int(e.GetCount()), Soft: e.GetSoft()})
			}
		}
		graph = append(graph, w)
	}
	return graph
}
