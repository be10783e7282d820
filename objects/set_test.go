package objects_test

import (
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/objects"
)

var (
	numberSets = objects.Sets[int]("numbers")
	numberSet  = numberSets.Ref("n")
)

// fillSet commits the items 0 to n-1, and returns them in the set's order.
func (r *rig) fillSet(n int) []int {
	r.Helper()
	tx := r.begin()
	for i := range n {
		r.ok(errOf(numberSet.Insert(tx, n-1-i)))
	}
	items, err := collect(numberSet.All(tx))
	r.ok(errors.Join(err, tx.Commit()))
	return items
}

func TestSetAllGivesEachItemOnceInAStableOrder(t *testing.T) {
	bothWays(t, func(r *rig) {
		items := r.fillSet(300)
		same(r, "items", len(items), 300)
		for i, item := range slices.Sorted(slices.Values(items)) {
			same(r, "item", item, i)
		}
		r.reopen()
		tx := r.begin()
		all := numberSet.All(tx)
		again, err := collect(all)
		r.ok(errors.Join(err, tx.Commit()))
		same(r, "order after a restart", fmt.Sprint(again), fmt.Sprint(items))
		r.is(errOf(collect(all)), actors.ErrTxDone)
	}, numberSets)
}

func TestSetAllProtectsWhatItFetched(t *testing.T) {
	bothWays(t, func(r *rig) {
		items := r.fillSet(20)
		reader, writer := r.begin(), r.begin()
		for _, err := range numberSet.All(reader) {
			r.ok(err)
			break
		}
		r.goesOn(func() error { return errOf(collect(numberSet.All(writer))) })
		r.goesOn(func() error { return errOf(numberSet.Contains(writer, items[0])) })
		r.goesOn(func() error { return errOf(numberSet.Delete(writer, items[8])) })
		p := r.waits(func() error { return errOf(numberSet.Delete(writer, items[7])) })
		r.ok(errors.Join(reader.Commit(), p.result(), writer.Commit()))

		reader, writer = r.begin(), r.begin()
		r.ok(errOf(collect(numberSet.All(reader))))
		p = r.waits(func() error { return errOf(numberSet.Insert(writer, 1000)) })
		r.ok(errors.Join(reader.Commit(), p.result()))
	}, numberSets)
}

func TestSetAllWaitsOnlyForChanges(t *testing.T) {
	bothWays(t, func(r *rig) {
		r.fillSet(3)
		all := func() error {
			return r.run(func(tx *actors.Tx) error { return errOf(collect(numberSet.All(tx))) })
		}
		writer := r.begin()
		r.ok(errors.Join(errOf(numberSet.Insert(writer, 1)), errOf(numberSet.Delete(writer, 7)), errOf(numberSet.Len(writer))))
		r.goesOn(all)
		r.ok(errOf(numberSet.Delete(writer, 1)))
		p := r.waits(all)
		r.ok(errors.Join(writer.Commit(), p.result()))
	}, numberSets)
}

func TestSetAllSkipsWhatItsBodyDeleted(t *testing.T) {
	bothWays(t, func(r *rig) {
		r.fillSet(20)
		tx, turns := r.begin(), 0
		for item, err := range numberSet.All(tx) {
			r.ok(errors.Join(err, errOf(numberSet.Delete(tx, item^1))))
			turns++
		}
		same(r, "turns", turns, 10)
	}, numberSets)
}

func TestSetItemsMayGainAndLoseFields(t *testing.T) {
	type before struct{ Name, Fax string }
	type after struct {
		Name string
		Age  int
	}
	old, next := objects.Sets[before]("s"), objects.Sets[after]("s")
	bothWays(t, func(r *rig) {
		r.ok(r.run(func(tx *actors.Tx) error { return errOf(old.Ref("x").Insert(tx, before{"a", "b"})) }))
		r.reopen(next)
		tx := r.begin()
		added, errInsert := next.Ref("x").Insert(tx, after{Name: "a"})
		items, err := collect(next.Ref("x").All(tx))
		r.ok(errors.Join(errInsert, err))
		same(r, "added, and items", fmt.Sprint(added, items), "false [{a 0}]")
	}, old)
}
