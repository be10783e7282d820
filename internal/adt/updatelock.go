package adt

import "github.com/commute/commute/internal/codec"

// An update lock is an intent that says of a range only that something in it will be
// written. It conflicts with the update locks that it meets, and with nothing else. So
// those who read a range and then write in it take turns, and mere readers go on.

// ReadsRange reports whether the operation can have an update lock. A read with no Cover
// and no argument, such as that of a size, has the whole object for its range.
func (o *Op) ReadsRange() bool {
	if o.Cover == nil {
		return o.Key == nil && o.ReadOnly && o.In.Type.Size() == 0
	}
	return o.Key == nil && (o.ReadOnly || o.Choose != nil)
}

// UpdateLock returns the intent for the range that c reads.
func (c Call) UpdateLock() Call {
	if c.Op.Cover == nil {
		return Call{c.Op.Type.updateLock, []Span{{}}}
	}
	return Call{c.Op.Type.updateLock, c.Op.Cover(c.In)}
}

// AddUpdateLock gives the tables a row and a column for update locks. No operation may be defined after it.
func (t *Type) AddUpdateLock() {
	lock := &Op{
		Type: t, Index: len(t.Ops), Name: "update lock", In: codec.For[[]Span](), ReadOnly: true,
		Cover: func(spans any) []Span { return spans.([]Span) },
	}
	for _, op := range t.Ops {
		op.Rules, lock.Rules = append(op.Rules, Rule{Always: true}), append(lock.Rules, Rule{Always: true})
	}
	lock.Rules = append(lock.Rules, Rule{In: func(a, b any) bool { return !Call{lock, a}.Meets(Call{lock, b}) }})
	lock.MayConflict, t.updateLock = []*Op{lock}, lock
}
