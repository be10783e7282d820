package actors

import (
	"slices"
	"strings"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/internal/mailbox"
	"github.com/commute/commute/internal/message"
	"github.com/commute/commute/internal/monitor"
	"github.com/commute/commute/internal/record"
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
	host *host
	address
	def       *adt.Type
	box       mailbox.Mailbox
	residence residence

	phase   phase
	state   any
	monitor *monitor.Monitor
	visits  []*visit // those that have joined the monitor
	early   []*visit // those that wait for the object to load
	effects []monitor.Effect
	queue   *queue // nil until something waits
	failure error  // why it is broken

	workers
	storage
}

func newObject(h *host, term *message.Term, kind *adt.Kind, id string) *object {
	// The id may be a slice of something large.
	o := &object{host: h, address: address{journal.Object{Kind: kind.Name, ID: strings.Clone(id)}, term}, def: kind.Type}
	o.residence.object = o
	o.box.Start(h.settings.System, "commute-object", o, &h.tasks)
	return o
}

// Receive implements [actor.Actor].
func (o *object) Receive(ctx actor.Context) {
	if o.phase == stopped {
		return
	}
	o.handle(ctx.Message())
	o.tidy()
}

func (o *object) handle(m any) {
	defer o.survive()
	if o.phase == serving && o.term.Over() {
		o.discard(o.rolledBack(message.ErrMoved))
	}
	switch m := m.(type) {
	case *invokeMessage:
		o.invoke((*visit)(m))
	case *undoMessage:
		o.undo((*visit)(m))
	case *commitMessage:
		o.commit((*visit)(m))
	case *rejectMessage:
		o.reject((*visit)(m))
	case *abandonMessage:
		o.discard(o.rolledBack(errInDoubt))
		o.release((*visit)(m))
	case *jobDone:
		o.running--
		o.finishJob((*visit)(m))
	case command:
		if v := o.queue.visits[m.wait]; v != nil {
			m.do(v)
		}
	case question:
		m()
		return
	case *loaded:
		o.finishLoad(m)
	case *saved:
		o.finishSave(m)
	case putAway:
		o.leaving = true
	}
	o.advance()
	o.suspect()
}

// advance carries out effects and starts jobs, until there are none left. It
// reports whether there was any effect.
func (o *object) advance() (moved bool) {
	for o.phase == serving {
		o.effects = o.monitor.Effects(o.effects[:0])
		for i := range o.effects {
			moved = true
			o.carryOut(&o.effects[i])
		}
		clear(o.effects)
		o.checkpointIfDue()
		if !o.startJob() {
			break
		}
	}
	return moved
}

func (o *object) invoke(v *visit) {
	o.leaving = false
	switch {
	case v.request.Call.Null():
		o.outlast(v)
	case o.phase == serving:
		if v.holder == nil {
			v.holder, v.slot = o.monitor.Join(v), len(o.visits)
			o.visits = append(o.visits, v)
		}
		v.holder.InControl(v.request.Request)
	case o.term.Over():
		v.caller.Abort(o.rolledBack(message.ErrMoved))
	case v.holder == nil:
		o.early = append(o.early, v)
	default:
		v.caller.Abort(o.failure)
	}
}

func (o *object) undo(v *visit) {
	switch {
	case v.holder == nil: // it has only outlasted another
		v.caller.Reply(message.Result{})
		return
	case o.phase != serving:
		v.caller.Abort(o.failure)
		return
	case v.retraction != adt.Intents:
		v.inverses = v.holder.Undo(v.since)
	}
	if len(v.inverses) > 0 {
		o.queueJob(v)
	} else {
		o.finishUndo(v)
	}
}

// finishUndo follows the inverses.
func (o *object) finishUndo(v *visit) {
	if v.retraction != adt.Changes {
		v.holder.LetGo(v.since, v.retraction)
	}
	v.caller.Reply(message.Result{})
}

func (o *object) commit(v *visit) {
	if v.stamp.Seq > 0 {
		o.history.Stamps = append(o.history.Stamps, v.stamp)
		o.history.Tail += v.weight + record.Overhead
		o.history.Seq = max(o.history.Seq, v.stamp.Seq)
		o.unsettled = o.host.releasesEarly
	}
	o.release(v)
	*v = visit{}
	visits.Put(v)
}

// reject runs the inverses before it releases anything. It is called again each
// time that a job of the visit ends.
func (o *object) reject(v *visit) {
	v.rejecting = true
	if v.busy {
		return
	}
	if o.endWait(v); v.holder == nil {
		o.early = slices.DeleteFunc(o.early, func(w *visit) bool { return w == v })
	} else if o.phase == serving {
		v.holder.Withdraw()
		if v.inverses = v.holder.Undo(0); len(v.inverses) > 0 {
			o.queueJob(v)
			return
		}
	}
	defer v.caller.Rejected()
	o.release(v)
}

func (o *object) release(v *visit) {
	holder := v.holder
	if holder != nil {
		last := len(o.visits) - 1
		o.visits[v.slot], o.visits[last].slot = o.visits[last], v.slot
		o.visits[last], v.holder = nil, nil
		o.visits = o.visits[:last]
	}
	o.history.Tail += v.captured // if it was undone, the checkpoint is that much too large
	o.host.unlink(o)
	o.releaseLosers(v)
	if holder != nil && o.phase == serving {
		holder.Release()
	}
}

func (o *object) carryOut(e *monitor.Effect) {
	v := e.Owner.(*visit)
	o.endWait(v)
	switch e.Action {
	case monitor.Execute:
		v.call = e.Call
		o.queueJob(v)
	case monitor.Answer:
		if e.Deduced {
			o.host.coordinator.Deduced(o.name.Kind, e.Call.Op.Name)
		}
		v.weight += record.Weight(e.Call, e.Inverse)
		if o.term != nil {
			if err := o.term.Lease(); err != nil {
				v.caller.Abort(err)
			}
		}
		v.caller.Reply(message.Result{Call: e.Call, Changed: !e.Inverse.Null(), Out: e.Out, Seen: o.history.Seq})
	case monitor.Busy:
		v.caller.Reply(message.Result{Busy: true})
	case monitor.Block:
		o.beginWait(v, e.Call.Op.Name)
	}
}
