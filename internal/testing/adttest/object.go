package adttest

import (
	"fmt"
	"slices"
	"strings"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/internal/monitor"
	"github.com/commute/commute/internal/monitor/deadlock"
)

// Object plays an object's actor. It runs each transaction that ends on a
// sequential model too, and panics if the two disagree.
type Object struct {
	Type *adt.Type
	// Open has the open transactions, oldest first.
	Open []*Tx
	// Lines tell what has happened.
	Lines []string

	monitor      *monitor.Monitor
	state, model any
}

// Tx is an open transaction.
type Tx struct {
	Name string
	// Pending is the call that is blocked or in execution, or else NULL.
	Pending   adt.Call
	Executing bool
	Held      []Step
	InChild   bool

	holder      *monitor.Holder
	slow        bool
	runs, child int
}

// Waiting reports whether its call is not admitted.
func (tx *Tx) Waiting() bool { return !tx.Pending.Null() && !tx.Executing }

// Step is an answered call.
type Step struct {
	Call adt.Call
	Out  any
	// undoneTo, if not zero, is one more than the step at which began the failed
	// child that ends with this one.
	undoneTo int
}

// NewObject starts an object of a built-in type, after some committed calls.
func NewObject(typeName, start string) *Object {
	t := Type(typeName)
	o := &Object{Type: t, state: State(t, start), model: State(t, start)}
	o.monitor = monitor.New(t, o.state)
	return o
}

// Do carries out a command of a transaction, and all that follows from it. The
// commands are listed in internal/monitor/testdata/README.md.
func (o *Object) Do(name, command string) {
	at := slices.IndexFunc(o.Open, func(tx *Tx) bool { return tx.Name == name })
	if at < 0 {
		at = len(o.Open)
		o.Open = append(o.Open, &Tx{Name: name})
		o.Open[at].holder = o.monitor.Join(o.Open[at])
	}
	o.Lines = append(o.Lines, "> "+name+" "+command)
	switch tx := o.Open[at]; command {
	case "finishes":
		o.execute(tx)
	case "withdraws":
		o.withdraw(tx)
	case "begins a child":
		tx.InChild, tx.child = true, len(tx.Held)
	case "fails the child":
		o.undo(tx, tx.child)
		if tx.InChild = false; len(tx.Held) > tx.child {
			tx.Held[len(tx.Held)-1].undoneTo = tx.child + 1
		}
	case "commits":
		o.model = o.replay(tx)
		o.release(tx)
	case "rejects":
		o.replay(tx)
		o.withdraw(tx)
		o.undo(tx, 0)
		o.release(tx)
	default:
		o.invoke(tx, command)
	}
	o.drain()
	if slices.ContainsFunc(o.Open, func(tx *Tx) bool { return tx.Waiting() && tx.holder.Holds() }) {
		o.reorder()
	}
	o.showQueue()
	if len(o.Open) == 0 && Image(o.Type, o.state) != Image(o.Type, o.model) {
		panic("the state differs from that of the serial run")
	}
}

func (o *Object) say(format string, args ...any) {
	o.Lines = append(o.Lines, "    "+fmt.Sprintf(format, args...))
}

func (o *Object) invoke(tx *Tx, command string) {
	command, tx.slow = strings.CutPrefix(command, "starts ")
	if tx.Pending = Call(o.Type, command); tx.Pending.Null() {
		o.say("NULL: it reaches no monitor")
		return
	}
	tx.runs = 0
	tx.holder.InControl(adt.Request{Call: tx.Pending, Number: len(tx.Held), Issued: len(tx.Held)})
}

func (o *Object) execute(tx *Tx) {
	tx.runs++
	tx.holder.OutControl(tx.Pending.Apply(o.state))
}

func (o *Object) withdraw(tx *Tx) {
	tx.holder.Withdraw()
	tx.Pending = adt.Call{}
	o.drain()
}

func (o *Object) undo(tx *Tx, since int) {
	inverses := tx.holder.Undo(since)
	o.drain() // whatever Undo lets go would run before the inverses
	for _, inverse := range inverses {
		o.say("%s runs the inverse %s", tx.Name, ShowCall(inverse))
		inverse.Apply(o.state)
	}
}

func (o *Object) release(tx *Tx) {
	tx.holder.Release()
	o.Open = slices.DeleteFunc(o.Open, func(other *Tx) bool { return other == tx })
}

// replay runs tx alone on a copy of the model. A failed child is undone by a
// before-image, so the model does not rest on inverses.
func (o *Object) replay(tx *Tx) any {
	state := Copy(o.Type, o.model)
	var before []any
	for _, step := range tx.Held {
		before = append(before, Copy(o.Type, state))
		if got, want := ShowResult(step.Out), ShowResult(step.Call.Apply(state)); got != want {
			panic(fmt.Sprintf("%s of %s gave %s, and gives %s in the serial run", ShowCall(step.Call), tx.Name, got, want))
		}
		if step.undoneTo > 0 {
			state = before[step.undoneTo-1]
		}
	}
	return state
}

func (o *Object) drain() {
	for effects := slices.Clone(o.monitor.Effects()); len(effects) > 0; effects = slices.Clone(o.monitor.Effects()) {
		for _, e := range effects {
			o.note(e.Owner.(*Tx), e)
		}
		for _, tx := range o.Open {
			if tx.Executing && !tx.slow {
				o.execute(tx)
			}
		}
	}
}

// reorder breaks the cycles that exist only through the order of the queue, as
// the detector would. The others are left for the schedule to show.
func (o *Object) reorder() {
	for again := true; again; {
		var all []*monitor.Holder
		for _, tx := range o.Open {
			all = append(all, tx.holder)
		}
		o.monitor.Refresh(all)
		o.drain()
		graph := monitor.Graph(o.monitor, all, true, func(owner any) (*Tx, bool) { return owner.(*Tx), true })
		var promoted []*Tx
		search := deadlock.Search[*Tx]{
			Waiter: func(tx *Tx) *deadlock.Waiter[*Tx] {
				if i := slices.IndexFunc(graph, func(w *deadlock.Waiter[*Tx]) bool { return w.Tx == tx }); i >= 0 {
					return graph[i]
				}
				return nil
			},
			Younger: func(a, b *Tx) bool { return slices.Index(o.Open, a) > slices.Index(o.Open, b) },
			Break: func(cycle deadlock.Cycle[*Tx]) {
				if cycle.Soft {
					promoted = append(promoted, cycle.Members[0].Tx)
				}
			},
		}
		search.Run(graph)
		for _, tx := range promoted {
			o.say("%s is promoted", tx.Name)
			tx.holder.Promote()
			o.drain()
		}
		again = len(promoted) > 0
	}
}

func (o *Object) note(tx *Tx, e monitor.Effect) {
	switch e.Action {
	case monitor.Execute:
		tx.Pending, tx.Executing = e.Call, true
		if tx.slow {
			o.say("%s is executing %s", tx.Name, ShowCall(e.Call))
		}
	case monitor.Answer:
		verb, runs := "executed", 1
		if e.Deduced {
			verb, runs = "deduced", 0
		}
		if tx.runs != runs {
			panic(fmt.Sprintf("%v was %s, and ran %d times", e.Call, verb, tx.runs))
		}
		o.say("%s %s %s = %s, inverse %s", tx.Name, verb, ShowCall(e.Call), ShowResult(e.Out), ShowCall(e.Inverse))
		tx.Held = append(tx.Held, Step{Call: e.Call, Out: e.Out})
		tx.Pending, tx.Executing = adt.Call{}, false
	}
}

func (o *Object) showQueue() {
	for _, tx := range o.Open {
		if !tx.Waiting() {
			continue
		}
		var names []string
		for _, b := range tx.holder.Blockers(len(o.Open)) {
			names = append(names, b.Tx.(*Tx).Name)
		}
		if len(names) == 0 {
			panic(tx.Name + " waits for nobody")
		}
		slices.Sort(names)
		o.say("blocked: %s %s, by %s", tx.Name, ShowCall(tx.Pending), strings.Join(names, " "))
	}
}
