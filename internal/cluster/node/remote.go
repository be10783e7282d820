package node

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/internal/cluster/wire"
	"github.com/commute/commute/internal/engine/mailbox"
	"github.com/commute/commute/internal/engine/message"
	"github.com/commute/commute/internal/storage/arbiter"
	"github.com/commute/commute/journal"
)

// remoteBranch is the [message.Link] to an object that was not this node's when the
// transaction first used it. It is unrouted while the object has no owner within reach.
// Once an owner may have run one of its operations, it never moves to another.
type remoteBranch struct {
	n         *Node
	number    uint64
	partition arbiter.Partition
	kind      *adt.Kind
	id        string
	caller    message.Caller

	// The rest is under n.mu.
	request message.Request // the last, or zero for an undo
	first   []byte          // the first request, until it is answered
	began   time.Time
	waiting bool // for a result

	outbound   *outbound
	local      message.Link // if the object has come to this node
	forwarding bool         // the first request is on its way to local
	epochs     []arbiter.Epoch

	rejecting bool
}

func (b *remoteBranch) object() journal.Object { return journal.Object{Kind: b.kind.Name, ID: b.id} }

// bound returns the local link if there is one, and whether the remote branch has begun.
func (b *remoteBranch) bound() (local message.Link, begun bool) {
	b.n.mu.Lock()
	defer b.n.mu.Unlock()
	return b.local, !b.began.IsZero()
}

func (b *remoteBranch) Invoke(request message.Request) {
	local, begun := b.bound()
	if local != nil {
		local.Invoke(request)
		return
	}
	invoke, err := encodeRequest(request)
	if err != nil {
		b.caller.Abort(err)
		return
	}
	if !begun {
		invoke.Tx, invoke.Kind, invoke.Id = encodeTx(b.caller.Tx()), []byte(b.kind.Name), []byte(b.id)
	}
	data := marshal(&wire.Request{Branch: b.number, Body: &wire.Request_Invoke{Invoke: invoke}})
	if begun {
		b.ask(request, data)
		return
	}
	b.n.mu.Lock()
	b.request, b.first, b.began, b.waiting = request, data, time.Now(), true
	b.n.unrouted[b] = struct{}{}
	b.dispatch()
}

func (b *remoteBranch) Undo(since int, what adt.Retraction) {
	if local, _ := b.bound(); local != nil {
		local.Undo(since, what)
		return
	}
	undo := &wire.Undo{Since: int64(since), What: uint32(what)}
	b.ask(message.Request{}, marshal(&wire.Request{Branch: b.number, Body: &wire.Request_Undo{Undo: undo}}))
}

// ask sends a later request. If the connection has closed it sends nothing, since the
// closing has aborted the transaction.
func (b *remoteBranch) ask(request message.Request, data []byte) {
	b.n.mu.Lock()
	defer b.n.mu.Unlock()
	if b.request, b.waiting = request, true; b.outbound != nil {
		b.outbound.conn.Send(data)
	}
}

func (n *Node) dispatchUnrouted() {
	n.mu.Lock()
	unrouted := slices.SortedFunc(maps.Keys(n.unrouted), func(a, b *remoteBranch) int { return a.began.Compare(b.began) })
	n.mu.Unlock()
	for _, b := range unrouted {
		n.mu.Lock()
		b.dispatch()
	}
}

// dispatch sends an unrouted branch to its owner, or gives up on it, or leaves it
// unrouted. It needs mu, and unlocks it.
func (b *remoteBranch) dispatch() {
	n := b.n
	if _, unrouted := n.unrouted[b]; !unrouted {
		n.mu.Unlock()
		return
	}
	routes := n.routes.Load()
	ownership, owner := routes.ownership(b.partition), n.peers[routes.owners[b.partition].Member]
	err := b.giveUpReason(owner)
	if ownership == nil && owner.open() == nil && err == nil {
		n.mu.Unlock()
		return
	}
	delete(n.unrouted, b)
	switch {
	case ownership != nil:
		b.bindLocal(ownership)
	case err != nil:
		n.mu.Unlock()
		b.caller.Abort(err)
	default:
		b.outbound = owner.open()
		b.outbound.branches[b.number] = b
		b.outbound.conn.Send(b.first)
		n.mu.Unlock()
	}
}

// giveUpReason says why to wait no longer for an owner, which may be nil.
func (b *remoteBranch) giveUpReason(owner *peer) error {
	if b.n.lease.Load().failure != nil {
		if err := b.n.checkLease(); err != nil {
			return err
		}
	}
	routingTimeout := b.n.config.routingTimeout()
	late := time.Since(b.began) > routingTimeout
	switch {
	case owner != nil && owner.open() == nil && (late || time.Since(owner.lost) > routingTimeout):
		return fmt.Errorf("%w (the owner of %v)", owner.unreachable(), b.object())
	case late:
		return fmt.Errorf("%w: no node has taken %v in %v", ErrUnreachable, b.object(), routingTimeout)
	}
	return nil
}

// bindLocal binds the remote branch to a local object. It needs mu, and unlocks it. A
// reject that comes meanwhile is held back, so that it follows the request.
func (b *remoteBranch) bindLocal(ownership *message.Ownership) {
	n, request := b.n, b.request
	b.forwarding, b.first = true, nil
	n.mu.Unlock()
	local := n.local.Link(ownership, b.kind, b.id, b.caller)
	n.mu.Lock()
	b.local = local
	n.mu.Unlock()

	local.Invoke(request)
	n.mu.Lock()
	b.forwarding = false
	rejecting := b.rejecting
	n.mu.Unlock()
	if rejecting {
		local.Reject(nil)
	}
}

// receive needs mu. It returns what to tell the transaction once that is unlocked.
func (b *remoteBranch) receive(reply *wire.Reply) (tell func()) {
	switch body := reply.Body.(type) {
	case *wire.Reply_Result:
		if b.waiting {
			if b.first != nil {
				b.epochs = []arbiter.Epoch{b.outbound.self, b.outbound.epoch, arbiter.Epoch(body.Result.GetEpoch())}
			}
			asked := b.request.Call
			b.waiting, b.first, b.request = false, nil, message.Request{}
			return func() { b.answer(asked, body.Result) }
		}
	case *wire.Reply_Abort:
		return func() { b.caller.Abort(errorOf(body.Abort)) }
	case *wire.Reply_Rejected:
		if b.rejecting {
			b.leaveConnection()
			return b.caller.Rejected
		}
	case *wire.Reply_NotOwner:
		if b.first != nil && !b.rejecting {
			b.leaveConnection()
			b.n.unrouted[b] = struct{}{}
			signal(b.n.wakeups)
		}
	}
	return nil
}

func (b *remoteBranch) leaveConnection() {
	delete(b.outbound.branches, b.number)
	b.outbound = nil
}

func (b *remoteBranch) answer(asked adt.Call, m *wire.Result) {
	result := message.Result{Call: asked, Changed: m.GetChanged(), Busy: m.GetBusy(), Seen: m.GetSeen()}
	var err error
	if !asked.Null() && !result.Busy {
		if result.Out, err = asked.Op.Out.Decode(m.GetValue()); err != nil {
			err = fmt.Errorf("%w: two nodes disagree on the result of %q on %v: %w", journal.ErrIncompatible, asked.Op.Name, b.object(), err)
		} else if result.Changed && asked.Op.Choose != nil {
			result.Call, err = decodeCall(b.kind, m.GetChosen())
		}
	}
	// Either would leave records that cannot be redone as they ran.
	if err == nil && (result.Seen > maxSeq || result.Changed && (asked.Null() || result.Call.Op.Apply == nil)) {
		err = fmt.Errorf("%w: the owner of %v gave a result that cannot be logged", journal.ErrIncompatible, b.object())
	}
	if err != nil {
		b.caller.Abort(err)
		return
	}
	b.caller.Reply(result)
}

func (b *remoteBranch) Commit(from *mailbox.Mailbox, stamp journal.Stamp) {
	b.n.mu.Lock()
	local := b.local
	if b.outbound != nil {
		b.outbound.send(&wire.Request{Branch: b.number, Body: &wire.Request_CommitSeq{CommitSeq: stamp.Seq}})
		b.leaveConnection()
	}
	b.n.mu.Unlock()
	if local != nil {
		local.Commit(from, stamp)
	}
}

func (b *remoteBranch) Reject(from *mailbox.Mailbox) {
	b.n.mu.Lock()
	b.rejecting = true
	delete(b.n.unrouted, b)
	local, later := b.local, b.forwarding || b.outbound != nil
	if b.outbound != nil {
		b.outbound.send(&wire.Request{Branch: b.number, Body: &wire.Request_Reject{}})
	}
	b.n.mu.Unlock()
	switch {
	case later:
	case local != nil:
		local.Reject(from)
	default:
		b.caller.Rejected()
	}
}

// Abandon closes the connection, so that the owner learns the outcome from the journal.
func (b *remoteBranch) Abandon(from *mailbox.Mailbox) {
	b.n.mu.Lock()
	local := b.local
	if b.outbound != nil {
		b.outbound.conn.Close()
		b.leaveConnection()
	}
	b.n.mu.Unlock()
	if local != nil {
		local.Abandon(from)
	}
}

func (b *remoteBranch) AppendEpochs(to []arbiter.Epoch) []arbiter.Epoch {
	b.n.mu.Lock()
	defer b.n.mu.Unlock()
	if b.local != nil {
		return b.local.AppendEpochs(to)
	}
	return append(to, b.epochs...)
}
