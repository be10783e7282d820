package adt

import (
	"slices"

	"github.com/commute/commute/internal/codec"
)

// An update lock is an intent that says of a range or a key only that something there will be
// written. It conflicts with the update locks of its sort that it meets, and with nothing else. So
// those who read and then write take turns, and mere readers go on.

// UpdateLocks is how many sorts there are. Their indexes follow those of a type's operations.
const UpdateLocks = 2

type updateLocks struct{ onRange, onKey *Op }

// ReadsRange reports whether the operation can have an update lock on a range. A read with no Cover
// and no argument, such as that of a size, has the whole object for its range.
func (o *Op) ReadsRange() bool {
	if o.Cover == nil {
		return o.Key == nil && o.ReadOnly && o.In.Type.Size() == 0
	}
	return o.Key == nil && (o.ReadOnly || o.Choose != nil)
}

// ReadsKey reports whether the operation can have an update lock on its key.
func (o *Op) ReadsKey() bool { return o.Key != nil && o.ReadOnly }

// ForUpdate returns intents with the update lock for what c reads, if it can have one.
func (c Call) ForUpdate(intents []Call) []Call {
	var lock Call
	switch op := c.Op; {
	case op.ReadsKey():
		lock = Call{op.Type.onKey, op.Key(c.In)}
	case !op.ReadsRange():
		return intents
	case op.Cover == nil:
		lock = Call{op.Type.onRange, []Span{{}}}
	default:
		lock = Call{op.Type.onRange, op.Cover(c.In)}
	}
	return append(slices.Clip(intents), lock)
}

// AddUpdateLocks gives the tables their rows and columns. No operation may be defined after it.
func (t *Type) AddUpdateLocks() {
	t.onRange = &Op{In: codec.For[[]Span](), Cover: func(spans any) []Span { return spans.([]Span) }}
	t.onKey = &Op{In: codec.For[any](), Key: func(key any) any { return key }}
	always := slices.Repeat([]Rule{{Always: true}}, len(t.Ops)+UpdateLocks)
	for _, op := range t.Ops {
		op.Rules = append(op.Rules, always[:UpdateLocks]...)
	}
	for i, lock := range []*Op{t.onRange, t.onKey} {
		lock.Type, lock.Index, lock.Name, lock.ReadOnly = t, len(t.Ops)+i, "update lock", true
		lock.Rules, lock.MayConflict = slices.Clone(always), []*Op{lock}
		lock.Rules[lock.Index] = Rule{}
	}
	t.onRange.Rules[t.onRange.Index].In = func(a, b any) bool { return !Call{t.onRange, a}.Meets(Call{t.onRange, b}) }
}
