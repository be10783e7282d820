package adt

import (
	"testing"

	"github.com/commute/commute/internal/codec"
)

func TestWhichReadsTakeTurnsForUpdate(t *testing.T) {
	typ := &Type{Compare: func(a, b any) int { return a.(int) - b.(int) }}
	read := func(op Op) *Op { op.Type, op.ReadOnly = typ, true; return &op }
	size, question := read(Op{In: codec.For[struct{}]()}), read(Op{In: codec.For[int]()})
	get := read(Op{In: codec.For[int](), Key: func(in any) any { return in }})
	scan := read(Op{In: codec.For[int](), Cover: func(in any) []Span { return []Span{{in, in.(int) + 9}} }})
	typ.AddUpdateLocks()
	for name, c := range map[string]struct {
		a, b  Call
		turns bool
	}{
		"two sizes":          {Call{size, struct{}{}}, Call{size, struct{}{}}, true},
		"a size and a range": {Call{size, struct{}{}}, Call{scan, 0}, true},
		"ranges that meet":   {Call{scan, 0}, Call{scan, 9}, true},
		"ranges apart":       {Call{scan, 0}, Call{scan, 10}, false},
		"one key":            {Call{get, 1}, Call{get, 1}, true},
		"two keys":           {Call{get, 1}, Call{get, 2}, false},
		"a key and a range":  {Call{get, 1}, Call{scan, 0}, false},

		"arguments that are neither keys nor ranges": {Call{question, 1}, Call{question, 2}, false},
	} {
		locks := c.b.ForUpdate(c.a.ForUpdate(nil))
		if turns := len(locks) == 2 && !locks[0].Apart(locks[1]) && !locks[0].CommutesIn(locks[1]); turns != c.turns {
			t.Errorf("%s: they take turns: %v", name, turns)
		}
	}
}
