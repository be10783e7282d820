package liveness

import (
	"errors"
	"fmt"
	"iter"
	"slices"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/internal/monitor"
)

// Tx is a transaction of a World. A method that it is in no position for does
// nothing, so any list of steps is a schedule.
type Tx struct {
	// Slow leaves its next call in step (3) until its next step.
	Slow bool
	// ForUpdate has it read with update locks, as a retry may.
	ForUpdate bool
	// Hinted has its first call announce the last write that was asked for at that object, as a retry may.
	Hinted bool

	w      *World
	born   int
	visits []*visit
	ended  bool

	// Its public operation runs as a coroutine, which yields at each call.
	resume  func() (struct{}, bool)
	stop    func()
	yield   func(struct{}) bool
	request *request // until it is answered
	answer  answer
	number  int
	group   int // the number of the first request under Together, or zero
}

type answer struct {
	out any
	err error
}

// visit is one transaction at one object.
type visit struct {
	tx     *Tx
	object *object
	holder *monitor.Holder
	held   []held
	latest int // the arrival of its last admitted request
}

func (tx *Tx) String() string { return fmt.Sprint("T", tx.born) }

// Waiting reports whether it has asked for something that is not admitted.
func (tx *Tx) Waiting() bool { return tx.request != nil && tx.request.granted.Null() }

// Ended reports whether it has committed or been rejected.
func (tx *Tx) Ended() bool { return tx.ended }

// Do runs a public operation, until it returns or waits. A deferred call runs at once.
func (tx *Tx) Do(op func(adt.Tx)) {
	tx.whenIdle(func() {
		tx.resume, tx.stop = iter.Pull(func(yield func(struct{}) bool) {
			tx.yield = yield
			op(adt.NewTxHandle((*session)(tx)))
		})
		tx.resume()
	})
}

// Undo undoes all that it has done, as if that had been a child that failed.
func (tx *Tx) Undo() {
	tx.whenIdle(func() {
		tx.w.say("  %v undoes its work, and holds it", tx)
		for _, v := range tx.visits {
			v.undo(0)
		}
	})
}

// Commit commits it, unless it waits.
func (tx *Tx) Commit() { tx.whenIdle(func() { tx.end("commits", true) }) }

// Reject rejects it, even if it waits.
func (tx *Tx) Reject() {
	if tx.finish(); !tx.ended {
		tx.w.step(func() { tx.end("rejects", false) })
	}
}

func (tx *Tx) whenIdle(do func()) {
	slow := tx.Slow && tx.request == nil
	if tx.finish(); !tx.ended && tx.request == nil {
		tx.Slow = slow
		tx.w.step(do)
	}
}

// finish completes a slow call.
func (tx *Tx) finish() {
	if tx.Slow = false; tx.request != nil && !tx.Waiting() {
		tx.w.step(tx.advance)
	}
}

// advance executes its admitted call, or else gives it the answer.
func (tx *Tx) advance() {
	switch r := tx.request; {
	case r == nil:
		tx.resume()
	case tx.Slow:
		tx.w.say("  %v starts %v on %s", tx, r.granted, r.object.name)
	default:
		r.holder.OutControl(r.granted.Apply(r.object.state))
	}
}

func (tx *Tx) abandon() {
	if tx.ended = true; tx.stop != nil {
		tx.stop()
	}
}

func (tx *Tx) end(how string, commit bool) {
	w := tx.w
	if w.takeEffects(); tx.request != nil && !tx.Waiting() || slices.Contains(w.ready, tx) {
		return // an earlier victim's end has let it in
	}
	w.say("  %v %s", tx, how)
	if r := tx.request; r != nil {
		r.holder.Withdraw()
		tx.request = nil
	}
	tx.abandon()
	w.Open = slices.DeleteFunc(w.Open, func(other *Tx) bool { return other == tx })
	for _, v := range tx.visits {
		if !commit {
			v.undo(0)
		}
		o := v.object
		o.visits = slices.DeleteFunc(o.visits, func(other *visit) bool { return other == v })
		w.takeEffects()
		o.record(entry{v: v})
		v.holder.Release()
	}
}

func (v *visit) undo(since int) {
	v.tx.w.takeEffects()
	for _, inverse := range v.holder.Undo(since) {
		v.object.record(entry{v, inverse})
		inverse.Apply(v.object.state)
	}
}

func (tx *Tx) visit(kind *adt.Kind, id string) *visit {
	o := tx.w.object(kind, id)
	if i := slices.IndexFunc(tx.visits, func(v *visit) bool { return v.object == o }); i >= 0 {
		return tx.visits[i]
	}
	v := &visit{tx: tx, object: o, holder: o.monitor.Join(tx)}
	tx.visits, o.visits = append(tx.visits, v), append(o.visits, v)
	return v
}

// session is a Tx as the operations of a type use it.
type session Tx

var errEnded = errors.New("the transaction has ended")

func (s *session) Invoke(kind *adt.Kind, id string, call adt.Call, mode adt.Mode) (any, error) {
	tx, w := (*Tx)(s), s.w
	if call.Null() {
		return nil, nil
	}
	if !tx.ended {
		tx.number++
		w.clock++
		if tx.ForUpdate {
			mode.Intents = call.ForUpdate(mode.Intents)
		}
		v := tx.visit(kind, id)
		guesses := false
		if hint := v.object.lastWrite; tx.Hinted && tx.number == 1 && !hint.Null() {
			mode.Intents, guesses = append(slices.Clip(mode.Intents), hint), hint.Op.Choose != nil
		}
		if !call.Op.ReadOnly && !call.Op.ReadsRange() {
			v.object.lastWrite = call
		}
		asked := adt.Request{Call: call, Mode: mode, Number: tx.number, Issued: tx.number}
		tx.request = &request{visit: v, Request: asked, arrival: w.clock, company: len(w.Open), guesses: guesses}
		tx.request.holder.InControl(asked)
		if tx.yield(struct{}{}) {
			return tx.answer.out, tx.answer.err
		}
	}
	return nil, errEnded
}

func (s *session) Together(fn func(adt.ExclusiveSession) error) error {
	if s.group == 0 {
		s.group = s.number + 1
		defer func() { s.group = 0 }()
	}
	return fn(s)
}

func (s *session) Mark() adt.Mark { return adt.Mark{Number: s.number + 1} }

func (s *session) Retract(kind *adt.Kind, id string, since adt.Mark, what adt.Retraction) error {
	if s.ended {
		return errEnded
	}
	v := (*Tx)(s).visit(kind, id)
	if what != adt.Intents {
		s.w.say("  %v takes its steps back", v.tx)
		v.undo(since.Number)
	}
	v.held = slices.DeleteFunc(v.held, func(h held) bool {
		return h.number >= since.Number && (what == adt.Everything || what == adt.Intents && !h.done)
	})
	v.holder.LetGo(since.Number, what)
	return nil
}
