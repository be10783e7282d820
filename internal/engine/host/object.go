package host

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/internal/engine/mailbox"
	"github.com/commute/commute/internal/engine/message"
	"github.com/commute/commute/internal/monitor"
	"github.com/commute/commute/internal/storage/record"
	"github.com/commute/commute/journal"
)

type phase uint8

const (
	unloaded phase = iota
	loading
	serving
	broken // its state is lost, and the transactions that were open are leaving
	stopped
)

// object is the actor of one object. Its mailbox is the monitor's mutual
// exclusion: it feeds the monitor events and carries out its effects, and it
// never blocks.
type object struct {
	host *Host
	address
	def        *adt.Type
	box        mailbox.Mailbox
	activation activation

	phase        phase
	state        any
	monitor      *monitor.Monitor
	branches     []*branch // those that have joined the monitor
	admitted     int       // branches[:admitted] have had an operation admitted, and may hold something
	awaitingLoad []*branch // those that wait for the object to load, or to be migrated
	queue        *queue    // nil until something waits
	failure      error     // why it is broken
	alarm        alarm

	workers
	storage

	firstBranches, firstQueued [1]*branch // room for the usual few
}

func newObject(h *Host, ownership *message.Ownership, kind *adt.Kind, id string) *object {
	// The id may be a slice of something large.
	o := &object{host: h, address: address{journal.Object{Kind: kind.Name, ID: strings.Clone(id)}, ownership}, def: kind.Type}
	o.activation.object, o.branches, o.queued = o, o.firstBranches[:0], o.firstQueued[:0]
	h.spawner.Start(&o.box, o)
	return o
}

// push is append, but leaves nothing behind in the room that a list outgrows.
func push(list []*branch, b *branch) []*branch {
	grown := append(list, b)
	if len(list) == cap(list) {
		clear(list)
	}
	return grown
}

// Receive implements [actor.Actor].
func (o *object) Receive(ctx actor.Context) {
	if o.phase == stopped {
		return
	}
	o.handle(ctx.Message())
	o.stepLifecycle()
}

func (o *object) handle(m any) {
	defer o.survive()
	if o.phase == serving && o.ownership.Over() {
		o.discard(o.rolledBack(message.ErrMoved))
	}
	if look, ok := m.(question); ok {
		look()
		return
	}
	o.tick()
	switch m := m.(type) {
	case *invokeMessage:
		o.invoke((*branch)(m))
	case *undoMessage:
		o.undo((*branch)(m))
	case *commitMessage:
		o.commit((*branch)(m))
	case *rejectMessage:
		o.reject((*branch)(m))
	case *abandonMessage:
		o.discard(o.rolledBack(errInDoubt))
		o.release((*branch)(m))
	case *jobDone:
		o.running--
		o.finishJob((*branch)(m))
	case command:
		if b := o.queue.branches[m.wait]; b != nil {
			m.do(b)
		}
	case ring:
		o.alarm.at = time.Time{}
	case *loaded:
		o.finishLoad(m)
	case *saved:
		o.finishSave(m)
	case passivate:
		o.passivating = true
	}
	o.advance()
	o.suspect()
	if o.def.HasClock() {
		o.setAlarm()
	}
}

// advance carries out effects and starts jobs, until there are none left. It
// reports whether there was any effect.
func (o *object) advance() (moved bool) {
	for o.phase == serving {
		effects := o.monitor.Effects()
		for i := range effects {
			moved = true
			o.carryOut(&effects[i]) // which gives the monitor no event, so the slice stays valid
		}
		clear(effects)
		o.checkpointIfDue()
		if !o.startJob() {
			break
		}
	}
	return moved
}

func (o *object) invoke(b *branch) {
	o.passivating = false
	switch {
	case b.request.Call.Null():
		o.awaitWinner(b)
	case o.phase == serving && o.unmigrated != nil && !b.request.Call.Op.ReadOnly:
		o.awaitingLoad = append(o.awaitingLoad, b)
	case o.phase == serving:
		o.inControl(b)
	case o.ownership.Over():
		b.caller.Abort(o.rolledBack(message.ErrMoved))
	case b.holder == nil:
		o.awaitingLoad = append(o.awaitingLoad, b)
	default:
		b.caller.Abort(o.failure)
	}
}

func (o *object) inControl(b *branch) {
	if b.holder == nil {
		b.holder, b.slot = o.monitor.Join(b), len(o.branches)
		o.branches = push(o.branches, b)
	}
	if r := &b.request; r.ForUpdate {
		r.Intents = r.Call.ForUpdate(r.Intents)
	}
	b.holder.InControl(b.request.Request)
}

func (o *object) undo(b *branch) {
	switch {
	case b.holder == nil: // it has only waited for a deadlock's winner
		b.caller.Reply(message.Result{})
		return
	case o.phase != serving:
		b.caller.Abort(o.failure)
		return
	case b.retraction != adt.Intents:
		b.inverses = b.holder.Undo(b.since)
	}
	if len(b.inverses) > 0 {
		o.queueJob(b)
	} else {
		o.finishUndo(b)
	}
}

// finishUndo follows the inverses.
func (o *object) finishUndo(b *branch) {
	if b.retraction != adt.Changes {
		b.holder.LetGo(b.since, b.retraction)
	}
	b.caller.Reply(message.Result{})
}

func (o *object) commit(b *branch) {
	if b.stamp.Seq > 0 {
		o.history.Stamps = append(o.history.Stamps, b.stamp)
		o.history.Tail += b.weight + record.Overhead
		o.history.Seq = max(o.history.Seq, b.stamp.Seq)
		o.unsynced = o.host.releasesEarly
	}
	o.release(b)
	*b = branch{}
	branches.Put(b)
}

// reject runs the inverses before it releases anything. It is called again each
// time that a job of the branch ends.
func (o *object) reject(b *branch) {
	b.rejecting = true
	if b.busy {
		return
	}
	o.awaitingLoad = slices.DeleteFunc(o.awaitingLoad, func(w *branch) bool { return w == b })
	if o.endWait(b); b.holder != nil && o.phase == serving {
		b.holder.Withdraw()
		if b.inverses = b.holder.Undo(0); len(b.inverses) > 0 {
			o.queueJob(b)
			return
		}
	}
	defer b.caller.Rejected()
	o.release(b)
}

func (o *object) release(b *branch) {
	holder := b.holder
	if holder != nil {
		if b.slot < o.admitted {
			o.admitted--
			o.moveBranch(b, o.admitted)
		}
		last := len(o.branches) - 1
		o.moveBranch(b, last)
		o.branches[last], b.holder = nil, nil
		o.branches = o.branches[:last]
	}
	o.history.Tail += b.captured // if it was undone, the checkpoint is that much too large
	o.host.unlink(o)
	o.releaseLosers(b)
	if holder != nil && o.phase == serving {
		holder.Release()
	}
}

// moveBranch has a branch change places with the one in a slot.
func (o *object) moveBranch(b *branch, slot int) {
	if other := o.branches[slot]; other != b {
		o.branches[b.slot], o.branches[slot] = other, b
		other.slot, b.slot = b.slot, slot
	}
}

func (o *object) carryOut(e *monitor.Effect) {
	b := e.Owner.(*branch)
	o.endWait(b)
	// The answer of an execution may come after its branch has left.
	if b.slot >= o.admitted && (e.Action == monitor.Execute || e.Deduced) {
		o.moveBranch(b, o.admitted)
		o.admitted++
	}
	switch e.Action {
	case monitor.Execute:
		b.call = e.Call
		o.queueJob(b)
	case monitor.Answer:
		if e.Deduced {
			o.host.coordinator.Deduced(o.name.Kind, e.Call.Op.Name)
		}
		b.weight += record.Weight(e.Call, e.Inverse)
		if o.ownership != nil {
			if err := o.ownership.Lease(); err != nil {
				b.caller.Abort(err)
			}
		}
		if o.unmigrated != nil && !e.Inverse.Null() {
			b.caller.Abort(fmt.Errorf("commute: rolled back, because %v cannot be changed: %w", o.name, o.unmigrated))
		}
		b.caller.Reply(message.Result{Call: e.Call, Changed: !e.Inverse.Null(), Out: e.Out, Seen: o.history.Seq})
	case monitor.Busy:
		b.caller.Reply(message.Result{Busy: true})
	case monitor.Block:
		o.beginWait(b, e.Call.Op.Name)
	case monitor.Await:
		if b.request.Holding {
			o.listWait(b, &message.Wait{Op: b.request.Call.Op.Name, Arrival: true})
		}
	}
}
