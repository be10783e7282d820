package node

import (
	"fmt"
	"sync/atomic"

	"github.com/google/uuid"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/internal/cluster/wire"
	"github.com/commute/commute/internal/engine/message"
	"github.com/commute/commute/journal"
)

// maxResult is the most bytes of a result that can cross between nodes.
const maxResult = 1<<30 - 1<<20

// hostedBranch is another node's transaction at one of this node's objects, and the
// [message.Caller] that the object answers.
type hostedBranch struct {
	inbound   *inbound
	number    uint64
	tx        *hostedTx
	object    journal.Object
	kind      *adt.Kind
	ownership *message.Ownership
	link      message.Link

	last   int     // the number of its last request
	asked  *adt.Op // in that request, or nil if it had no call
	issued int     // of that request
	// changedAt is where the oldest change that is not undone was issued, or zero.
	changedAt int
	waiting   atomic.Bool
}

type hostedTx struct {
	message.Tx
	hosted int
}

func (s *inbound) invoke(number uint64, m *wire.Invoke) error {
	if m.GetIssued() <= 0 || m.Issued > m.Number {
		return errOutOfTurn
	}
	g := s.hosted[number]
	if g == nil {
		return s.admit(number, m)
	}
	if g.waiting.Load() || int(m.GetNumber()) <= g.last {
		return errOutOfTurn
	}
	if request, err := decodeRequest(g.kind, m); err != nil {
		g.Abort(err)
	} else {
		g.invoke(request)
	}
	return nil
}

// admit begins a branch, if the object is this node's.
func (s *inbound) admit(number uint64, m *wire.Invoke) error {
	n := s.n
	id, err := uuid.FromBytes(m.GetTx().GetId())
	if err != nil || len(m.Id) == 0 || len(m.Id) > n.local.Limits.ID {
		return errOutOfTurn
	}
	g := &hostedBranch{inbound: s, number: number, object: journal.Object{Kind: string(m.Kind), ID: string(m.Id)}}
	routes := n.routes.Load()
	if g.ownership = routes.ownership(partitionOf(g.object.Kind, g.object.ID)); g.ownership == nil || routes.self != s.self {
		signal(n.wakeups) // the caller may know better
		s.send(&wire.Reply{Branch: number, Body: &wire.Reply_NotOwner{}})
		return nil
	}
	g.kind = n.local.Kinds[g.object.Kind]
	request, err := decodeRequest(g.kind, m)
	if err != nil {
		g.Abort(err)
		return nil
	}

	if g.tx = s.txs[id]; g.tx == nil {
		g.tx = new(hostedTx)
		g.tx.ID, g.tx.Started = id, m.Tx.Started
		s.txs[id] = g.tx
	}
	g.tx.hosted++
	s.hosted[number] = g
	n.hosted.Add(1)
	n.serving.Add(1)
	g.link = n.local.Link(g.ownership, g.kind, g.object.ID, g)
	g.invoke(request)
	return nil
}

func (g *hostedBranch) invoke(request message.Request) {
	g.last, g.asked, g.issued = request.Number, request.Call.Op, request.Issued
	g.waiting.Store(true)
	g.link.Invoke(request)
}

func (g *hostedBranch) undo(m *wire.Undo) error {
	since, what := int(m.GetSince()), adt.Retraction(m.GetWhat())
	if g == nil || m.GetWhat() > uint32(adt.Intents) || g.waiting.Swap(true) {
		return errOutOfTurn
	}
	g.asked = nil
	if since <= g.changedAt && what != adt.Intents {
		g.changedAt = 0
	}
	g.link.Undo(since, what)
	return nil
}

func (g *hostedBranch) commit(seq uint64) error {
	switch {
	case g == nil || g.waiting.Load():
		return errOutOfTurn
	case seq > maxSeq || seq == 0 && g.changedAt != 0:
		return fmt.Errorf("no commit that the journal has can be number %d at %v", seq, g.object)
	}
	var stamp journal.Stamp
	if seq > 0 {
		stamp = journal.Stamp{Class: journal.Commit, Seq: seq, ID: g.tx.ID}
	}
	g.leave()
	g.link.Commit(nil, stamp)
	g.inbound.n.serving.Done()
	return nil
}

func (g *hostedBranch) reject() {
	g.leave()
	g.link.Reject(nil)
}

func (g *hostedBranch) leave() {
	s := g.inbound
	g.tx.Ended.Store(true)
	delete(s.hosted, g.number)
	if g.tx.hosted--; g.tx.hosted == 0 {
		delete(s.txs, g.tx.ID)
	}
	s.n.hosted.Add(-1)
}

func (g *hostedBranch) Tx() *message.Tx { return &g.tx.Tx }

func (g *hostedBranch) Reply(result message.Result) {
	m, err := g.encode(result)
	if err != nil {
		g.Abort(err)
		return
	}
	if result.Changed && (g.changedAt == 0 || g.issued < g.changedAt) {
		g.changedAt = g.issued
	}
	g.waiting.Store(false)
	g.inbound.send(&wire.Reply{Branch: g.number, Body: &wire.Reply_Result{Result: m}})
}

func (g *hostedBranch) encode(result message.Result) (m *wire.Result, err error) {
	m = &wire.Result{Changed: result.Changed, Busy: result.Busy, Seen: result.Seen, Epoch: uint64(g.ownership.Epochs[1])}
	if g.asked == nil || result.Busy {
		return m, nil
	}
	switch m.Value, err = g.asked.Out.Encode(result.Out); {
	case err != nil:
		return nil, fmt.Errorf("commute: the result of %q on %v cannot be sent to another node: %w", g.asked.Name, g.object, err)
	case len(m.Value) > maxResult:
		return nil, fmt.Errorf("%w: the result of %q on %v has %d bytes, and the limit between nodes is %d",
			message.ErrTooLarge, g.asked.Name, g.object, len(m.Value), maxResult)
	case result.Changed && g.asked.Choose != nil:
		m.Chosen, err = encodeCall(result.Call)
	}
	return m, err
}

func (g *hostedBranch) Rejected() {
	g.inbound.send(&wire.Reply{Branch: g.number, Body: &wire.Reply_Rejected{}})
	g.inbound.n.serving.Done()
}

// Abort only asks. The object undoes nothing until the caller or the journal says so.
func (g *hostedBranch) Abort(cause error) {
	g.inbound.send(&wire.Reply{Branch: g.number, Body: &wire.Reply_Abort{Abort: abortOf(cause)}})
}
