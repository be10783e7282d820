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
	catalogs = objects.Maps[int, string]("catalog")
	catalog  = catalogs.Ref("s")
)

func catalogPut(key int, value string) txFunc {
	return func(tx *actors.Tx) error { return catalog.Put(tx, key, value) }
}

func catalogGet(key int) txFunc {
	return func(tx *actors.Tx) error {
		_, _, err := catalog.Get(tx, key)
		return err
	}
}

func catalogDelete(key int) txFunc {
	return func(tx *actors.Tx) error { return errOf(catalog.Delete(tx, key)) }
}

func catalogRange(from, to int) txFunc {
	return func(tx *actors.Tx) error { return errOf(collect(catalog.Range(tx, from, to))) }
}

// catalogUntil loops from one key, and stops at another.
func catalogUntil(from, last int) txFunc {
	return func(tx *actors.Tx) error {
		for e, err := range catalog.Range(tx, from, math.MaxInt) {
			if err != nil || e.Key == last {
				return err
			}
		}
		return errors.New("the loop never met its last key")
	}
}

func catalogLen(tx *actors.Tx) error { return errOf(catalog.Len(tx)) }

func catalogAll(tx *actors.Tx) error { return errOf(collect(catalog.All(tx))) }

// fillCatalog commits the keys 0, 10, 20 and so on, each with the value "old".
func (r *rig) fillCatalog(n int) {
	r.Helper()
	tx := r.begin()
	for i := range n {
		r.ok(catalog.Put(tx, 10*i, "old"))
	}
	r.ok(tx.Commit())
}

func TestMapWaitsOnlyOnConflicts(t *testing.T) {
	type calls = []txFunc
	// A loop's first batch has 8 entries, and its second 32.
	cases := map[string]struct{ held, free, waiting calls }{
		"a replaced value": {calls{catalogPut(10, "new")},
			calls{catalogPut(20, "new"), catalogPut(15, "new"), catalogGet(20), catalogDelete(20), catalogLen, catalogRange(0, 10), catalogRange(11, 900), catalogRange(10, 10)},
			calls{catalogPut(10, "new"), catalogPut(10, "old"), catalogGet(10), catalogDelete(10), catalogRange(10, 11), catalogAll}},
		"a new key": {calls{catalogPut(15, "new")},
			calls{catalogPut(16, "new"), catalogDelete(10), catalogRange(0, 15), catalogRange(16, 900)},
			calls{catalogPut(15, "new"), catalogGet(15), catalogDelete(15), catalogLen, catalogRange(11, 19)}},
		"a deleted key": {calls{catalogDelete(10)},
			calls{catalogDelete(20), catalogPut(11, "new"), catalogRange(11, 900)},
			calls{catalogPut(10, "old"), catalogGet(10), catalogDelete(10), catalogLen, catalogRange(5, 15)}},
		"writes that changed nothing": {calls{catalogPut(10, "old"), catalogDelete(15)},
			calls{catalogPut(10, "old"), catalogGet(10), catalogGet(15), catalogDelete(15), catalogLen, catalogAll},
			calls{catalogPut(10, "new"), catalogDelete(10), catalogPut(15, "new")}},
		"gets": {calls{catalogGet(10), catalogGet(15)},
			calls{catalogGet(10), catalogPut(10, "old"), catalogDelete(15), catalogLen, catalogAll},
			calls{catalogPut(10, "new"), catalogDelete(10), catalogPut(15, "new")}},
		"len": {calls{catalogLen},
			calls{catalogPut(10, "new"), catalogGet(15), catalogLen, catalogAll},
			calls{catalogPut(15, "new"), catalogDelete(10)}},
		"a range of several batches": {calls{catalogRange(95, 700)},
			calls{catalogPut(94, "new"), catalogPut(700, "new"), catalogDelete(90), catalogDelete(700), catalogGet(100), catalogLen, catalogAll},
			calls{catalogPut(95, "new"), catalogPut(100, "new"), catalogPut(175, "new"), catalogDelete(490), catalogPut(495, "new"), catalogPut(699, "new")}},
		"a range with no entries": {calls{catalogRange(11, 19)}, calls{catalogPut(10, "new"), catalogPut(19, "new")}, calls{catalogPut(11, "new")}},
		"an empty range":          {calls{catalogRange(10, 10)}, calls{catalogPut(10, "new")}, nil},
		"all":                     {calls{catalogAll}, calls{catalogAll}, calls{catalogPut(math.MinInt, "new"), catalogPut(math.MaxInt, "new")}},
		"a stop in the first batch": {calls{catalogUntil(0, 0)},
			calls{catalogPut(71, "new"), catalogDelete(80)}, calls{catalogPut(69, "new"), catalogDelete(70)}},
		"a stop in the second batch": {calls{catalogUntil(0, 80)},
			calls{catalogPut(391, "new"), catalogDelete(400)}, calls{catalogPut(5, "new"), catalogPut(75, "new"), catalogDelete(390)}},
		"loops with a gap between": {calls{catalogUntil(0, 0), catalogUntil(500, 500)},
			calls{catalogPut(300, "new")}, calls{catalogPut(5, "new"), catalogPut(505, "new")}},
		"a later loop that starts earlier": {calls{catalogUntil(500, 500), catalogUntil(470, 470)},
			calls{catalogPut(469, "new")}, calls{catalogPut(475, "new"), catalogDelete(570)}},
		"a later loop that stops earlier": {calls{catalogUntil(0, 80), catalogUntil(0, 0)}, nil, calls{catalogDelete(390)}},
		"a later loop that ends later":    {calls{catalogRange(0, 20), catalogRange(10, 50)}, nil, calls{catalogDelete(40)}},
	}
	bothWays(t, func(r *rig) {
		r.fillCatalog(100)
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
	}, catalogs)
}

func TestMapPutsOfOneNewKeyDoNotDeadlock(t *testing.T) {
	bothWays(t, func(r *rig) {
		counter, first, second := r.begin(), r.begin(), r.begin()
		r.ok(catalogLen(counter))
		p1 := r.waits(func() error { return catalog.Put(first, 1, "first") })
		p2 := r.waits(func() error { return catalog.Put(second, 1, "second") })
		r.ok(errors.Join(counter.Commit(), p1.result()))
		p2.stillWaits()
		r.ok(errors.Join(first.Commit(), p2.result(), second.Commit()))
		hasEntries(r, catalog, "[{1 second}]")
	}, catalogs)
}

func TestMapPutAfterAMissPassesAWaitingPut(t *testing.T) {
	bothWays(t, func(r *rig) {
		first, second := r.begin(), r.begin()
		r.ok(catalogGet(1)(first))
		p := r.waits(func() error { return catalog.Put(second, 1, "second") })
		r.goesOn(func() error { return catalog.Put(first, 1, "first") })
		r.ok(errors.Join(first.Commit(), p.result(), second.Commit()))
		hasEntries(r, catalog, "[{1 second}]")
	}, catalogs)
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
			r.fillCatalog(n)
			r.ok(r.run(func(tx *actors.Tx) error {
				return errors.Join(catalog.Put(tx, 10, "new"), catalog.Put(tx, 5, ""), catalogDelete(0)(tx))
			}))
			open := r.begin()
			r.ok(errors.Join(catalog.Put(open, 10, "lost"), catalog.Put(open, 7, "lost"), catalogDelete(20)(open)))
			r.reopen()
			tx := r.begin()
			entries, err := collect(catalog.All(tx))
			r.ok(err)
			same(r, "entries", fmt.Sprint(len(entries), entries[:3]), fmt.Sprint(n, " [{5 } {10 new} {20 old}]"))
		}, catalogs)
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
