package typetest

import (
	"fmt"
	"iter"
	"runtime"
	"slices"
	"strings"

	"github.com/fxamacker/cbor/v2"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/internal/codec"
)

// run is one execution of a trial, with the transcript to print if it fails.
type run struct {
	*checker
	history []adt.Call // the private calls that make the trial's state
	lines   []line
	running adt.Call // the call in execution, if any

	unequal *[2]outcome // the last results that were found to differ

	mistake string
	kind    string // the format of mistake, which shrinking preserves
}

// line is formatted only if the run fails.
type line struct {
	format string
	args   []any
}

type stop struct{}

func (c *checker) runTrial(t trial, p property) (r *run) {
	r = &run{checker: c}
	defer func() {
		if v := recover(); v != nil && v != (stop{}) {
			if !r.running.Null() {
				r.say("  %v panics", text(r.running))
			}
			r.kind, r.mistake = "panic", fmt.Sprintf("panic: %v, at %s", v, panicSite())
		}
	}()
	// Each run has its own arguments, in case the type changes them.
	steps := slices.Clone(t.steps)
	for i, s := range steps {
		if !s.call.Null() {
			steps[i].call.In = s.call.Op.In.Clone(s.call.In)
		}
	}
	if t.setup > 0 {
		r.say("from the initial state:")
	}
	state := c.def.New()
	for _, s := range steps[:t.setup] {
		if call := r.choose(state, s.call); !call.Null() {
			r.apply(state, call)
			r.history = append(r.history, call)
		}
	}
	p(r, steps[t.setup:])
	return r
}

// panicSite finds the line that panicked, for the function that recovers.
func panicSite() string {
	pcs := make([]uintptr, 32)
	frames := runtime.CallersFrames(pcs[:runtime.Callers(3, pcs)])
	for {
		if f, more := frames.Next(); !more || !strings.HasPrefix(f.Function, "runtime.") && !strings.HasPrefix(f.Function, "internal/") {
			return fmt.Sprintf("%s:%d", f.File, f.Line)
		}
	}
}

func (r *run) say(format string, args ...any) { r.lines = append(r.lines, line{format, args}) }

func (r *run) fail(format string, args ...any) {
	r.kind, r.mistake = format, fmt.Sprintf(format, args...)
	panic(stop{})
}

func (r *run) transcript() string {
	var b strings.Builder
	for _, l := range r.lines {
		fmt.Fprintf(&b, l.format+"\n", l.args...)
	}
	// A nil slice and an empty one, for example.
	if u := r.unequal; u != nil && u[0].String() == u[1].String() {
		encoding := func(o outcome) string { return diagnose([]byte(r.encoded(o)[1])) }
		fmt.Fprintf(&b, "two results print alike, but encode as %s and %s\n", encoding(u[0]), encoding(u[1]))
	}
	if rest, ok := strings.CutPrefix(b.String(), "then:"); ok {
		return "from the initial state:" + rest
	}
	return b.String()
}

// choose turns a request into the call that it is granted when it is alone, or
// into NULL if it must wait.
func (r *run) choose(state any, call adt.Call) adt.Call {
	if call.Op.Choose == nil {
		return call
	}
	call = call.Op.Choose(r.def.Transient.Start(state), r.def.Transient.NewClaim(), call.In).Call
	r.granted[call.Op] = true
	return call
}

// replay makes a state by running calls, so that it does not depend on Store.
func (r *run) replay(calls []adt.Call) any {
	state := r.def.New()
	for _, call := range calls {
		call.Apply(state)
	}
	return state
}

// fork begins a paragraph of the transcript, on a new copy of the trial's state.
func (r *run) fork(title string) any {
	r.say(title + ":")
	return r.replay(r.history)
}

func (r *run) execute(state any, call adt.Call) outcome {
	r.running = call
	out := call.Apply(state)
	r.running = adt.Call{}
	return outcome{call, out}
}

func (r *run) apply(state any, call adt.Call) outcome {
	o := r.execute(state, call)
	r.say("  %v", o)
	return o
}

// applyAs is apply, in the name of a transaction.
func (r *run) applyAs(tx int, state any, call adt.Call) outcome {
	o := r.execute(state, call)
	r.say("  T%d %v", tx, o)
	return o
}

// undo runs the inverse of o, as it would come back from the journal.
func (r *run) undo(state any, o outcome) {
	if inverse := o.call.Inverse(o.out); !inverse.Null() {
		r.say("  %v undoes %v", text(inverse), text(o.call))
		r.execute(state, r.journalled(inverse))
	}
}

func (r *run) journalled(call adt.Call) adt.Call {
	data, err := call.Op.In.Encode(call.In)
	back := call
	if err == nil {
		back.In, err = call.Op.In.Decode(data)
	}
	if err != nil {
		r.fail("%v does not survive the journal: %v", text(call), err)
	}
	return back
}

// image is a state's saved parts.
type image []string

func (r *run) image(state any) image { return r.read(r.def.Save(state)) }

func (r *run) read(parts iter.Seq2[[]byte, error]) (saved image) {
	for part, err := range parts {
		if err != nil {
			r.fail("the state does not survive the journal: %v", err)
		}
		saved = append(saved, string(part))
	}
	return saved
}

func (r *run) restore(saved image) any {
	state := r.def.New()
	for _, part := range saved {
		if err := r.def.Restore(state, []byte(part), nil); err != nil {
			r.fail("the state does not survive the journal: %v", err)
		}
	}
	return state
}

// expect fails with mistake unless state saves as want.
func (r *run) expect(state any, want image, mistake string, args ...any) {
	if got := r.image(state); !slices.Equal(got, want) {
		r.say("the state is %v, and should be %v", got, want)
		r.fail(mistake, args...)
	}
}

func (i image) String() string {
	if len(i) == 0 {
		return "the initial one"
	}
	parts := make([]string, len(i))
	for n, part := range i {
		parts[n] = diagnose([]byte(part))
	}
	return strings.Join(parts, ", ")
}

// outcome is a private call with its result.
type outcome struct {
	call adt.Call
	out  any
}

func (o outcome) String() string {
	if o.call.Op.Out.Type.Size() == 0 {
		return text(o.call).String()
	}
	return fmt.Sprintf("%v = %s", text(o.call), show(o.call.Op.Out, o.out))
}

// held is the result as the tables see it.
func (o outcome) held() any {
	if o.call.Op.Trim != nil {
		return o.call.Op.Trim(o.out)
	}
	return o.out
}

func (o outcome) changed() bool { return !o.call.Inverse(o.out).Null() }

// encoded is the argument and the result, for comparing outcomes.
func (r *run) encoded(o outcome) [2]string {
	in, err := o.call.Op.In.Encode(o.call.In)
	var out []byte
	if err == nil {
		out, err = o.call.Op.Out.Encode(o.out)
	}
	if err != nil {
		r.fail("%v cannot be encoded: %v", o, err)
	}
	return [2]string{string(in), string(out)}
}

// same compares two results of one call.
func (r *run) same(a, b outcome) bool {
	x, y := r.encoded(a), r.encoded(b)
	if x != y {
		r.unequal = &[2]outcome{a, b}
	}
	return x == y
}

// text prints a call.
type text adt.Call

func (c text) String() string {
	if takesNone(c.Op) {
		return c.Op.Name
	}
	return c.Op.Name + "(" + show(c.Op.In, c.In) + ")"
}

// show prints a value as Go does, unless that would give addresses.
func show(c *codec.Codec, v any) string {
	s := strings.ReplaceAll(fmt.Sprintf("%+v", v), "_:{} ", "")
	if s == "" || strings.Contains(s, "0x") {
		if data, err := c.Encode(v); err == nil {
			return diagnose(data)
		}
	}
	return s
}

// diagnose prints CBOR, and opens the byte strings that hold a protocol.Value.
func diagnose(data []byte) string {
	for _, embedded := range []bool{true, false} {
		if mode, err := (cbor.DiagOptions{ByteStringEmbeddedCBOR: embedded}).DiagMode(); err == nil {
			if s, err := mode.Diagnose(codec.Plain(data)); err == nil {
				return s
			}
		}
	}
	return fmt.Sprintf("%x", data)
}
