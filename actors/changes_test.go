package actors_test

import (
	"testing"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/protocol"
)

func TestChangesGrowsOnlyWhenTheTransactionChangesThatObject(t *testing.T) {
	type none = protocol.None
	cell := protocol.NewType[int]("cell")
	add := protocol.Define(cell, "add", func(s *int, n int) none { *s += n; return none{} })
	later := protocol.Define(cell, "later", func(s *int, n int) none { *s += n; return none{} }).Deferred()
	read := protocol.Define(cell, "read", func(s *int, _ none) int { return *s }).ReadOnly()
	undo := func(n int, _ none) protocol.Call { return add.With(-n) }
	add.Inverse(undo)
	later.Inverse(undo)
	cells := cell.Kind("cell")
	x := cells.Ref("x")

	bothWays(t, func(r *rig) {
		r.open(journal.Memory(), actors.WithKinds(cells))
		tx, last := r.begin(), 0
		grew := func(tx *actors.Tx, what string, err error, want bool) {
			r.Helper()
			r.ok(err)
			n, err := x.Changes(tx)
			r.ok(err)
			same(r, "grew after "+what, n > last, want)
			last = n
		}
		grew(tx, "another object", errOf(add.Do(tx, cells.Ref("y"), 1)), false)
		grew(tx, "a read", errOf(read.Do(tx, x, none{})), false)
		grew(tx, "a change", errOf(add.Do(tx, x, 1)), true)
		r.is(tx.Nested(func(tx *actors.Tx) error {
			grew(tx, "a child's change", errOf(add.Do(tx, x, 1)), true)
			return errOwn
		}), errOwn)
		grew(tx, "an undo", nil, true)
		grew(tx, "a deferred change", errOf(later.Do(tx, x, 1)), true)
		r.ok(tx.Commit())
		r.is(errOf(x.Changes(tx)), actors.ErrTxDone)
	})
}
