package liveness

import (
	"fmt"
	"slices"
	"time"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/internal/monitor"
	"github.com/commute/commute/internal/monitor/deadlock"
)

// World plays the actors of some objects, and the deadlock detector. The zero
// World is ready for use, and must be closed.
type World struct {
	// Start, if set, makes the state that an object begins with.
	Start func(*adt.Kind) any
	// Exact judges waits by what could really matter, and not only by what the
	// type has declared. The built-in types are held to it.
	Exact bool
	// Say, if set, is told what happens.
	Say func(format string, args ...any)

	// Fault is the first that was found. The World does nothing more after it.
	Fault *Fault
	// Open has the open transactions, oldest first.
	Open []*Tx
	Counts

	objects []*object
	ready   []*Tx // to execute their calls, or to be given their answers
	begun   int
	clock   int
	now     time.Time // zero until the first Tick
}

// Counts says what a World has met, so that a test can tell that it was not idle.
type Counts struct{ MostWaiters, Victims, Promotions int }

// object is one monitor, and what the judge knows of it.
type object struct {
	name    string
	state   any
	monitor *monitor.Monitor
	visits  []*visit
	ledger

	lastWrite adt.Call
}

func (w *World) say(format string, args ...any) {
	if w.Say != nil {
		w.Say(format, args...)
	}
}

func (w *World) object(kind *adt.Kind, id string) *object {
	name := kind.Name + " " + id
	if i := slices.IndexFunc(w.objects, func(o *object) bool { return o.name == name }); i >= 0 {
		return w.objects[i]
	}
	start := kind.Type.New
	if w.Start != nil {
		start = func() any { return w.Start(kind) }
	}
	o := &object{name: name, state: start()}
	o.ledger = newLedger(kind.Type, o.state, start) // transient data may look at the live state
	o.monitor = monitor.New(kind.Type, o.state)
	w.objects = append(w.objects, o)
	o.tick(w.now)
	return o
}

// Tick tells the objects that have a clock what time it is.
func (w *World) Tick(now time.Time) {
	w.step(func() {
		w.now = now
		for _, o := range w.objects {
			o.tick(now)
		}
	})
}

func (o *object) tick(now time.Time) {
	if o.def.HasClock() && !now.IsZero() {
		o.tell(now)
		o.monitor.Tick(now)
	}
}

// Begin starts a transaction.
func (w *World) Begin() *Tx {
	w.begun++
	tx := &Tx{w: w, born: w.begun}
	w.Open = append(w.Open, tx)
	return tx
}

// Drain ends the transactions one by one, until only those are left that await
// an arrival.
func (w *World) Drain() {
	for w.Fault == nil {
		i := slices.IndexFunc(w.Open, func(tx *Tx) bool { return !tx.Waiting() })
		if i < 0 {
			return
		}
		w.Open[i].Commit()
	}
}

// Close ends the goroutines of the operations that have not returned.
func (w *World) Close() {
	for _, tx := range w.Open {
		tx.abandon()
	}
}

// step does one thing, and all that follows from it, and has the outcome judged.
func (w *World) step(do func()) {
	if w.Fault != nil {
		return
	}
	do()
	for w.settle(); w.Fault == nil && w.detect(); w.settle() {
	}
	if w.Fault == nil {
		w.judge()
	}
}

// settle carries out the monitors' effects.
func (w *World) settle() {
	for w.takeEffects(); len(w.ready) > 0; w.takeEffects() {
		tx := w.ready[0]
		w.ready = w.ready[1:]
		tx.advance()
	}
}

func (w *World) takeEffects() {
	for _, o := range w.objects {
		for _, e := range slices.Clone(o.monitor.Effects()) {
			tx := e.Owner.(*Tx)
			switch r := tx.request; e.Action {
			case monitor.Block, monitor.Await:
				w.say("  %v %v on %s waits", tx, r.Call, o.name)
				continue
			case monitor.Busy:
				tx.request, tx.answer = nil, answer{err: adt.ErrBusy}
			case monitor.Execute:
				w.admitted(r, e.Call)
			case monitor.Answer:
				if e.Deduced {
					w.admitted(r, e.Call)
				}
				w.say("  %v %v on %s = %v", tx, e.Call, o.name, e.Out)
				r.answered(e.Out, !e.Inverse.Null())
				tx.request, tx.answer = nil, answer{out: e.Out}
			}
			w.ready = append(w.ready, tx)
		}
	}
}

// detect is one round of the detector. It reports whether anything has changed.
func (w *World) detect() (moved bool) {
	var roots, victims, promoted []*Tx
	for _, o := range w.objects {
		for _, v := range o.visits {
			if v.tx.Waiting() && v.holder.MayBeWaitedFor() && slices.ContainsFunc(w.waiters(), func(r *request) bool { return r.object == o }) {
				roots = append(roots, v.tx)
			}
		}
	}
	waits := func(tx *Tx) bool { return tx.Waiting() && !slices.Contains(victims, tx) }
	search := deadlock.Search[*Tx]{
		Younger: func(a, b *Tx) bool { return a.born > b.born },
		Break: func(cycle deadlock.Cycle[*Tx]) {
			switch tx := cycle.Members[0].Tx; {
			case slices.ContainsFunc(cycle.Members, func(m deadlock.Member[*Tx]) bool { return !waits(m.Tx) }):
			case cycle.Soft:
				promoted = append(promoted, tx)
			default:
				w.judgeVictim(tx, victims)
				victims = append(victims, tx)
			}
		},
	}
	edgesOf := func(txs []*Tx, soft bool) (graph []*deadlock.Waiter[*Tx]) {
		for _, o := range w.objects {
			var among []*monitor.Holder
			for _, tx := range txs {
				if tx.Waiting() && tx.request.object == o {
					among = append(among, tx.request.holder)
				}
			}
			o.monitor.Refresh(among)
			w.takeEffects()
			graph = append(graph, monitor.Graph(o.monitor, among, soft, func(owner any) (*Tx, bool) { return owner.(*Tx), waits(owner.(*Tx)) })...)
		}
		return graph
	}
	for _, soft := range []bool{false, true} {
		search.Follow(roots, func(txs []*Tx) []*deadlock.Waiter[*Tx] { return edgesOf(txs, soft) })
	}
	for _, tx := range victims {
		w.Victims++
		tx.end("is rejected for a deadlock", false)
	}
	for _, tx := range promoted {
		if w.takeEffects(); tx.Waiting() {
			w.Promotions++
			w.say("  %v is promoted", tx)
			tx.request.holder.Promote()
		}
	}
	return len(victims)+len(promoted)+len(w.ready) > 0
}

// Rule is one of the rules of waiting, named after its breach.
type Rule string

// The rules that are judged.
const (
	NeedlessWait   Rule = "a needless wait"
	MissedDeadlock Rule = "a missed deadlock"
	FalseDeadlock  Rule = "a false deadlock"
	Starvation     Rule = "a starved waiter"
)

// Fault is a breach of a rule.
type Fault struct {
	Rule Rule
	How  string
}

func (f *Fault) Error() string { return string(f.Rule) + ": " + f.How }

func (w *World) fault(rule Rule, r *request, format string, args ...any) {
	if w.Fault == nil {
		w.Fault = &Fault{rule, fmt.Sprintf("%s of %v on %s ", r.Call.Op.Name, r.tx, r.object.name) + fmt.Sprintf(format, args...)}
	}
}
