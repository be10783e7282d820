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
	// changedAt is the Issued of the oldest change that has not been undone, or zero.
	changedAt int
	waiting   atomic.Bool
}

type hostedTx struct {
	message.Tx
	hosted int
}

func (in *inbound) invoke(number uint64, m *wire.Invoke) error {
	if m.GetIssued() <= 0 || m.Issued > m.Number {
		return errOutOfTurn
	}
	b := in.hosted[number]
	if b == nil {
		return in.admit(number, m)
	}
	if b.waiting.Load() || int(m.GetNumber()) <= b.last {
		return errOutOfTurn
	}
	if request, err := decodeRequest(b.kind, m); err != nil {
		b.Abort(err)
	} else {
		b.invoke(request)
	}
	return nil
}

// admit begins a branch, if the object is this node's.
func (in *inbound) admit(number uint64, m *wire.Invoke) error {
	n := in.n
	id, err := uuid.FromBytes(m.GetTx().GetId())
	if err != nil || len(m.Id) == 0 || len(m.Id) > n.local.Limits.ID {
		return errOutOfTurn
	}
	b := &hostedBranch{inbound: in, number: number, object: journal.Object{Kind: string(m.Kind), ID: string(m.Id)}}
	routes := n.routes.Load()
	if b.ownership = routes.ownership(partitionOf(b.object.Kind, b.object.ID)); b.ownership == nil || routes.self != in.self {
		signal(n.wakeups) // the caller may have a newer view
		in.send(&wire.Reply{Branch: number, Body: &wire.Reply_NotOwner{}})
		return nil
	}
	b.kind = n.local.Kinds[b.object.Kind]
	request, err := decodeRequest(b.kind, m)
	if err != nil {
		b.Abort(err)
		return nil
	}

	if b.tx = in.txs[id]; b.tx == nil {
		b.tx = new(hostedTx)
		b.tx.ID, b.tx.Started = id, m.Tx.Started
		in.txs[id] = b.tx
	}
	b.tx.hosted++
	in.hosted[number] = b
	n.hosted.Add(1)
	n.serving.Add(1)
	b.link = n.local.Link(b.ownership, b.kind, b.object.ID, b)
	b.invoke(request)
	return nil
}

func (b *hostedBranch) invoke(request message.Request) {
	b.last, b.asked, b.issued = request.Number, request.Call.Op, request.Issued
	b.waiting.Store(true)
	b.link.Invoke(request)
}

func (b *hostedBranch) undo(m *wire.Undo) error {
	since, what := int(m.GetSince()), adt.Retraction(m.GetWhat())
	if b == nil || m.GetWhat() > uint32(adt.Intents) || b.waiting.Swap(true) {
		return errOutOfTurn
	}
	b.asked = nil
	if since <= b.changedAt && what != adt.Intents {
		b.changedAt = 0
	}
	b.link.Undo(since, what)
	return nil
}

func (b *hostedBranch) commit(seq uint64) error {
	switch {
	case b == nil || b.waiting.Load():
		return errOutOfTurn
	case seq > maxSeq || seq == 0 && b.changedAt != 0:
		return fmt.Errorf("no commit that the journal has can be number %d at %v", seq, b.object)
	}
	var stamp journal.Stamp
	if seq > 0 {
		stamp = journal.Stamp{Class: journal.Commit, Seq: seq, ID: b.tx.ID}
	}
	b.leave()
	b.link.Commit(nil, stamp)
	b.inbound.n.serving.Done()
	return nil
}

func (b *hostedBranch) reject() {
	b.leave()
	b.link.Reject(nil)
}

func (b *hostedBranch) leave() {
	in := b.inbound
	b.tx.Ended.Store(true)
	delete(in.hosted, b.number)
	if b.tx.hosted--; b.tx.hosted == 0 {
		delete(in.txs, b.tx.ID)
	}
	in.n.hosted.Add(-1)
}

func (b *hostedBranch) Tx() *message.Tx { return &b.tx.Tx }

func (b *hostedBranch) Reply(result message.Result) {
	m, err := b.encode(result)
	if err != nil {
		b.Abort(err)
		return
	}
	if result.Changed && (b.changedAt == 0 || b.issued < b.changedAt) {
		b.changedAt = b.issued
	}
	b.waiting.Store(false)
	b.inbound.send(&wire.Reply{Branch: b.number, Body: &wire.Reply_Result{Result: m}})
}

func (b *hostedBranch) encode(result message.Result) (m *wire.Result, err error) {
	m = &wire.Result{Changed: result.Changed, Busy: result.Busy, Seen: result.Seen, Epoch: uint64(b.ownership.Epochs[1])}
	if b.asked == nil || result.Busy {
		return m, nil
	}
	switch m.Value, err = b.asked.Out.Encode(result.Out); {
	case err != nil:
		return nil, fmt.Errorf("commute: the result of %q on %v cannot be sent to another node: %w", b.asked.Name, b.object, err)
	case len(m.Value) > maxResult:
		return nil, fmt.Errorf("%w: the result of %q on %v has %d bytes, and the limit between nodes is %d",
			message.ErrTooLarge, b.asked.Name, b.object, len(m.Value), maxResult)
	case result.Changed && b.asked.Choose != nil:
		m.Chosen, err = encodeCall(result.Call)
	}
	return m, err
}

func (b *hostedBranch) Rejected() {
	b.inbound.send(&wire.Reply{Branch: b.number, Body: &wire.Reply_Rejected{}})
	b.inbound.n.serving.Done()
}

// Abort asks the caller to roll back. The object undoes nothing until the caller or the journal says so.
func (b *hostedBranch) Abort(cause error) {
	b.inbound.send(&wire.Reply{Branch: b.number, Body: &wire.Reply_Abort{Abort: abortOf(cause)}})
}
