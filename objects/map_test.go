package objects_test

import (
	"errors"
	"fmt"
	"math"
	"testing"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/objects"
)

var (
	shelves = objects.Maps[int, string]("shelf")
	shelf   = shelves.Ref("s")
)

func shelfPut(key int, value string) txFunc {
	return func(tx *actors.Tx) error { return shelf.Put(tx, key, value) }
}

func shelfGet(key int) txFunc {
	return func(tx *actors.Tx) error {
		_, _, err := shelf.Get(tx, key)
		return err
	}
}

func shelfDelete(key int) txFunc {
	return func(tx *actors.Tx) error { return errOf(shelf.Delete(tx, key)) }
}

func shelfRange(from, to int) txFunc {
	return func(tx *actors.Tx) error { return errOf(collect(shelf.Range(tx, from, to))) }
}

// shelfUntil loops from one key, and stops at another.
func shelfUntil(from, last int) txFunc {
	return func(tx *actors.Tx) error {
		for e, err := range shelf.Range(tx, from, math.MaxInt) {
			if err != nil || e.Key == last {
				return err
			}
		}
		return errors.New("the loop never met its last key")
	}
}

func shelfLen(tx *actors.Tx) error { return errOf(shelf.Len(tx)) }

func shelfAll(tx *actors.Tx) error { return errOf(collect(shelf.All(tx))) }

// stockShelf commits the keys 0, 10, 20 and so on, each with the value "old".
func (r *rig) stockShelf(n int) {
	r.Helper()
	tx := r.begin()
	for i := range n {
		r.ok(shelf.Put(tx, 10*i, "old"))
	}
	r.ok(tx.Commit())
}

func TestMapWaitsOnlyOnConflicts(t *testing.T) {
	type calls = []txFunc
	// A loop's first batch has 8 entries, and its second 32.
	cases := map[string]struct{ held, free, waiting calls }{
		"a replaced value": {calls{shelfPut(10, "new")},
			calls{shelfPut(20, "new"), shelfPut(15, "new"), shelfGet(20), shelfDelete(20), shelfLen, shelfRange(0, 10), shelfRange(11, 900), shelfRange(10, 10)},
			calls{shelfPut(10, "new"), shelfPut(10, "old"), shelfGet(10), shelfDelete(10), shelfRange(10, 11), shelfAll}},
		"a new key": {calls{shelfPut(15, "new")},
			calls{shelfPut(16, "new"), shelfDelete(10), shelfRange(0, 15), shelfRange(16, 900)},
			calls{shelfPut(15, "new"), shelfGet(15), shelfDelete(15), shelfLen, shelfRange(11, 19)}},
		"a deleted key": {calls{shelfDelete(10)},
			calls{shelfDelete(20), shelfPut(11, "new"), shelfRange(11, 900)},
			calls{shelfPut(10, "old"), shelfGet(10), shelfDelete(10), shelfLen, shelfRange(5, 15)}},
		"writes that changed nothing": {calls{shelfPut(10, "old"), shelfDelete(15)},
			calls{shelfPut(10, "old"), shelfGet(10), shelfGet(15), shelfDelete(15), shelfLen, shelfAll},
			calls{shelfPut(10, "new"), shelfDelete(10), shelfPut(15, "new")}},
		"gets": {calls{shelfGet(10), shelfGet(15)},
			calls{shelfGet(10), shelfPut(10, "old"), shelfDelete(15), shelfLen, shelfAll},
			calls{shelfPut(10, "new"), shelfDelete(10), shelfPut(15, "new")}},
		"len": {calls{shelfLen},
			calls{shelfPut(10, "new"), shelfGet(15), shelfLen, shelfAll},
			calls{shelfPut(15, "new"), shelfDelete(10)}},
		"a range of several batches": {calls{shelfRange(95, 700)},
			calls{shelfPut(94, "new"), shelfPut(700, "new"), shelfDelete(90), shelfDelete(700), shelfGet(100), shelfLen, shelfAll},
			calls{shelfPut(95, "new"), shelfPut(100, "new"), shelfPut(175, "new"), shelfDelete(490), shelfPut(495, "new"), shelfPut(699, "new")}},
		"a range with no entries": {calls{shelfRange(11, 19)}, calls{shelfPut(10, "new"), shelfPut(19, "new")}, calls{shelfPut(11, "new")}},
		"an empty range":          {calls{shelfRange(10, 10)}, calls{shelfPut(10, "new")}, nil},
		"all":                     {calls{shelfAll}, calls{shelfAll}, calls{shelfPut(math.MinInt, "new"), shelfPut(math.MaxInt, "new")}},
		"a stop in the first batch": {calls{shelfUntil(0, 0)},
			calls{shelfPut(71, "new"), shelfDelete(80)}, calls{shelfPut(69, "new"), shelfDelete(70)}},
		"a stop in the second batch": {calls{shelfUntil(0, 80)},
			calls{shelfPut(391, "new"), shelfDelete(400)}, calls{shelfPut(5, "new"), shelfPut(75, "new"), shelfDelete(390)}},
		"loops with a gap between": {calls{shelfUntil(0, 0), shelfUntil(500, 500)},
			calls{shelfPut(300, "new")}, calls{shelfPut(5, "new"), shelfPut(505, "new")}},
		"a later loop that starts earlier": {calls{shelfUntil(500, 500), shelfUntil(470, 470)},
			calls{shelfPut(469, "new")}, calls{shelfPut(475, "new"), shelfDelete(570)}},
		"a later loop that stops earlier": {calls{shelfUntil(0, 80), shelfUntil(0, 0)}, nil, calls{shelfDelete(390)}},
		"a later loop that ends later":    {calls{shelfRange(0, 20), shelfRange(10, 50)}, nil, calls{shelfDelete(40)}},
	}
	bothWays(t, func(r *rig) {
		r.stockShelf(100)
		for name, c := range cases {
			for i, call := range append(c.free, c.waiting...) {
				r.Logf("%s, call %d", name, i)
				first, second := r.begin(), r.begin()
				for _, held := range c.held {
					r.ok(held(first))
				}
				if i < len(c.free) {
					r.goesOn(func() error { return call(second) })
					r.ok(first.Rollback())
				} else {
					p := r.waits(func() error { return call(second) })
					r.ok(errors.Join(first.Rollback(), p.result()))
				}
				r.ok(second.Rollback())
			}
		}
	}, shelves)
}

func TestMapPutsOfOneNewKeyDoNotDeadlock(t *testing.T) {
	bothWays(t, func(r *rig) {
		counter, first, second := r.begin(), r.begin(), r.begin()
		r.ok(shelfLen(counter))
		p1 := r.waits(func() error { return shelf.Put(first, 1, "first") })
		p2 := r.waits(func() error { return shelf.Put(second, 1, "second") })
		r.ok(errors.Join(counter.Commit(), p1.result()))
		p2.stillWaits()
		r.ok(errors.Join(first.Commit(), p2.result(), second.Commit()))
		hasEntries(r, shelf, "[{1 second}]")
	}, shelves)
}

func TestMapPutAfterAMissPassesAWaitingPut(t *testing.T) {
	bothWays(t, func(r *rig) {
		first, second := r.begin(), r.begin()
		r.ok(shelfGet(1)(first))
		p := r.waits(func() error { return shelf.Put(second, 1, "second") })
		r.goesOn(func() error { return shelf.Put(first, 1, "first") })
		r.ok(errors.Join(first.Commit(), p.result(), second.Commit()))
		hasEntries(r, shelf, "[{1 second}]")
	}, shelves)
}

func hasEntries[K int | float64 | string, V any](r *rig, m objects.Map[K, V], want string) {
	r.Helper()
	tx := r.begin()
	entries, err := collect(m.All(tx))
	r.ok(errors.Join(err, tx.Commit()))
	same(r, "entries", fmt.Sprint(entries), want)
}

func TestMapKeepsOnlyCommittedWorkAcrossRestarts(t *testing.T) {
	for _, n := range []int{3, 600} { // without a checkpoint, and with one
		bothWays(t, func(r *rig) {
			r.stockShelf(n)
			r.ok(r.run(func(tx *actors.Tx) error {
				return errors.Join(shelf.Put(tx, 10, "new"), shelf.Put(tx, 5, ""), shelfDelete(0)(tx))
			}))
			open := r.begin()
			r.ok(errors.Join(shelf.Put(open, 10, "lost"), shelf.Put(open, 7, "lost"), shelfDelete(20)(open)))
			r.reopen()
			tx := r.begin()
			entries, err := collect(shelf.All(tx))
			r.ok(err)
			same(r, "entries", fmt.Sprint(len(entries), entries[:3]), fmt.Sprint(n, " [{5 } {10 new} {20 old}]"))
		}, shelves)
	}
}

func TestMapKeysAtTheEdges(t *testing.T) {
	floats, texts := objects.Maps[float64, string]("floats"), objects.Maps[string, []byte]("texts")
	f, s := floats.Ref("f"), texts.Ref("s")
	minusZero := math.Copysign(0, -1)
	bothWays(t, func(r *rig) {
		tx, own := r.begin(), []byte{1}
		r.ok(errors.Join(f.Put(tx, minusZero, "a"), f.Put(tx, 0, "b"), f.Put(tx, math.Inf(1), "c"), f.Put(tx, math.Inf(-1), "d")))
		r.ok(errors.Join(s.Put(tx, "\xff", own), s.Put(tx, "\xfe", nil), s.Put(tx, "", []byte{2})))
		own[0] = 9
		other := r.begin()
		p := r.waits(func() error { return f.Put(other, minusZero, "e") })
		r.ok(errors.Join(tx.Commit(), p.result(), other.Commit()))
		r.reopen()
		hasEntries(r, f, "[{-Inf d} {0 e} {+Inf c}]")
		hasEntries(r, s, "[{ [2]} {\xfe []} {\xff [1]}]")
	}, floats, texts)
}

func TestMapRefusesBadInputAndChangesNothing(t *testing.T) {
	kind := objects.Maps[float64, any]("m")
	m, nan := kind.Ref("x"), math.NaN()
	bothWays(t, func(r *rig) {
		tx := r.begin()
		r.ok(m.Put(tx, 1, "one"))
		_, _, errGet := m.Get(tx, nan)
		for _, err := range []error{errGet, m.Put(tx, nan, "x"), errOf(m.Delete(tx, nan)),
			errOf(collect(m.Range(tx, nan, 1))), errOf(collect(m.Range(tx, 1, nan)))} {
			r.says(err, `m "x": NaN`)
		}
		r.says(errOf(collect(m.Range(tx, 2, 1))), "from 2 to 1 is reversed")
		r.says(m.Put(tx, 1, make(chan int)), "cannot be stored")
		r.says(errOf(collect(m.All(nil))), "no transaction")
		var zero objects.Map[int, int]
		r.says(zero.Put(tx, 1, 1), "no kind")
		r.says(errOf(collect(zero.All(tx))), "no kind")

		all, empty := m.All(tx), m.Range(tx, 1, 1)
		r.ok(tx.Commit())
		r.is(errOf(collect(all)), actors.ErrTxDone)
		r.is(errOf(collect(empty)), actors.ErrTxDone)
		hasEntries(r, m, "[{1 one}]")
	}, kind)
}

func TestMapValuesMayGainAndLoseFields(t *testing.T) {
	type before struct{ Name, Fax string }
	type after struct {
		Name string
		Age  int
	}
	old, next, unfit := objects.Maps[int, before]("m"), objects.Maps[int, after]("m"), objects.Maps[int, int]("m")
	bothWays(t, func(r *rig) {
		r.ok(r.run(func(tx *actors.Tx) error { return old.Ref("x").Put(tx, 1, before{"a", "b"}) }))
		r.reopen(next)
		hasEntries(r, next.Ref("x"), "[{1 {a 0}}]")
		r.ok(r.run(func(tx *actors.Tx) error { return next.Ref("x").Put(tx, 1, after{"a", 3}) }))
		r.reopen()
		hasEntries(r, next.Ref("x"), "[{1 {a 3}}]")
		r.reopen(unfit)
		r.says(errOf(collect(unfit.Ref("x").All(r.begin()))), `m "x": key 1: the stored value is not a int`)
	}, old)
}
