package typetest

import (
	"slices"
	"time"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/internal/monitor"
)

// verb is what a transaction does in a step of a schedule.
type verb uint8

const (
	invoke verb = iota
	start       // invoke, but leave step (3) until the transaction's next turn
	commit
	reject
	beginChild
	failChild
	checkpoint
)

const transactions = 3

// verbs has each verb as often as it should be drawn.
var verbs = slices.Concat(
	slices.Repeat([]verb{invoke}, 10),
	[]verb{start, start, commit, commit, commit, reject, beginChild, beginChild, beginChild, checkpoint},
)

func (c *checker) checkSchedules() error {
	return c.checkProperty(10*c.checks, func() trial { return c.drawSchedule(transactions) }, (*run).schedule)
}

// drawSchedule makes steps for so many transactions at a time.
func (c *checker) drawSchedule(width int) trial {
	// A schedule of few operations blocks less, and so goes deeper.
	palette := make([]*adt.Op, 1+c.random.IntN(6))
	for i := range palette {
		palette[i] = c.callers[c.random.IntN(len(c.callers))]
	}
	ops := make([]*adt.Op, 4+c.random.IntN(9*width+1))
	for i := range ops {
		ops[i] = palette[c.random.IntN(len(palette))]
	}
	t := c.drawTrial(ops...)
	inChild := make([]bool, width)
	tx, streak := 0, 1+c.random.IntN(6) // how many steps a transaction takes in a row, on average
	for i := t.setup; i < len(t.steps); i++ {
		if c.random.IntN(streak) == 0 {
			tx = c.random.IntN(width)
		}
		s := &t.steps[i]
		if s.tx, s.verb = tx, verbs[c.random.IntN(len(verbs))]; s.verb > start {
			s.call = adt.Call{}
		}
		if inChild[tx] && s.verb >= commit && s.verb <= beginChild {
			s.verb, inChild[tx] = failChild, false
		} else if s.verb == beginChild {
			inChild[tx] = true
		}
	}
	return t
}

// object plays the part of an object's actor.
type object struct {
	*run
	state     any
	monitor   *monitor.Monitor
	open      [transactions]*transaction
	begun     int
	committed []adt.Call // the serial run so far
}

type transaction struct {
	name      int
	holder    *monitor.Holder
	requests  int
	pending   adt.Call // asked for, and not answered
	executing adt.Call
	slow      bool
	done      []outcome // without those of failed children
	child     *child
}

// child is where a nested transaction began.
type child struct{ request, done int }

// schedule checks serializability in commit order, on the real monitor.
func (r *run) schedule(steps []step) {
	o := &object{run: r, state: r.fork("together"), committed: slices.Clone(r.history)}
	o.monitor = monitor.New(r.def, o.state)
	for i, s := range steps {
		if r.def.HasClock() {
			o.monitor.Tick(timeOfStep(i))
			o.applyEffects()
		}
		o.take(s)
	}
	for slot := range o.open {
		o.take(step{tx: slot, verb: commit})
		o.take(step{tx: slot, verb: reject}) // if it still waits
	}
	r.expect(o.state, r.image(r.replay(o.committed)), "the state is not that of the committed transactions, run in commit order")
}

func timeOfStep(i int) time.Time { return adt.Epoch.Add(time.Duration(i) * time.Second) }

// take does a step, or skips it if its transaction cannot, as while it waits.
func (o *object) take(s step) {
	tx := o.open[s.tx]
	switch {
	case s.verb == checkpoint:
		o.checkpoint()
		return
	case tx == nil && s.verb > start && s.verb != beginChild:
		return
	case tx == nil:
		o.begun++
		tx = &transaction{name: o.begun}
		tx.holder = o.monitor.Join(tx)
		o.open[s.tx] = tx
	case !tx.executing.Null():
		o.finish(tx)
		o.applyEffects()
	}
	switch {
	case s.verb == reject:
		o.say("  T%d rejects", tx.name)
		tx.holder.Withdraw()
		o.rollBack(tx, child{})
		o.release(s.tx)
	case !tx.pending.Null():
	case s.verb == commit:
		o.say("  T%d commits", tx.name)
		o.serially(tx)
		for _, d := range tx.done {
			o.committed = append(o.committed, d.call)
		}
		o.release(s.tx)
	case s.verb == beginChild && tx.child == nil:
		o.say("  T%d begins a child", tx.name)
		tx.child = &child{tx.requests, len(tx.done)}
	case s.verb == failChild && tx.child != nil:
		o.say("  T%d fails the child", tx.name)
		o.rollBack(tx, *tx.child)
		tx.child = nil
	case s.verb <= start:
		tx.pending, tx.slow = s.call, s.verb == start
		tx.holder.InControl(adt.Request{Call: s.call, Number: tx.requests, Issued: tx.requests})
		tx.requests++
	}
	o.applyEffects()
}

func (o *object) release(slot int) {
	o.open[slot].holder.Release()
	o.open[slot] = nil
}

func (o *object) finish(tx *transaction) {
	call := tx.executing
	tx.executing = adt.Call{}
	tx.holder.OutControl(o.execute(o.state, call).out)
}

// rollBack undoes the work since a point. What that work saw must be right too,
// since the caller may act on it.
func (o *object) rollBack(tx *transaction, since child) {
	o.serially(tx)
	for _, inverse := range tx.holder.Undo(since.request) {
		o.say("  T%d undoes by %v", tx.name, text(inverse))
		o.execute(o.state, inverse)
	}
	tx.done = tx.done[:since.done]
}

// applyEffects carries out the monitor's effects.
func (o *object) applyEffects() {
	for effects := slices.Clone(o.monitor.Effects()); len(effects) > 0; effects = slices.Clone(o.monitor.Effects()) {
		for _, e := range effects {
			o.applyEffect(e.Owner.(*transaction), e)
		}
	}
}

func (o *object) applyEffect(tx *transaction, e monitor.Effect) {
	switch e.Action {
	case monitor.Execute:
		if tx.executing = e.Call; tx.slow {
			o.say("  T%d starts %v", tx.name, text(e.Call))
		} else {
			o.finish(tx)
		}
	case monitor.Answer:
		result, format := outcome{e.Call, e.Call.Op.Out.Clone(e.Out)}, "  T%d %v"
		if e.Deduced {
			format += ", deduced"
		}
		if tx.pending.Op.Choose != nil {
			o.granted[e.Call.Op] = true
			o.say(format+", for %v", tx.name, result, text(tx.pending))
		} else {
			o.say(format, tx.name, result)
		}
		tx.done, tx.pending = append(tx.done, result), adt.Call{}
	case monitor.Block, monitor.Await:
		o.say("  T%d %v waits", tx.name, text(tx.pending))
	}
}

// serially runs a transaction alone, after those that have committed.
func (o *object) serially(tx *transaction) {
	if len(tx.done) == 0 {
		return
	}
	state := o.replay(o.committed)
	for _, got := range tx.done {
		if want := o.execute(state, got.call); !o.same(got, want) {
			o.fail("T%d got %v, but run in commit order it gets %v", tx.name, got, want)
		}
	}
}

// checkpoint recovers a copy of the object as it would be after a crash now.
func (o *object) checkpoint() {
	o.say("  a checkpoint is taken")
	state := o.restore(o.image(o.state))
	for _, tx := range o.open {
		if tx != nil {
			for _, inverse := range tx.holder.Inverses(nil) {
				o.execute(state, o.journalled(inverse))
			}
		}
	}
	o.expect(state, o.image(o.replay(o.committed)), "undoing the open transactions in a checkpoint does not give the committed state")
}
