// Package adt is an abstract data type as the runtime sees it: what package
// protocol builds, with the Go types erased. It keeps that side of protocol out
// of the public API.
package adt

import (
	"fmt"
	"iter"
	"reflect"
	"slices"
	"time"

	"github.com/commute/commute/internal/codec"
)

// Type is the definition of a type. It does not change once it has a kind.
type Type struct {
	Name  string
	State reflect.Type
	Bound []reflect.Type // what its stand-ins are stored as
	Ops   []*Op
	// Err is what is wrong with the definition.
	Err error
	// Concurrent says that the state guards itself.
	Concurrent bool

	// New returns a pointer to an initial state.
	New func() any
	// Save captures a state. The sequence may be read later, while the state
	// changes. It is empty for an initial state. A part's bytes are valid only until the next.
	Save func(state any) iter.Seq2[[]byte, error]
	// Restore adds one saved part to a state.
	Restore func(state any, part []byte, memo codec.Memo) error
	// Part is the codec of what Save encodes, and Parts gives those values themselves.
	Part  *codec.Codec
	Parts func(state any) []any
	// Loaded, if not nil, ends recovery.
	Loaded func(state any) error
	// Compare orders the ends of spans. It is nil unless an operation has Cover.
	Compare func(a, b any) int
	updateLocks
	// Transient is nil unless the type keeps data in its monitor.
	Transient *Transient
}

// Op returns the operation of that name, or nil.
func (t *Type) Op(name string) *Op {
	for _, op := range t.Ops {
		if op.Name == name {
			return op
		}
	}
	return nil
}

// GoTypes names the Go types that the definition was made from.
func (t *Type) GoTypes() string {
	if t.Bound == nil {
		return t.State.String()
	}
	return fmt.Sprint(t.State, t.Bound)
}

// Like reports whether two definitions have the same name and Go types.
func (t *Type) Like(u *Type) bool {
	return t == u || t.Name == u.Name && t.State == u.State && slices.Equal(t.Bound, u.Bound)
}

// HoldsValues reports whether the type's records can hold a protocol.Value.
func (t *Type) HoldsValues() bool {
	return t.Part.HoldsValues() || slices.ContainsFunc(t.Ops, func(op *Op) bool { return op.In.HoldsValues() })
}

// Transient makes the data that a type keeps in a monitor, and one claim for
// each transaction.
type Transient struct {
	Start    func(state any) (data any)
	NewClaim func() any
	End      func(data, claim any)
	// Stake picks the claims that a plain wait is for. Nil picks all.
	Stake  func(claim any) bool
	Gauges []func(data any) uint64
	// Clock, if not nil, tells the data the time. Start has told it [Epoch].
	Clock func(data any, now time.Time) (next time.Time)
}

// Epoch is the time until a monitor is told another.
var Epoch = time.Unix(0, 0)

// HasClock reports whether the type's requests depend on the time.
func (t *Type) HasClock() bool { return t.Transient != nil && t.Transient.Clock != nil }

// Op is a private operation, or a request: a name that Choose turns into one.
type Op struct {
	Type    *Type
	Index   int
	Name    string
	In, Out *codec.Codec

	ReadOnly, Short, Deferred bool
	// InverseOnly marks an operation that only undoes others.
	InverseOnly bool

	// Apply is step (3). It copies in and the result, so neither shares memory
	// with the state. It is nil for a request.
	Apply func(state, in any) (out any)
	// Inverse is nil for an operation that only reads, or only undoes.
	Inverse func(in, out any) Call

	// The functions below are optional.

	Key    func(in any) any
	Choose func(data, claim, in any) Choice
	Track  func(data, claim, in any)
	Trim   func(out any) any
	Merge  func(in1, out1, in2, out2 any) (out any, ok bool)
	// Cover gives the spans that a call may touch, and CoverOut those that it did.
	Cover    func(in any) []Span
	CoverOut func(in, out any) []Span

	// Rules has, at the index of each operation, how it may follow this one.
	Rules []Rule
	// MayConflict are the operations that this one may conflict with or be deduced from.
	MayConflict []*Op
}

// Rule is one cell of a type's tables: an earlier operation, then a later one.
type Rule struct {
	Always bool
	// Unchanged says that they commute if the earlier one changed nothing.
	Unchanged bool
	In        func(in1, in2 any) bool
	Out       func(in1, out1, in2 any) bool
	Deduce    func(in1, out1, in2 any) (out2 any, ok bool)
}

// Call is an operation with its in-parameter. The zero Call is NULL.
type Call struct {
	Op *Op
	In any
}

// Null reports whether c is NULL.
func (c Call) Null() bool { return c.Op == nil }

// Equal reports whether two calls are the same.
func (c Call) Equal(d Call) bool {
	switch {
	case c.Op != d.Op:
		return false
	case reflect.DeepEqual(c.In, d.In):
		return true
	case reflect.DeepEqual(c.In, c.In):
		return false
	}
	// It has a NaN, which equals nothing.
	a, errA := c.Op.In.Encode(c.In)
	b, errB := d.Op.In.Encode(d.In)
	return errA == nil && errB == nil && slices.Equal(a, b)
}

// Apply executes c on a state.
func (c Call) Apply(state any) (out any) { return c.Op.Apply(state, c.In) }

// Inverse returns the call that undoes c, given its result.
func (c Call) Inverse(out any) Call {
	if c.Op.Inverse == nil {
		return Call{}
	}
	return c.Op.Inverse(c.In, out)
}

// Size estimates the bytes that c takes in the journal.
func (c Call) Size() int { return 2 + len(c.Op.Name) + c.Op.In.Size(c.In) }

func (c Call) String() string {
	switch {
	case c.Null():
		return "NULL"
	case c.Op.In.Type.Size() == 0:
		return c.Op.Name
	}
	return fmt.Sprintf("%s(%+v)", c.Op.Name, c.In)
}

// Apart reports whether both calls have keys, and different ones.
func (c Call) Apart(d Call) bool {
	return c.Op.Key != nil && d.Op.Key != nil && c.Op.Key(c.In) != d.Op.Key(d.In)
}

// Meets reports whether two calls may touch one place, as far as their spans tell.
func (c Call) Meets(d Call) bool {
	return c.Op.Cover == nil || d.Op.Cover == nil || c.MeetsAny(d.Op.Cover(d.In))
}

// MeetsAny reports whether a span of c, which has Cover, meets one of the others.
func (c Call) MeetsAny(others []Span) bool {
	below := func(a, b any) bool { return a != nil && b != nil && c.Op.Type.Compare(a, b) < 0 }
	return slices.ContainsFunc(c.Op.Cover(c.In), func(x Span) bool {
		return slices.ContainsFunc(others, func(y Span) bool { return !below(x.To, y.From) && !below(y.To, x.From) })
	})
}

// SwayedBy reports whether a later call could change what the request c chooses. Only a
// request that has Cover looks at more than the transient data.
func (c Call) SwayedBy(later Call) bool {
	return (later.Op.Track != nil || c.Op.Cover != nil && !later.Op.ReadOnly) && c.Meets(later)
}

// CommutesIn is the paper's CommuteWithIn, for calls that are not Apart.
func (c Call) CommutesIn(later Call) bool {
	r := &c.Op.Rules[later.Op.Index]
	return r.Always || r.In != nil && r.In(c.In, later.In)
}

// CommutesOut is the paper's CommuteWithInOut, for calls that are not Apart: c
// has given out, and changed says that it has an inverse. What commutes by
// in-parameters still commutes once executed.
func (c Call) CommutesOut(out any, changed bool, later Call) bool {
	r := &c.Op.Rules[later.Op.Index]
	if r.Unchanged && !changed || c.CommutesIn(later) || r.Out != nil && r.Out(c.In, out, later.In) {
		return true
	}
	_, deduced := c.Deduce(out, later)
	return deduced
}

// Covered gives the spans of a call that has Cover, and has given out.
func (c Call) Covered(out any) []Span {
	if c.Op.CoverOut != nil {
		return c.Op.CoverOut(c.In, out)
	}
	return c.Op.Cover(c.In)
}

// Deduce gives the result of later from that of c, for calls that are not Apart.
func (c Call) Deduce(out any, later Call) (result any, ok bool) {
	if deduce := c.Op.Rules[later.Op.Index].Deduce; deduce != nil {
		return deduce(c.In, out, later.In)
	}
	return nil, false
}

// Choice is what transient data makes of a request: a call, or else a wait.
type Choice struct {
	Call Call
	// Await waits for something to arrive, rather than for a transaction to end.
	Await bool
	// For picks the claims whose transactions are waited for. Nil leaves that to Stake.
	For func(claim any) bool
	// Until, if not empty, says that the choice stands until one of these is reached.
	Until []Level
	// Written has the spans in which a write may change the choice.
	Written []Span
}

// Level is a reading of the gauge at that index of a type.
type Level struct {
	Type    *Type
	Gauge   int
	Reading uint64
}

// ClockGauge is the Gauge of a level that is a time.
const ClockGauge = -1

// ClockReading is a time in nanoseconds since [Epoch], as far as an int64 goes.
func ClockReading(t time.Time) uint64 { return uint64(max(0, t.Sub(Epoch))) }

// Span is the places from From to To, both included. A nil end is unbounded.
type Span struct{ From, To any }
