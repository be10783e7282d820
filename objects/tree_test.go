package objects

import (
	"cmp"
	"slices"
	"testing"
)

type treeInt int

func (a treeInt) compare(b treeInt) int { return cmp.Compare(a, b) }

func TestTreeCanBeWrittenInTheMiddleOfARead(t *testing.T) {
	var tr tree[treeInt]
	for i := range treeInt(500) {
		tr.set(i)
	}
	next := treeInt(100)
	for x := range tr.from(100) {
		if x != next {
			t.Fatalf("the snapshot gave %d, want %d", x, next)
		}
		next++
		tr.delete(x + 1)
	}
	if left := slices.Collect(tr.all()); next != 500 || len(left) != 101 {
		t.Errorf("the snapshot ended at %d, and %d items are left; want 500 and 101", next, len(left))
	}
}
