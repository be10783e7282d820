package objects

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

func TestPagesHoldWhatASliceHoldsAndSaveItAlike(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	nearEdge := func() int { return max(0, r.IntN(4)*pageSize+r.IntN(5)-2) }
	var p pages
	var want []byte
	for i := range 500 {
		snapshot, before := p.parts(), slices.Collect(p.parts())
		at, data := nearEdge(), strings.Repeat([]string{"a", "b", "\x00"}[r.IntN(3)], 1+nearEdge())
		change := func() beforeImage { return p.extend(extent{Offset: int64(at), Data: data}) }
		if r.IntN(3) == 0 {
			change = func() beforeImage { return p.truncate(int64(at)) }
			want = append(want, make([]byte, at)...)[:at]
		} else {
			want = append(want, make([]byte, max(0, at+len(data)-len(want)))...)
			copy(want[at:], data)
		}
		if p.restore(change()); !slices.Equal(slices.Collect(p.parts()), before) {
			t.Fatalf("step %d: the inverse left other parts", i)
		}
		if change(); !slices.Equal(slices.Collect(snapshot), before) {
			t.Fatalf("step %d: a snapshot changed", i)
		}

		var direct, loaded pages
		direct.append(string(want))
		if !slices.Equal(slices.Collect(p.parts()), slices.Collect(direct.parts())) {
			t.Fatalf("step %d: equal contents gave other parts", i)
		}
		for part := range p.parts() {
			loaded.add(part)
		}
		if from := min(nearEdge(), len(want)); loaded.read(byteRange{Offset: int64(from), Length: 1 << 40}).Data != string(want[from:]) {
			t.Fatalf("step %d: wrong contents from %d", i, from)
		}
	}

	p.truncate(0)
	if parts := slices.Collect(p.parts()); len(parts) > 0 {
		t.Errorf("an empty file has the parts %v", parts)
	}
	if p.append(strings.Repeat("\x00", 3*pageSize)); p.stored.len() > 0 {
		t.Errorf("zeros take %d pages", p.stored.len())
	}
}
