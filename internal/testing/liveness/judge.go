package liveness

import (
	"slices"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/internal/monitor"
)

// held is an operation that was admitted, or an intent.
type held struct {
	call          adt.Call
	out           any
	done, changed bool
	number        int
}

func (h held) conflicts(later adt.Call) bool {
	switch {
	case h.call.Apart(later):
		return false
	case h.done:
		return !h.call.CommutesOut(h.out, h.changed, later)
	}
	return !h.call.CommutesIn(later)
}

// request is a call that has not been answered.
type request struct {
	*visit
	adt.Request
	granted adt.Call // once it is admitted
	arrival int
	company int  // how many transactions were open then
	guesses bool // it has a hint that is itself a request, and may wait as that was last chosen

	// What it waits for, as of the last look.
	calls    []adt.Call // its choice and its intents, or none if it has no choice
	former   []adt.Call // those that it has had, with the present ones
	awaits   bool
	blockers []*visit

	overtaken int // by so many later requests
	putOff    bool
	passers   map[*visit]bool // each that it has waited for, and whether that one passed it
	round     []*visit        // the latest passers
	rounds    int
}

func (w *World) admitted(r *request, call adt.Call) {
	o := r.object
	for _, intent := range r.Intents {
		if call := o.choose(r.visit, intent).Call; !call.Null() {
			r.held = append(r.held, held{call: call, number: r.Number})
		}
	}
	r.granted, r.latest, r.held = call, r.arrival, append(r.held, held{call: call, number: r.Number})
	for _, other := range w.waiters() {
		if other.object != o {
			continue
		}
		if other.choose(); other.arrival < r.arrival {
			other.overtaken++
		}
	}
	o.record(entry{r.visit, call})
}

func (r *request) answered(out any, changed bool) {
	last, op := &r.held[len(r.held)-1], r.granted.Op
	if last.out, last.done, last.changed = out, true, changed; op.Trim != nil {
		last.out = op.Trim(out)
	}
	if op.Merge == nil {
		return
	}
	// A merged call may conflict with more than its parts.
	for i, h := range slices.Backward(r.held[:len(r.held)-1]) {
		if !h.done || h.call.Op.Merge == nil {
			continue
		}
		if h.call.Op == op && !h.call.Apart(last.call) {
			if merged, ok := op.Merge(h.call.In, h.out, last.call.In, last.out); ok {
				r.held[i].out, r.held = merged, r.held[:len(r.held)-1]
			}
		}
		return
	}
}

func (w *World) waiters() (waiters []*request) {
	for _, tx := range w.Open {
		if tx.Waiting() {
			waiters = append(waiters, tx.request)
		}
	}
	return waiters
}

// choose works out what r would be if it were admitted now.
func (r *request) choose() adt.Choice {
	choice := r.object.choose(r.visit, r.Call)
	if r.calls, r.awaits = nil, choice.Await; choice.Call.Null() {
		return choice
	}
	for _, asked := range append([]adt.Call{choice.Call}, r.Intents...) {
		call := r.object.choose(r.visit, asked).Call
		if call.Null() {
			continue
		}
		r.calls = append(r.calls, call)
		if !slices.ContainsFunc(r.former, call.Equal) {
			r.former = append(r.former, call)
		}
	}
	return choice
}

// look works out whose held work or claim each waiter waits for.
func (w *World) look() []*request {
	waiters := w.waiters()
	for _, r := range waiters {
		inTheWay := func(v *visit) bool { return w.holdsUp(v, r) }
		if choice := r.choose(); choice.Call.Null() {
			inTheWay = w.dependency(r, choice)
		}
		r.blockers = slices.DeleteFunc(slices.Clone(r.object.visits), func(v *visit) bool { return v == r.visit || !inTheWay(v) })
		r.notePassers()
	}
	return waiters
}

// holdsUp reports whether v holds something that conflicts with r. If a public
// operation waits part of the way through, its earlier steps have shown its caller
// nothing, and should hold nobody up.
func (w *World) holdsUp(v *visit, r *request) bool {
	tx := v.tx
	return slices.ContainsFunc(v.held, func(h held) bool {
		unseen := w.Exact && tx.Waiting() && tx.group > 0 && h.number >= tx.group && !tx.request.lastResort()
		return !unseen && slices.ContainsFunc(r.calls, h.conflicts)
	})
}

// lastResort reports whether a public operation has started over so often that it
// keeps its steps, since rule 4 comes before rule 3.
func (r *request) lastResort() bool { return r.Number-r.tx.group >= 2*monitor.MaxPasses }

// dependency gives the test for those whose end could decide a request.
func (w *World) dependency(r *request, choice adt.Choice) func(*visit) bool {
	o := r.object
	idle := func(v *visit) bool {
		return v != r.visit && !slices.ContainsFunc(o.history, func(e entry) bool {
			return e.v == v && (len(v.held) == 0 || slices.ContainsFunc(v.held, func(h held) bool { return h.changed || !h.done }))
		})
	}
	// Those that have changed nothing matter only if their claims do.
	spareIdle := w.Exact && !choice.Await && choice.For == nil && o.after(idle).choose(r.visit, r.Call).Call.Null()
	return func(v *visit) bool {
		switch claim, stake := o.claims[v], o.def.Transient.Stake; {
		case claim == nil || choice.Await || spareIdle && idle(v):
			return false
		case choice.For != nil:
			return choice.For(claim)
		default:
			return stake == nil || stake(claim)
		}
	}
}

// behind reports whether r may have to wait for its turn after another waiter.
func (r *request) behind(older *request) bool {
	if older.object != r.object || older == r || older.arrival > r.arrival && !older.resumesLoop() || len(r.calls) == 0 || slices.Contains(older.blockers, r.visit) {
		return false
	}
	return older.putOff && older.Call.SwayedBy(r.calls[0]) || slices.ContainsFunc(older.former, func(call adt.Call) bool {
		return slices.ContainsFunc(r.calls, held{call: call}.conflicts)
	})
}

// resumesLoop reports whether r is a later batch of a loop, which has had its turn already.
func (r *request) resumesLoop() bool {
	return len(r.calls) > 0 && r.calls[0].Op.Merge != nil && slices.ContainsFunc(r.held, func(h held) bool { return h.call.Op == r.calls[0].Op })
}

// notePassers counts the rounds in which later transactions have got in r's way.
// A round is over when one of its members has ended.
func (r *request) notePassers() {
	if r.passers == nil {
		r.passers = map[*visit]bool{}
	}
	var fresh []*visit
	for _, v := range r.blockers {
		if _, met := r.passers[v]; !met {
			if r.passers[v] = v.latest > r.arrival; r.passers[v] {
				fresh = append(fresh, v)
			}
		}
	}
	late := func(v *visit) bool { return v.latest > r.arrival }
	onlyLate := len(r.blockers) > 0 && !slices.ContainsFunc(r.blockers, func(v *visit) bool { return !late(v) })
	if len(r.calls) == 0 && !onlyLate {
		return // it may be just what r needs
	}
	r.putOff = r.putOff || r.Call.Op.Choose != nil && slices.ContainsFunc(r.blockers, late)
	if len(fresh) > 0 && (r.round == nil || slices.ContainsFunc(r.round, func(v *visit) bool { return v.tx.ended })) {
		r.round = nil
		r.rounds++
	}
	r.round = append(r.round, fresh...)
}

// judge is called when nothing more will happen until the next step.
func (w *World) judge() {
	waiters := w.look()
	w.MostWaiters = max(w.MostWaiters, len(waiters))
	stuck := map[*Tx]bool{}
	for _, r := range waiters {
		stuck[r.tx] = !r.awaits
		switch {
		case r.awaits:
			r.rounds = 0
		case len(r.blockers) == 0 && len(r.calls) == 0:
			w.fault(NeedlessWait, r, "waits for no transaction: a request that needs an arrival must Await")
		case len(r.blockers) == 0 && !slices.ContainsFunc(waiters, r.behind):
			outdated := func(call adt.Call) bool { return !slices.ContainsFunc(r.calls, call.Equal) }
			if (!w.Exact || r.guesses) && slices.ContainsFunc(r.former, outdated) {
				stuck[r.tx] = false // it is asked again early only if its own choice had an Until
				continue
			}
			w.fault(NeedlessWait, r, "could go on as %s: no work that is held conflicts with that, and it would delay no older waiter", r.calls[0].Op.Name)
		// Each that came before it may give way for it, and take a group along.
		case r.rounds > (monitor.MaxPasses+2)*r.company:
			w.fault(Starvation, r, "has been passed in %d rounds", r.rounds)
		}
	}
	for freed := true; freed; {
		freed = false
		for _, r := range waiters {
			free := !slices.ContainsFunc(r.blockers, func(v *visit) bool { return stuck[v.tx] }) &&
				(len(r.blockers) > 0 || slices.ContainsFunc(waiters, func(older *request) bool { return !stuck[older.tx] && r.behind(older) }))
			if stuck[r.tx] && free {
				stuck[r.tx], freed = false, true
			}
		}
	}
	for _, r := range waiters {
		if stuck[r.tx] {
			w.fault(MissedDeadlock, r, "waits for transactions that wait for each other")
		}
	}
}

// judgeVictim requires that a transaction is the youngest of a cycle which the
// earlier victims leave standing, and which no waiter could break by giving way.
func (w *World) judgeVictim(victim *Tx, earlier []*Tx) {
	waiters := w.look()
	reached := map[*request]bool{}
	var follow func(*request)
	follow = func(r *request) {
		for _, next := range waiters {
			firm := next.putOff || next.overtaken >= monitor.MaxPasses
			edge := slices.ContainsFunc(r.blockers, func(v *visit) bool { return v.tx == next.tx }) || firm && r.behind(next)
			if edge && !reached[next] && next.tx.born <= victim.born && !slices.Contains(earlier, next.tx) {
				reached[next] = true
				follow(next)
			}
		}
	}
	if follow(victim.request); !reached[victim.request] {
		w.fault(FalseDeadlock, victim.request, "is rejected, but is not the youngest of any cycle")
	}
}
