package node

import (
	"fmt"
	"sync/atomic"

	"github.com/google/uuid"

	"github.com/commute/commute/coordinator"
	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/internal/message"
	"github.com/commute/commute/internal/node/wire"
	"github.com/commute/commute/journal"
)

// maxResult is the most bytes of a result that can cross between nodes.
const maxResult = 1<<30 - 1<<20

// guest is another node's transaction at one of this node's objects, and the
// [message.Caller] that the object answers.
type guest struct {
	service *service
	number  uint64
	tx      *guestTx
	object  journal.Object
	kind    *adt.Kind
	term    *message.Term
	link    message.Link

	last   int     // the number of its last request
	asked  *adt.Op // in that request, or nil if it had no call
	issued int     // of that request
	// changedAt is where the oldest change that is not undone was issued, or zero.
	changedAt int
	waiting   atomic.Bool
}

type guestTx struct {
	message.Tx
	guests int
}

func (s *service) invoke(number uint64, m *wire.Invoke) error {
	if m.GetIssued() <= 0 || m.Issued > m.Number {
		return errOutOfTurn
	}
	g := s.guests[number]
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

// admit begins a visit, if the object is this node's.
func (s *service) admit(number uint64, m *wire.Invoke) error {
	n := s.n
	id, err := uuid.FromBytes(m.GetTx().GetId())
	if err != nil || len(m.Id) == 0 || len(m.Id) > n.site.Limits.ID {
		return errOutOfTurn
	}
	g := &guest{service: s, number: number, object: journal.Object{Kind: string(m.Kind), ID: string(m.Id)}}
	routes := n.routes.Load()
	if g.term = routes.term(partitionOf(g.object.Kind, g.object.ID)); g.term == nil || routes.self != s.self {
		signal(n.nudges) // the caller may know better
		s.send(&wire.Reply{Visit: number, Body: &wire.Reply_NotOwner{}})
		return nil
	}
	g.kind = n.site.Kinds[g.object.Kind]
	request, err := decodeRequest(g.kind, m)
	if err != nil {
		g.Abort(err)
		return nil
	}

	if g.tx = s.txs[id]; g.tx == nil {
		g.tx = new(guestTx)
		g.tx.ID, g.tx.Born = id, m.Tx.Born
		s.txs[id] = g.tx
	}
	g.tx.guests++
	s.guests[number] = g
	n.guests.Add(1)
	n.serving.Add(1)
	g.link = n.site.Link(g.term, g.kind, g.object.ID, g)
	g.invoke(request)
	return nil
}

func (g *guest) invoke(request message.Request) {
	g.last, g.asked, g.issued = request.Number, request.Call.Op, request.Issued
	g.waiting.Store(true)
	g.link.Invoke(request)
}

func (g *guest) undo(m *wire.Undo) error {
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

func (g *guest) commit(seq uint64) error {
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
	g.service.n.serving.Done()
	return nil
}

func (g *guest) reject() {
	g.leave()
	g.link.Reject(nil)
}

func (g *guest) leave() {
	s := g.service
	g.tx.Ended.Store(true)
	delete(s.guests, g.number)
	if g.tx.guests--; g.tx.guests == 0 {
		delete(s.txs, g.tx.ID)
	}
	s.n.guests.Add(-1)
}

func (g *guest) Tx() *message.Tx { return &g.tx.Tx }

func (g *guest) Reply(result message.Result) {
	m, err := g.encode(result)
	if err != nil {
		g.Abort(err)
		return
	}
	if result.Changed && (g.changedAt == 0 || g.issued < g.changedAt) {
		g.changedAt = g.issued
	}
	g.waiting.Store(false)
	g.service.send(&wire.Reply{Visit: g.number, Body: &wire.Reply_Result{Result: m}})
}

func (g *guest) encode(result message.Result) (m *wire.Result, err error) {
	m = &wire.Result{Changed: result.Changed, Busy: result.Busy, Seen: result.Seen, Epoch: uint64(g.term.Epochs[1])}
	if g.asked == nil || result.Busy {
		return m, nil
	}
	switch m.Value, err = g.asked.Out.Encode(result.Out); {
	case err != nil:
		return nil, fmt.Errorf("commute: the result of %q on %v cannot be sent to another node: %w", g.asked.Name, g.object, err)
	case len(m.Value) > maxResult:
		return nil, fmt.Errorf("%w: the result of %q on %v has %d bytes, and the limit between nodes is %d",
			coordinator.ErrTooLarge, g.asked.Name, g.object, len(m.Value), maxResult)
	case result.Changed && g.asked.Choose != nil:
		m.Chosen, err = encodeCall(result.Call)
	}
	return m, err
}

func (g *guest) Rejected() {
	g.service.send(&wire.Reply{Visit: g.number, Body: &wire.Reply_Rejected{}})
	g.service.n.serving.Done()
}

// Abort only asks. The object undoes nothing until the caller or the journal says so.
func (g *guest) Abort(cause error) {
	g.service.send(&wire.Reply{Visit: g.number, Body: &wire.Reply_Abort{Abort: abortOf(cause)}})
}
