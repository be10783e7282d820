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
// transaction first used it. It is unrouted while the object has no owner within
// reach. Once an owner may have run anything, the remote branch is bound to it.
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

	outbound *outbound
	local    message.Link // if the object has come to this node
	handing  bool         // the first request is on its way to local
	epochs   []arbiter.Epoch

	rejecting bool
}

func (t *remoteBranch) object() journal.Object { return journal.Object{Kind: t.kind.Name, ID: t.id} }

// bound returns the local link if there is one, and whether the remote branch has begun.
func (t *remoteBranch) bound() (local message.Link, begun bool) {
	t.n.mu.Lock()
	defer t.n.mu.Unlock()
	return t.local, !t.began.IsZero()
}

func (t *remoteBranch) Invoke(request message.Request) {
	local, begun := t.bound()
	if local != nil {
		local.Invoke(request)
		return
	}
	invoke, err := encodeRequest(request)
	if err != nil {
		t.caller.Abort(err)
		return
	}
	if !begun {
		invoke.Tx, invoke.Kind, invoke.Id = encodeTx(t.caller.Tx()), []byte(t.kind.Name), []byte(t.id)
	}
	data := marshal(&wire.Request{Branch: t.number, Body: &wire.Request_Invoke{Invoke: invoke}})
	if begun {
		t.ask(request, data)
		return
	}
	t.n.mu.Lock()
	t.request, t.first, t.began, t.waiting = request, data, time.Now(), true
	t.n.unrouted[t] = struct{}{}
	t.dispatch()
}

func (t *remoteBranch) Undo(since int, what adt.Retraction) {
	if local, _ := t.bound(); local != nil {
		local.Undo(since, what)
		return
	}
	undo := &wire.Undo{Since: int64(since), What: uint32(what)}
	t.ask(message.Request{}, marshal(&wire.Request{Branch: t.number, Body: &wire.Request_Undo{Undo: undo}}))
}

// ask needs no outbound connection: when that closed, it aborted the transaction.
func (t *remoteBranch) ask(request message.Request, data []byte) {
	t.n.mu.Lock()
	defer t.n.mu.Unlock()
	if t.request, t.waiting = request, true; t.outbound != nil {
		t.outbound.conn.Send(data)
	}
}

func (n *Node) dispatchUnrouted() {
	n.mu.Lock()
	unrouted := slices.SortedFunc(maps.Keys(n.unrouted), func(a, b *remoteBranch) int { return a.began.Compare(b.began) })
	n.mu.Unlock()
	for _, t := range unrouted {
		n.mu.Lock()
		t.dispatch()
	}
}

// dispatch sends a unrouted remote branch to its owner, or gives up on it, or leaves it
// unrouted. It needs mu, and unlocks it.
func (t *remoteBranch) dispatch() {
	n := t.n
	if _, unrouted := n.unrouted[t]; !unrouted {
		n.mu.Unlock()
		return
	}
	routes := n.routes.Load()
	ownership, owner := routes.ownership(t.partition), n.peers[routes.owners[t.partition].Member]
	err := t.giveUpReason(owner)
	if ownership == nil && owner.open() == nil && err == nil {
		n.mu.Unlock()
		return
	}
	delete(n.unrouted, t)
	switch {
	case ownership != nil:
		t.bindLocal(ownership)
	case err != nil:
		n.mu.Unlock()
		t.caller.Abort(err)
	default:
		t.outbound = owner.open()
		t.outbound.branches[t.number] = t
		t.outbound.conn.Send(t.first)
		n.mu.Unlock()
	}
}

// giveUpReason says why to wait no longer for an owner, which may be nil.
func (t *remoteBranch) giveUpReason(owner *peer) error {
	if t.n.lease.Load().failure != nil {
		if err := t.n.checkLease(); err != nil {
			return err
		}
	}
	patience := t.n.config.patience()
	late := time.Since(t.began) > patience
	switch {
	case owner != nil && owner.open() == nil && (late || time.Since(owner.lost) > patience):
		return fmt.Errorf("%w (the owner of %v)", owner.unreachable(), t.object())
	case late:
		return fmt.Errorf("%w: no node has taken %v in %v", ErrUnreachable, t.object(), patience)
	}
	return nil
}

// bindLocal binds the remote branch to a local object. It needs mu, and unlocks it. A
// reject that comes meanwhile is held back, so that it follows the request.
func (t *remoteBranch) bindLocal(ownership *message.Ownership) {
	n, request := t.n, t.request
	t.handing, t.first = true, nil
	n.mu.Unlock()
	local := n.local.Link(ownership, t.kind, t.id, t.caller)
	n.mu.Lock()
	t.local = local
	n.mu.Unlock()

	local.Invoke(request)
	n.mu.Lock()
	t.handing = false
	rejecting := t.rejecting
	n.mu.Unlock()
	if rejecting {
		local.Reject(nil)
	}
}

// receive needs mu. It returns what to tell the transaction once that is unlocked.
func (t *remoteBranch) receive(reply *wire.Reply) (tell func()) {
	switch body := reply.Body.(type) {
	case *wire.Reply_Result:
		if t.waiting {
			if t.first != nil {
				t.epochs = []arbiter.Epoch{t.outbound.self, t.outbound.epoch, arbiter.Epoch(body.Result.GetEpoch())}
			}
			asked := t.request.Call
			t.waiting, t.first, t.request = false, nil, message.Request{}
			return func() { t.answer(asked, body.Result) }
		}
	case *wire.Reply_Abort:
		return func() { t.caller.Abort(errorOf(body.Abort)) }
	case *wire.Reply_Rejected:
		if t.rejecting {
			t.leaveConnection()
			return t.caller.Rejected
		}
	case *wire.Reply_NotOwner:
		if t.first != nil && !t.rejecting {
			t.leaveConnection()
			t.n.unrouted[t] = struct{}{}
			signal(t.n.wakeups)
		}
	}
	return nil
}

func (t *remoteBranch) leaveConnection() {
	delete(t.outbound.branches, t.number)
	t.outbound = nil
}

func (t *remoteBranch) answer(asked adt.Call, m *wire.Result) {
	result := message.Result{Call: asked, Changed: m.GetChanged(), Busy: m.GetBusy(), Seen: m.GetSeen()}
	var err error
	if !asked.Null() && !result.Busy {
		if result.Out, err = asked.Op.Out.Decode(m.GetValue()); err != nil {
			err = fmt.Errorf("%w: two nodes disagree on the result of %q on %v: %w", journal.ErrIncompatible, asked.Op.Name, t.object(), err)
		} else if result.Changed && asked.Op.Choose != nil {
			result.Call, err = decodeCall(t.kind, m.GetChosen())
		}
	}
	// Either would leave records that cannot be redone as they ran.
	if err == nil && (result.Seen > maxSeq || result.Changed && (asked.Null() || result.Call.Op.Apply == nil)) {
		err = fmt.Errorf("%w: the owner of %v gave a result that cannot be logged", journal.ErrIncompatible, t.object())
	}
	if err != nil {
		t.caller.Abort(err)
		return
	}
	t.caller.Reply(result)
}

func (t *remoteBranch) Commit(from *mailbox.Mailbox, stamp journal.Stamp) {
	t.n.mu.Lock()
	local := t.local
	if t.outbound != nil {
		t.outbound.send(&wire.Request{Branch: t.number, Body: &wire.Request_CommitSeq{CommitSeq: stamp.Seq}})
		t.leaveConnection()
	}
	t.n.mu.Unlock()
	if local != nil {
		local.Commit(from, stamp)
	}
}

func (t *remoteBranch) Reject(from *mailbox.Mailbox) {
	t.n.mu.Lock()
	t.rejecting = true
	delete(t.n.unrouted, t)
	local, later := t.local, t.handing || t.outbound != nil
	if t.outbound != nil {
		t.outbound.send(&wire.Request{Branch: t.number, Body: &wire.Request_Reject{}})
	}
	t.n.mu.Unlock()
	switch {
	case later:
	case local != nil:
		local.Reject(from)
	default:
		t.caller.Rejected()
	}
}

// Abandon cuts the outbound connection, which has the owner ask the arbiter.
func (t *remoteBranch) Abandon(from *mailbox.Mailbox) {
	t.n.mu.Lock()
	local := t.local
	if t.outbound != nil {
		t.outbound.conn.Close()
		t.leaveConnection()
	}
	t.n.mu.Unlock()
	if local != nil {
		local.Abandon(from)
	}
}

func (t *remoteBranch) AppendEpochs(to []arbiter.Epoch) []arbiter.Epoch {
	t.n.mu.Lock()
	defer t.n.mu.Unlock()
	if t.local != nil {
		return t.local.AppendEpochs(to)
	}
	return append(to, t.epochs...)
}
