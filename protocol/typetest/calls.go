package typetest

import "slices"

func (c *checker) checkCalls() error {
	// The journal goes first: every other check compares states by their parts.
	for _, p := range []property{(*run).journal, (*run).inverse} {
		for _, op := range c.callers {
			if err := c.checkProperty(c.checks, func() trial { return c.drawTrial(op) }, p); err != nil {
				return err
			}
		}
	}
	return nil
}

// journal checks that a state and a call act the same after a restart.
func (r *run) journal(steps []step) {
	state := r.replay(r.history)
	before := r.image(state)
	r.expect(state, before, "one state saves in two ways: Store must give its parts in a fixed order")
	r.expect(r.replay(r.history), before, "the same calls give two states: operations must be deterministic")
	restored := r.restore(before)
	r.expect(restored, before, "the state does not survive the journal: it changes when saved and restored")
	if twice := r.def.Part.Shared(r.def.Parts(state)...); twice != nil && r.def.Part.Shared(r.def.Parts(restored)...) == nil {
		r.fail("the state holds one pointer twice, at %s and %s, and would have two copies after a restart: keep it once, and refer to it by a key", twice[0], twice[1])
	}
	if len(steps) == 0 {
		return
	}
	call := r.choose(state, steps[0].call)
	if call.Null() {
		return
	}

	snapshot := r.def.Save(state)
	r.say("then:")
	o := r.apply(state, call)
	if late := r.read(snapshot); !slices.Equal(late, before) {
		r.say("the parts taken before it read %v, and should read %v", late, before)
		r.fail("%v changes parts that were taken earlier: Store must give a snapshot", text(call))
	}
	after := r.image(state)

	twin := r.fork("or once more")
	if !r.same(o, r.apply(twin, call)) || !slices.Equal(r.image(twin), after) {
		r.fail("%v acts in two ways on one state: operations must be deterministic", text(call))
	}

	const lost = "the state does not survive the journal: %v acts differently after a restart"
	r.say("or after a restart:")
	if !r.same(o, r.apply(restored, r.journalled(call))) {
		r.fail(lost, text(call))
	}
	r.expect(restored, after, lost, text(call))
}

// inverse checks Figure 1.
func (r *run) inverse(steps []step) {
	if len(steps) == 0 {
		return
	}
	state := r.fork("then")
	call := r.choose(state, steps[0].call)
	if call.Null() {
		return
	}
	before := r.image(state)
	o := r.apply(state, call)
	given := r.encoded(o)
	inverse := call.Inverse(o.out)
	if o.held(); r.encoded(o) != given {
		r.fail("the Inverse or Trim of %s changes its parameters", call.Op.Name)
	}
	switch {
	case call.Op.ReadOnly:
		r.expect(state, before, "%v is ReadOnly, but changes the state", text(call))
	case inverse.Null():
		r.expect(state, before, "the inverse of %v is NULL, but it changes the state", o)
	default:
		r.undo(state, o)
		r.expect(state, before, "the inverse of %v does not restore the state", o)
	}
}
