package protocol

import (
	"errors"
	"fmt"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/internal/codec"
)

// None is the in- or out-parameter of an operation that has none.
type None = struct{}

// Op is a private operation on a state S, with its in- and out-parameter.
// Several parameters go in a struct.
type Op[S, In, Out any] struct {
	opHandle
	t   *Type[S]
	def *adt.Op
}

type opHandle = adt.Handle[adt.Op]

// Call is a private operation with its in-parameter, as [Op.With] makes it.
type Call struct{ call adt.Call }

// Null is the inverse of an operation that changed nothing.
var Null Call

// Define adds a private operation to a type. apply gets its own copy of the
// argument, and its result is copied. It cannot fail: a refusal is a result.
//
// The operation must go on to declare [Op.Inverse], [Op.ReadOnly] or
// [Op.InverseOnly].
func Define[S, In, Out any](t *Type[S], name string, apply func(*S, In) Out) *Op[S, In, Out] {
	def := addOp[S, In, Out](t, name)
	def.Apply = func(state, in any) any {
		return def.Out.Clone(apply(state.(*S), codec.As[In](def.In.Clone(in))))
	}
	return &Op[S, In, Out]{adt.NewHandle(def), t, def}
}

func addOp[S, In, Out any](t *Type[S], name string) *adt.Op {
	t.mustBeOpen()
	n := len(t.def.Ops)
	def := &adt.Op{Type: &t.def, Index: n, Name: name, In: codecOf[In](t), Out: codecOf[Out](t), Rules: make([]adt.Rule, n)}
	t.def.Ops = append(t.def.Ops, def)
	for _, op := range t.def.Ops {
		op.Rules = append(op.Rules, adt.Rule{})
	}
	return def
}

// edit returns the definition, for a change to it.
func (o *Op[S, In, Out]) edit() *adt.Op {
	o.t.mustBeOpen()
	return o.def
}

// Inverse says how the operation is undone, from its parameters (Figure 1). It
// returns [Null] if nothing changed, and the operation is then not logged.
func (o *Op[S, In, Out]) Inverse(choose func(In, Out) Call) *Op[S, In, Out] {
	o.edit().Inverse = func(in, out any) adt.Call {
		inverse := choose(codec.As[In](in), codec.As[Out](out)).call
		if !inverse.Null() && inverse.Op.Type != o.def.Type {
			panic(fmt.Sprintf("the inverse of %q is an operation of another type", o.def.Name))
		}
		return inverse
	}
	return o
}

// ReadOnly says that the operation never changes the state.
func (o *Op[S, In, Out]) ReadOnly() *Op[S, In, Out] {
	o.edit().ReadOnly = true
	return o
}

// InverseOnly says that the operation serves only to undo others. It needs no
// inverse and no entry in the tables.
func (o *Op[S, In, Out]) InverseOnly() *Op[S, In, Out] {
	o.edit().InverseOnly = true
	return o
}

// Short says that the operation is quicker than a hand-off to a worker, and
// never blocks. The object's actor then executes it in place.
func (o *Op[S, In, Out]) Short() *Op[S, In, Out] {
	o.edit().Short = true
	return o
}

// Deferred makes this a commit-time operation. Its result must be [None]. The
// transaction keeps it until it commits, or until it runs something on the same
// object that conflicts with it.
func (o *Op[S, In, Out]) Deferred() *Op[S, In, Out] {
	o.edit().Deferred = true
	return o
}

// Trim cuts a bulky result down to what the tables read, which is all that the
// monitor then holds. The caller and the inverse still get the whole.
func (o *Op[S, In, Out]) Trim(trim func(Out) Out) *Op[S, In, Out] {
	o.edit().Trim = func(out any) any { return trim(codec.As[Out](out)) }
	return o
}

// Merge lets the monitor hold the batches of an iterator as one operation.
// merge gets a transaction's last call of this read-only operation and its next,
// both trimmed. If the two can be merged, it returns true and a new result for the
// first call. With that result, the first call must conflict with everything that
// either call conflicted with.
func (o *Op[S, In, Out]) Merge(merge func(in1 In, out1 Out, in2 In, out2 Out) (Out, bool)) *Op[S, In, Out] {
	o.edit().Merge = func(in1, out1, in2, out2 any) (any, bool) {
		return merge(codec.As[In](in1), codec.As[Out](out1), codec.As[In](in2), codec.As[Out](out2))
	}
	return o
}

// With pairs the operation with an argument, to serve as an inverse.
func (o *Op[S, In, Out]) With(in In) Call {
	if o == nil { // as in the zero value of a public type
		return Null
	}
	return Call{adt.Call{Op: o.def, In: in}}
}

// Do runs the operation on an object, through the four steps of Figure 3. An
// error is the transaction's or the argument's, never the operation's.
func (o *Op[S, In, Out]) Do(tx Tx, object Ref[S], in In) (Out, error) {
	return o.do(tx, object, in, adt.Mode{})
}

// Try is [Op.Do], unless the operation would have to wait. Then ok is false, and
// nothing has run or is held. A public operation can use it for a fast path, and
// fall back on operations that conflict with less.
func (o *Op[S, In, Out]) Try(tx Tx, object Ref[S], in In) (out Out, ok bool, err error) {
	if out, err = o.do(tx, object, in, adt.Mode{NoWait: true}); errors.Is(err, adt.ErrBusy) {
		return out, false, nil
	}
	return out, err == nil, err
}

// Announce is [Op.Do] for a read that comes before a write. It waits until the later
// calls could run too, and others then wait as if those were executing. Transactions
// that read and then write thus take turns, where with Do they would deadlock.
//
// The later calls are never executed or logged, so their arguments need only conflict
// as the real ones will. They are held until the transaction ends.
func (o *Op[S, In, Out]) Announce(tx Tx, object Ref[S], in In, later ...Call) (Out, error) {
	intents := make([]adt.Call, 0, len(later))
	for _, c := range later {
		if !c.call.Null() {
			intents = append(intents, c.call)
		}
	}
	return o.do(tx, object, in, adt.Mode{Intents: intents})
}

func (o *Op[S, In, Out]) do(tx Tx, object Ref[S], in In, mode adt.Mode) (Out, error) {
	if o == nil {
		return codec.As[Out](nil), adt.ErrNoKind
	}
	out, err := object.invoke(tx, adt.Call{Op: o.def, In: in}, mode)
	if out != nil {
		out = o.def.Out.Clone(out) // the monitor holds the original
	}
	return codec.As[Out](out), err
}
