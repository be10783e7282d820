package typetest

import (
	"slices"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/internal/monitor"
)

// evidence is what the trials have shown of two operations, in either order.
type evidence struct{ conflict, undeclared bool }

func (e *evidence) missed() bool { return e != nil && e.undeclared && !e.conflict }

func pairKey(a, b *adt.Op) [2]int { return [2]int{min(a.Index, b.Index), max(a.Index, b.Index)} }

func (c *checker) checkPairs() error {
	// Pairs that look missed get more rounds, since their conflict may be rare.
	for round := range 10 {
		for _, a := range c.callers {
			for _, b := range c.callers {
				chosen := a.Choose != nil || b.Choose != nil
				if round > 0 && !c.pairs[pairKey(a, b)].missed() && (!chosen || len(c.missed()) == 0) {
					continue
				}
				if err := c.checkProperty(c.checks, func() trial { return c.drawTrial(a, b) }, (*run).pair); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

func (c *checker) missed() (pairs []Pair) {
	for i, a := range c.def.Ops {
		for _, b := range c.def.Ops[i:] {
			if c.pairs[pairKey(a, b)].missed() {
				pairs = append(pairs, Pair{a.Name, b.Name})
			}
		}
	}
	return pairs
}

// pair checks Figures 5 and 6, and the keys, for one call and then another.
func (r *run) pair(steps []step) {
	if len(steps) < 2 {
		return
	}
	a, b, admitted := r.admit(steps[0].call, steps[1].call)
	if a.Null() || b.Null() {
		return
	}
	if !admitted && (a.Apart(b) || a.CommutesIn(b)) {
		return // transient data keeps them apart, so they may not even be legal together
	}
	mark := len(r.lines)
	ab := r.fork("in one order")
	a1 := r.applyAs(1, ab, a)
	between := r.image(ab)
	b1 := r.applyAs(2, ab, b)
	end := r.image(ab)
	given := [2][2]string{r.encoded(a1), r.encoded(b1)}
	declared := declaration(a1, b)
	r.spans(a1, b)
	if admitted && !a.Apart(b) {
		r.deduction(a1, b1, ab, between)
	}
	if given != [2][2]string{r.encoded(a1), r.encoded(b1)} {
		r.fail("the tables of %s and %s change their parameters", a.Op.Name, b.Op.Name)
	}

	ba := r.fork("in the other")
	b2 := r.applyAs(2, ba, b)
	onlyB := r.image(ba)
	a2 := r.applyAs(1, ba, a)
	sameResults, otherEnd := r.same(a1, a2) && r.same(b1, b2), r.image(ba)

	key := pairKey(a.Op, b.Op)
	if r.pairs[key] == nil {
		r.pairs[key] = new(evidence)
	}
	seen := r.pairs[key]
	seen.conflict = seen.conflict || !sameResults || !slices.Equal(end, otherEnd)
	seen.undeclared = seen.undeclared || !a.Apart(b) && !a.CommutesIn(b)

	switch {
	case declared == "" || !admitted:
		return
	case !sameResults:
		r.fail("%v and %v "+declared+", but their results depend on the order", text(a), text(b))
	case !slices.Equal(end, otherEnd):
		r.say("the state is %v in one order, and %v in the other", end, otherEnd)
		r.fail("%v and %v "+declared+", but the state depends on the order", text(a), text(b))
	}

	r.lines = r.lines[:mark]
	r.say("then:")
	r.say("  T1 %v", a1)
	r.say("  T2 %v", b1)
	r.undo(ab, a1)
	r.expect(ab, onlyB, "the inverse of %v is wrong once %v, which commutes with it, has run", a1, text(b))
}

// declaration says why the monitor would let b run while a is held, if it would.
func declaration(a outcome, b adt.Call) string {
	switch {
	case a.call.Apart(b):
		return "have different keys"
	case a.call.CommutesIn(b):
		return "are declared to commute"
	case !a.call.CommutesOut(a.held(), a.changed(), b):
		return ""
	case a.call.Op.Trim != nil:
		return "are declared to commute given the first's trimmed result"
	}
	return "are declared to commute given the first's result"
}

// spans checks that the monitor may leave out the pairs whose spans do not meet.
func (r *run) spans(a outcome, b adt.Call) {
	if a.call.Op.Cover == nil || b.Op.Cover == nil || a.call.Op.Key != nil && b.Op.Key != nil {
		return
	}
	if !a.call.Meets(b) && !a.call.CommutesIn(b) {
		r.fail("the spans of %v and %v do not meet, but the tables do not let them commute", text(a.call), text(b))
	}
	if !b.MeetsAny(a.call.Covered(a.held())) && !a.call.CommutesOut(a.held(), a.changed(), b) {
		r.fail("the spans of %v and %v do not meet, but the tables do not let them commute", a, text(b))
	}
}

// deduction checks what the tables deduce from a about b, which left state.
func (r *run) deduction(a, b outcome, state any, between image) {
	out, ok := a.call.Deduce(a.held(), b.call)
	if !ok {
		return
	}
	if deduced := (outcome{b.call, out}); !r.same(deduced, b) {
		r.fail("%v is deduced from %v, but really %v", deduced, a, b)
	}
	r.expect(state, between, "%v is deduced from %v, so it would not be executed, but it changes the state", b, a)
}

// admit gives the private calls of two transactions. If the type has transient
// data, they are bound by the tables only when its monitor admits both.
func (r *run) admit(first, second adt.Call) (a, b adt.Call, admitted bool) {
	if r.def.Transient == nil {
		return first, second, true
	}
	state := r.replay(r.history)
	a, b = r.choose(state, first), r.choose(state, second)
	if a.Null() {
		return a, b, false
	}
	m := monitor.New(r.def, state)
	holder := m.Join(1)
	holder.InControl(adt.Request{Call: first})
	holder.OutControl(r.execute(state, a).out)
	m.Join(2).InControl(adt.Request{Call: second})
	for _, e := range m.Effects() {
		if e.Owner == 2 && (e.Action == monitor.Execute || e.Action == monitor.Answer) {
			r.granted[e.Call.Op] = r.granted[e.Call.Op] || second.Op.Choose != nil
			return a, e.Call, true
		}
	}
	return a, b, false
}

func (c *checker) checkMerges() error {
	for _, op := range c.callers {
		if op.Merge == nil {
			continue
		}
		// Few random batches are neighbours, so this takes more trials.
		if err := c.checkProperty(20*c.checks, func() trial { return c.drawTrial(op, op, op, nil) }, (*run).merge); err != nil {
			return err
		}
	}
	return nil
}

// merge checks the last call against the earlier ones, as Op.Merge combines them.
func (r *run) merge(steps []step) {
	if len(steps) < 3 {
		return
	}
	state := r.fork("then")
	later := r.choose(state, steps[len(steps)-1].call)
	if later.Null() {
		return
	}
	conflicts := func(o outcome) bool { return !o.call.Apart(later) && !o.call.CommutesOut(o.out, false, later) }
	var merged, cause outcome
	for i, s := range steps[:len(steps)-1] {
		next := r.apply(state, s.call)
		next.out = next.held()
		if i > 0 && !merged.call.Apart(next.call) {
			if out, ok := s.call.Op.Merge(merged.call.In, merged.out, next.call.In, next.out); ok {
				merged.out = out
				if conflicts(next) {
					cause = next
				}
				if !cause.call.Null() && !conflicts(merged) {
					r.say("  they are merged into %v", merged)
					r.fail("%v conflicts with %v, but not with what that is merged into", text(later), cause)
				}
				continue
			}
		}
		if merged, cause = next, (outcome{}); conflicts(next) {
			cause = next
		}
	}
}
