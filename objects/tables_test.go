package objects_test

import (
	"strings"
	"testing"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/internal/testing/adttest"
)

// The states are varied enough that what holds in all of them holds in general.
var samples = []struct{ name, states, calls string }{
	{"stack", "; push a; push b; push a, push a; push a, push b; push b, push a; push b, push b", "push a, push b, pop, empty, clear"},
	{"set", "; insert a; insert b; insert c; insert a, insert b; insert c, insert d", "insert a, insert b, delete a, delete b, contains a, contains b, len"},
	{"bool", "; not", "not, set true, set false, value"},
	{"real", "; set 1; set -1; set 2; set 1/2", "add 1, add -2, multiply 2, multiply -1, multiply 1/2, set 0, set 1, value"},
	{"account", "; deposit 1; deposit 5; deposit 9223372036854775806; deposit 9223372036854775807", "deposit 2, withdraw 2, balance"},
	{"counter", "; add -9223372036854775808; add -9223372036854775807; add 9223372036854775806; add 9223372036854775807", "add 2, add -2, add -9223372036854775808, value"},
}

// typetest shows that the tables are true. This shows that they miss no result
// and no deduction either.
func TestTablesAreComplete(t *testing.T) {
	for _, s := range samples {
		typ := adttest.Type(s.name)
		for first := range strings.SplitSeq(s.calls, ", ") {
			for second := range strings.SplitSeq(s.calls, ", ") {
				a, b := adttest.Private(typ, first), adttest.Private(typ, second)
				// Escrow, not the tables, decides between two additions.
				if a.Op.Track == nil || b.Op.Track == nil {
					checkPair(t, typ, strings.Split(s.states, "; "), a, b)
				}
			}
		}
	}
}

// truth is what happens in all the states where the first call gives one result.
type truth struct {
	out               any
	conflict, changes bool
	results           map[string]bool
}

func checkPair(t *testing.T, typ *adt.Type, states []string, a, b adt.Call) {
	truths, always := map[string]*truth{}, true
	for _, start := range states {
		ab, ba := adttest.State(typ, start), adttest.State(typ, start)
		out := a.Apply(ab)
		between := adttest.Image(typ, ab)
		resultA, resultB := adttest.ShowResult(out), adttest.ShowResult(b.Apply(ab))
		commute := resultB == adttest.ShowResult(b.Apply(ba)) && resultA == adttest.ShowResult(a.Apply(ba)) &&
			adttest.Image(typ, ab) == adttest.Image(typ, ba)
		if truths[resultA] == nil {
			truths[resultA] = &truth{out: out, results: map[string]bool{}}
		}
		is := truths[resultA]
		is.conflict, is.changes = is.conflict || !commute, is.changes || between != adttest.Image(typ, ab)
		is.results[resultB], always = true, always && commute
	}
	if always && !a.Apart(b) && !a.CommutesIn(b) {
		t.Errorf("%s: %v and %v: in-commutativity is not declared", typ.Name, a, b)
	}
	if a.Apart(b) {
		return
	}
	for result, is := range truths {
		if !is.conflict && !a.CommutesOut(is.out, !a.Inverse(is.out).Null(), b) {
			t.Errorf("%s: %v = %s, then %v: out-commutativity is not declared", typ.Name, a, result, b)
		}
		follows := !is.conflict && !is.changes && len(is.results) == 1
		if _, ok := a.Deduce(is.out, b); follows && !ok {
			t.Errorf("%s: %v = %s, then %v: %v is not deduced", typ.Name, a, result, b, is.results)
		}
	}
}

func TestInversesAreNullWhenNothingChanged(t *testing.T) {
	for _, s := range samples {
		typ := adttest.Type(s.name)
		for start := range strings.SplitSeq(s.states, "; ") {
			for public := range strings.SplitSeq(s.calls, ", ") {
				state, call := adttest.State(typ, start), adttest.Private(typ, public)
				before := adttest.Image(typ, state)
				inverse := call.Inverse(call.Apply(state))
				if adttest.Image(typ, state) == before && !inverse.Null() {
					t.Errorf("%s after %q: %v has the inverse %v", s.name, start, call, inverse)
				}
			}
		}
	}
}
