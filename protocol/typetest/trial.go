package typetest

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/protocol"
)

// trial is one random case: the calls that make a state, then the steps to try.
// A property accepts any trial, so that shrinking can drop any step.
type trial struct {
	steps []step
	setup int // how many of the steps make the state
}

// step is a call, or in a schedule anything that a transaction does.
type step struct {
	call adt.Call
	tx   int
	verb verb
	// other says that it goes to a second object, where there is one.
	other bool
}

// property tries a trial's steps, and fails the run if they show a mistake.
type property func(*run, []step)

func takesNone(op *adt.Op) bool { return op.In.Type == reflect.TypeFor[protocol.None]() }

// drawTrial makes a state, then a call of each of ops, or of any for a nil one.
// Calls often share a seed, so that even wide generators give equal arguments.
func (c *checker) drawTrial(ops ...*adt.Op) trial {
	t := trial{setup: c.random.IntN(1 + c.random.IntN(16))}
	shared := [2]int{c.random.Int(), c.random.Int()}
	for _, op := range append(make([]*adt.Op, t.setup), ops...) {
		if op == nil {
			op = c.callers[c.random.IntN(len(c.callers))]
		}
		call := adt.Call{Op: op, In: protocol.None{}}
		if args := c.args[op]; args != nil {
			i := c.random.Int()
			if c.random.IntN(3) == 0 {
				i = shared[i%2]
			}
			call.In = args[i%len(args)]
		}
		t.steps = append(t.steps, step{call: call})
	}
	return t
}

// checkProperty checks a property on n trials, and describes the first failure.
func (c *checker) checkProperty(n int, draw func() trial, p property) error {
	for range n {
		t := draw()
		if r := c.runTrial(t, p); r.mistake != "" {
			r = c.shrink(t, r, p)
			return fmt.Errorf("type %q: %s\n\n%s\n(-rapid.seed=%d -rapid.checks=%d)", c.def.Name, r.mistake, r.transcript(), c.seed, c.checks)
		}
	}
	return nil
}

// shrink drops steps and simplifies arguments while the same mistake shows.
func (c *checker) shrink(t trial, failed *run, p property) *run {
	adopt := func(smaller trial) bool {
		r := c.runTrial(smaller, p)
		if r.kind != failed.kind {
			return false
		}
		t, failed = smaller, r
		return true
	}
	for again := true; again; {
		again = false
		for i := len(t.steps) - 1; i >= 0; i-- {
			again = adopt(t.without(i)) || again
		}
		// Some steps can go only together, like a push and its pop.
		for i := len(t.steps) - 1; i > 0 && !again; i-- {
			for j := 0; j < i && !again; j++ {
				again = adopt(t.without(i).without(j))
			}
		}
		for i := 0; i < len(t.steps) && !again; i++ {
			again = slices.ContainsFunc(c.simplifications(t, i), adopt)
		}
	}
	return failed
}

func (t trial) without(i int) trial {
	t.steps = slices.Delete(slices.Clone(t.steps), i, i+1)
	if i < t.setup {
		t.setup--
	}
	return t
}

// simplifications gives step i each argument that prints shorter: in all the
// steps that share its argument, and then alone.
func (c *checker) simplifications(t trial, i int) (simpler []trial) {
	s := t.steps[i]
	if s.verb == start {
		simpler = append(simpler, trial{slices.Clone(t.steps), t.setup})
		simpler[0].steps[i].verb = invoke
	}
	if s.verb > start {
		return nil
	}
	order := func(a, b string) int { return cmp.Or(len(a)-len(b), strings.Compare(a, b)) }
	now, args := show(s.call.Op.In, s.call.In), map[string]any{}
	var texts []string
	for _, in := range c.args[s.call.Op] {
		if text := show(s.call.Op.In, in); order(text, now) < 0 && args[text] == nil {
			args[text], texts = in, append(texts, text)
		}
	}
	slices.SortFunc(texts, order)
	for _, text := range texts {
		all, one := slices.Clone(t.steps), slices.Clone(t.steps)
		one[i].call.In = args[text]
		for j, other := range all {
			if op := other.call.Op; op != nil && show(op.In, other.call.In) == now {
				// Another operation may take only what its own generator gave.
				if k := slices.IndexFunc(c.args[op], func(in any) bool { return reflect.DeepEqual(in, args[text]) }); k >= 0 {
					all[j].call.In = c.args[op][k]
				}
			}
		}
		all[i] = one[i]
		simpler = append(simpler, trial{all, t.setup}, trial{one, t.setup})
	}
	return simpler
}
