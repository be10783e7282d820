package node

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/internal/arbiter"
	"github.com/commute/commute/internal/mailbox"
	"github.com/commute/commute/internal/message"
	"github.com/commute/commute/internal/node/wire"
	"github.com/commute/commute/journal"
)

// trip is the [message.Link] to an object that was not this node's when the
// transaction first used it. It is parked while the object has no owner within
// reach. Once an owner may have run anything, the trip is bound to it.
type trip struct {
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

	line    *line
	local   message.Link // if the object has come to this node
	handing bool         // the first request is on its way to local
	epochs  []arbiter.Epoch

	rejecting bool
}

func (t *trip) object() journal.Object { return journal.Object{Kind: t.kind.Name, ID: t.id} }

// bound returns the local link if there is one, and whether the trip has begun.
func (t *trip) bound() (local message.Link, begun bool) {
	t.n.mu.Lock()
	defer t.n.mu.Unlock()
	return t.local, !t.began.IsZero()
}

func (t *trip) Invoke(request message.Request) {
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
	data := marshal(&wire.Request{Visit: t.number, Body: &wire.Request_Invoke{Invoke: invoke}})
	if begun {
		t.ask(request, data)
		return
	}
	t.n.mu.Lock()
	t.request, t.first, t.began, t.waiting = request, data, time.Now(), true
	t.n.parked[t] = struct{}{}
	t.setOff()
}

func (t *trip) Undo(since int, what adt.Retraction) {
	if local, _ := t.bound(); local != nil {
		local.Undo(since, what)
		return
	}
	undo := &wire.Undo{Since: int64(since), What: uint32(what)}
	t.ask(message.Request{}, marshal(&wire.Request{Visit: t.number, Body: &wire.Request_Undo{Undo: undo}}))
}

// ask needs no line: when that closed, it aborted the transaction.
func (t *trip) ask(request message.Request, data []byte) {
	t.n.mu.Lock()
	defer t.n.mu.Unlock()
	if t.request, t.waiting = request, true; t.line != nil {
		t.line.conn.Send(data)
	}
}

func (n *Node) sendParked() {
	n.mu.Lock()
	parked := slices.SortedFunc(maps.Keys(n.parked), func(a, b *trip) int { return a.began.Compare(b.began) })
	n.mu.Unlock()
	for _, t := range parked {
		n.mu.Lock()
		t.setOff()
	}
}

// setOff sends a parked trip to its owner, or gives up on it, or leaves it
// parked. It needs mu, and unlocks it.
func (t *trip) setOff() {
	n := t.n
	if _, parked := n.parked[t]; !parked {
		n.mu.Unlock()
		return
	}
	routes := n.routes.Load()
	term, owner := routes.term(t.partition), n.peers[routes.owners[t.partition].Member]
	err := t.hopeless(owner)
	if term == nil && owner.open() == nil && err == nil {
		n.mu.Unlock()
		return
	}
	delete(n.parked, t)
	switch {
	case term != nil:
		t.comeHome(term)
	case err != nil:
		n.mu.Unlock()
		t.caller.Abort(err)
	default:
		t.line = owner.open()
		t.line.trips[t.number] = t
		t.line.conn.Send(t.first)
		n.mu.Unlock()
	}
}

// hopeless says why to wait no longer for an owner, which may be nil.
func (t *trip) hopeless(owner *peer) error {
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

// comeHome binds the trip to a local object. It needs mu, and unlocks it. A
// reject that comes meanwhile is held back, so that it follows the request.
func (t *trip) comeHome(term *message.Term) {
	n, request := t.n, t.request
	t.handing, t.first = true, nil
	n.mu.Unlock()
	local := n.site.Link(term, t.kind, t.id, t.caller)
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
func (t *trip) receive(reply *wire.Reply) (tell func()) {
	switch body := reply.Body.(type) {
	case *wire.Reply_Result:
		if t.waiting {
			if t.first != nil {
				t.epochs = []arbiter.Epoch{t.line.self, t.line.epoch, arbiter.Epoch(body.Result.GetEpoch())}
			}
			asked := t.request.Call
			t.waiting, t.first, t.request = false, nil, message.Request{}
			return func() { t.answer(asked, body.Result) }
		}
	case *wire.Reply_Abort:
		return func() { t.caller.Abort(errorOf(body.Abort)) }
	case *wire.Reply_Rejected:
		if t.rejecting {
			t.leaveLine()
			return t.caller.Rejected
		}
	case *wire.Reply_NotOwner:
		if t.first != nil && !t.rejecting {
			t.leaveLine()
			t.n.parked[t] = struct{}{}
			signal(t.n.nudges)
		}
	}
	return nil
}

func (t *trip) leaveLine() {
	delete(t.line.trips, t.number)
	t.line = nil
}

func (t *trip) answer(asked adt.Call, m *wire.Result) {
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

func (t *trip) Commit(from *mailbox.Mailbox, stamp journal.Stamp) {
	t.n.mu.Lock()
	local := t.local
	if t.line != nil {
		t.line.send(&wire.Request{Visit: t.number, Body: &wire.Request_CommitSeq{CommitSeq: stamp.Seq}})
		t.leaveLine()
	}
	t.n.mu.Unlock()
	if local != nil {
		local.Commit(from, stamp)
	}
}

func (t *trip) Reject(from *mailbox.Mailbox) {
	t.n.mu.Lock()
	t.rejecting = true
	delete(t.n.parked, t)
	local, later := t.local, t.handing || t.line != nil
	if t.line != nil {
		t.line.send(&wire.Request{Visit: t.number, Body: &wire.Request_Reject{}})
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

// Abandon cuts the line, which has the owner ask the arbiter.
func (t *trip) Abandon(from *mailbox.Mailbox) {
	t.n.mu.Lock()
	local := t.local
	if t.line != nil {
		t.line.conn.Close()
		t.leaveLine()
	}
	t.n.mu.Unlock()
	if local != nil {
		local.Abandon(from)
	}
}

func (t *trip) AppendEpochs(to []arbiter.Epoch) []arbiter.Epoch {
	t.n.mu.Lock()
	defer t.n.mu.Unlock()
	if t.local != nil {
		return t.local.AppendEpochs(to)
	}
	return append(to, t.epochs...)
}
