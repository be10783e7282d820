package protocol

import (
	"reflect"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/internal/codec"
)

// Key gives an operation a key. Two operations with different keys commute, and
// the monitor finds that out without comparing them. The other tables are asked
// only about equal keys, and about operations that have none.
//
// All the keys of a type must be of one Go type, and equal to themselves.
func Key[S, In, Out any, K comparable](op *Op[S, In, Out], key func(In) K) {
	op.edit().Key = func(in any) any { return key(codec.As[In](in)) }
	if k := reflect.TypeFor[K](); op.t.keyType == nil {
		op.t.keyType = k
	} else if op.t.keyType != k {
		op.t.mistake("the key of %q is a %v, which never equals another operation's %v", op.def.Name, k, op.t.keyType)
	}
}

// Commute says that a and b always commute: in either order they give the same
// results and the same state.
func Commute[S, A, RA, B, RB any](a *Op[S, A, RA], b *Op[S, B, RB]) {
	cell(a.t, a.def, b.def).Always = true
	cell(a.t, b.def, a.def).Always = true
}

// CommuteIn says when a and b commute, by their in-parameters alone (Figure 5).
// It holds for both orders.
func CommuteIn[S, A, RA, B, RB any](a *Op[S, A, RA], b *Op[S, B, RB], when func(A, B) bool) {
	r := cell(a.t, a.def, b.def)
	a.t.once(r.In != nil, "CommuteIn", a.def, b.def)
	cell(a.t, b.def, a.def).In = func(y, x any) bool { return when(codec.As[A](x), codec.As[B](y)) }
	r.In = func(x, y any) bool { return when(codec.As[A](x), codec.As[B](y)) }
}

// CommuteOut says when a later b commutes with an a that has executed, given
// a's result (Figure 6). It holds for that order only.
func CommuteOut[S, A, RA, B, RB any](a *Op[S, A, RA], b *Op[S, B, RB], when func(A, RA, B) bool) {
	r := cell(a.t, a.def, b.def)
	a.t.once(r.Out != nil, "CommuteOut", a.def, b.def)
	r.Out = func(x, out, y any) bool { return when(codec.As[A](x), codec.As[RA](out), codec.As[B](y)) }
}

// CommuteUnchanged says that a later b commutes with any a whose inverse was
// [Null]. [CommuteOut] can say the same, but then the monitor must ask it about
// each such a that is held.
func CommuteUnchanged[S, A, RA, B, RB any](a *Op[S, A, RA], b *Op[S, B, RB]) {
	cell(a.t, a.def, b.def).Unchanged = true
}

// Deduce is [CommuteOut] for the cases where a's result also tells b's, and b
// would change nothing. Then b is not executed (Figure 6).
func Deduce[S, A, RA, B, RB any](a *Op[S, A, RA], b *Op[S, B, RB], deduce func(A, RA, B) (result RB, ok bool)) {
	r := cell(a.t, a.def, b.def)
	a.t.once(r.Deduce != nil, "Deduce", a.def, b.def)
	r.Deduce = func(x, out, y any) (any, bool) {
		if result, ok := deduce(codec.As[A](x), codec.As[RA](out), codec.As[B](y)); ok {
			return result, true
		}
		return nil, false
	}
}

func cell[S any](t *Type[S], first, second *adt.Op) *adt.Rule {
	t.mustBeOpen()
	if first.Type != second.Type {
		t.mistake("%q and %q are operations of different types", first.Name, second.Name)
		return new(adt.Rule)
	}
	return &first.Rules[second.Index]
}

func (t *Type[S]) once(repeated bool, table string, a, b *adt.Op) {
	if repeated {
		t.mistake("%s of %q and %q is declared twice", table, a.Name, b.Name)
	}
}
