package objects_test

import (
	"errors"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/objects"
	"github.com/commute/commute/protocol"
)

var (
	intValues = objects.Values[int]("value")
	aValue    = intValues.Ref("x")
	aCounter  = wCounters.Ref("x")
)

// updatable is a number that starts at zero, somewhere that has an Update.
type updatable struct {
	setup             txFunc
	update            func(tx protocol.Tx, change func(*int) error) error
	set               func(tx protocol.Tx, n int) error
	get, getForUpdate func(protocol.Tx) (int, bool, error)
	neighbour         txFunc // changes something else, of the same object if it has more
}

func doNothing(*actors.Tx) error { return nil }

func updatableKey(setup txFunc) updatable {
	return updatable{
		setup,
		func(tx protocol.Tx, change func(*int) error) error {
			return aMap.Update(tx, 1, func(n *int, _ bool) error { return change(n) })
		},
		func(tx protocol.Tx, n int) error { return aMap.Put(tx, 1, n) },
		func(tx protocol.Tx) (int, bool, error) { return aMap.Get(tx, 1) },
		func(tx protocol.Tx) (int, bool, error) { return aMap.GetForUpdate(tx, 1) },
		func(tx *actors.Tx) error { return aMap.Put(tx, 2, 2) },
	}
}

func codeOf(p part, ok bool, err error) (int, bool, error) { return p.Code, ok, err }

func forEachUpdatable(t *testing.T, test func(*rig, updatable)) {
	forEach(t, map[string]updatable{
		"value": {
			doNothing, aValue.Update, aValue.Set, aValue.Get, aValue.GetForUpdate,
			func(tx *actors.Tx) error { return intValues.Ref("y").Set(tx, 2) },
		},
		"absent key":  updatableKey(doNothing),
		"present key": updatableKey(func(tx *actors.Tx) error { return aMap.Put(tx, 1, 0) }),
		"row": {
			func(tx *actors.Tx) error { return aRelation.Put(tx, part{1, 0}) },
			func(tx protocol.Tx, change func(*int) error) error {
				return errOf(aRelation.Update(tx, 1, func(p *part) error { return change(&p.Code) }))
			},
			func(tx protocol.Tx, n int) error { return aRelation.Put(tx, part{1, n}) },
			func(tx protocol.Tx) (int, bool, error) { return codeOf(aRelation.Get(tx, 1)) },
			func(tx protocol.Tx) (int, bool, error) { return codeOf(aRelation.GetForUpdate(tx, 1)) },
			func(tx *actors.Tx) error { return aRelation.Put(tx, part{2, -2}) },
		},
	}, func(r *rig, u updatable) {
		r.reopen(append(slices.Clip(waitingKinds), intValues)...)
		r.ok(r.run(u.setup))
		test(r, u)
	})
}

func (u updatable) shows(r *rig, tx *actors.Tx, want int) {
	r.Helper()
	n, _, err := u.get(tx)
	r.ok(err)
	same(r, "the number", n, want)
}

const crowd = 64

// inCrowd runs a transaction for each of many clients at once, and checks that none is run again.
func (r *rig) inCrowd(fn func(tx *actors.Tx, client int) error) {
	r.Helper()
	var clients sync.WaitGroup
	var attempts atomic.Int64
	errs := make([]error, crowd)
	for i := range crowd {
		clients.Go(func() {
			if errs[i] = r.run(func(tx *actors.Tx) error { attempts.Add(1); return fn(tx, i) }); errors.Is(errs[i], errChildFails) {
				errs[i] = nil
			}
		})
	}
	clients.Wait()
	r.ok(errors.Join(errs...))
	same(r, "attempts", attempts.Load(), crowd)
}

func TestUpdatesOfOneKeyTakeTurns(t *testing.T) {
	forEachUpdatable(t, func(r *rig, u updatable) {
		var calls atomic.Int64
		r.inCrowd(func(tx *actors.Tx, _ int) error {
			defer time.Sleep(time.Millisecond)
			return u.update(tx, func(n *int) error {
				calls.Add(1)
				time.Sleep(time.Millisecond)
				*n++
				return nil
			})
		})
		same(r, "calls", calls.Load(), crowd)
		r.reopen()
		u.shows(r, r.begin(), crowd)
	})
}

func TestReadsForUpdateTakeTurns(t *testing.T) {
	forEachUpdatable(t, func(r *rig, u updatable) {
		r.inCrowd(func(tx *actors.Tx, _ int) error {
			n, _, err := u.getForUpdate(tx)
			time.Sleep(time.Millisecond)
			return errors.Join(err, u.set(tx, n+1))
		})
		u.shows(r, r.begin(), crowd)
	})
}

func TestUpdateMayUseItsTransaction(t *testing.T) {
	forEachUpdatable(t, func(r *rig, u updatable) {
		tx := r.begin()
		r.ok(u.update(tx, func(n *int) error {
			*n = 7
			u.shows(r, tx, 0)
			return errors.Join(aCounter.Add(tx, 1), u.neighbour(tx))
		}))
		u.shows(r, tx, 7)

		r.says(u.update(tx, func(n *int) error { *n = 8; return u.set(tx, 9) }), "the same transaction changed")
		u.shows(r, tx, 9)

		r.ok(u.update(tx, func(n *int) error {
			*n = 10
			r.is(tx.Nested(func(tx *actors.Tx) error { return errors.Join(u.set(tx, 11), errChildFails) }), errChildFails)
			return nil
		}))
		r.ok(tx.Commit())
		u.shows(r, r.begin(), 10)
	})
}

func TestUpdateThatFailsChangesNothing(t *testing.T) {
	forEachUpdatable(t, func(r *rig, u updatable) {
		tx := r.begin()
		_, wasThere, err := u.get(tx)
		r.ok(err)
		r.is(u.update(tx, func(n *int) error { *n = 1; return errChildFails }), errChildFails)
		func() {
			defer func() { same(r, "the panic", recover(), "on purpose") }()
			r.ok(u.update(tx, func(n *int) error { *n = 2; panic("on purpose") }))
		}()
		r.ok(tx.Commit())

		tx = r.begin()
		n, isThere, err := u.get(tx)
		r.ok(err)
		same(r, "the number", n, 0)
		same(r, "its presence", isThere, wasThere)
		r.is(u.update(tx, func(n *int) error { *n = 3; return tx.Rollback() }), actors.ErrTxDone)
		u.shows(r, r.begin(), 0)
	})
}

func TestUpdateRefusesNoFunction(t *testing.T) {
	bothWays(t, func(r *rig) {
		tx := r.begin()
		for _, err := range []error{aValue.Update(tx, nil), aMap.Update(tx, 1, nil), errOf(aRelation.Update(tx, 1, nil))} {
			r.says(err, "nil")
		}
	}, intValues, wMaps, wRelations)
}

func TestUpdateOfARowKeepsItsKeysSound(t *testing.T) {
	bothWays(t, func(r *rig) {
		tx := r.holding(hireThree)
		r.says(errOf(staff.Update(tx, 1, func(e *employee) error { e.ID = 9; return nil })), "primary key from 1 to 9")
		r.is(errOf(staff.Update(tx, 1, func(e *employee) error { e.Email = "b"; return nil })), objects.ErrDuplicate)
		found, err := staff.Update(tx, 9, func(*employee) error { return errChildFails })
		r.ok(err)
		same(r, "found", found, false)
		r.ok(errOf(staff.Update(tx, 2, func(e *employee) error { e.Age = 50; return nil })))
		same(r, "by email", staffIDs(r, byEmail.All(tx, staff)), "[1 2 3]")
		same(r, "by age", staffIDs(r, byAge.All(tx, staff)), "[1 3 2]")
	}, staffKind)
}

func TestValueTellsEmptyFromAbsent(t *testing.T) {
	empties, pointers := objects.Values[struct{}]("empty"), objects.Values[*int]("pointer")
	bothWays(t, func(r *rig) {
		setThenDelete(r, empties.Ref("x"))
		setThenDelete(r, pointers.Ref("x"))
		setThenDelete(r, aValue)
	}, empties, pointers, intValues)
}

func setThenDelete[T any](r *rig, v objects.Value[T]) {
	r.Helper()
	r.ok(r.run(func(tx *actors.Tx) error { return v.Set(tx, *new(T)) }))
	for _, want := range []bool{true, false} {
		r.reopen()
		tx := r.begin()
		_, ok, errGet := v.Get(tx)
		found, err := v.Delete(tx)
		r.ok(errors.Join(errGet, err, tx.Commit()))
		same(r, "got and deleted", [2]bool{ok, found}, [2]bool{want, want})
	}
}

func TestNextLeavesNoGaps(t *testing.T) {
	bothWays(t, func(r *rig) {
		kept := make([]int64, crowd)
		r.inCrowd(func(tx *actors.Tx, client int) error {
			n, err := aCounter.Next(tx)
			if time.Sleep(time.Millisecond); client%2 == 0 {
				return errors.Join(err, errChildFails)
			}
			kept[client] = n
			return err
		})
		slices.Sort(kept)
		for i, n := range kept[crowd/2:] {
			same(r, "a committed number", n, int64(i+1))
		}
	}, wCounters)
}

func TestNextWaitsForAdditionsAndOverflows(t *testing.T) {
	bothWays(t, func(r *rig) {
		adder, tx := r.holding(func(tx *actors.Tx) error { return aCounter.Add(tx, math.MaxInt64-1) }), r.begin()
		var n int64
		p := r.waits(func() (err error) { n, err = aCounter.Next(tx); return err })
		r.ok(errors.Join(adder.Commit(), p.result()))
		same(r, "the last number", n, math.MaxInt64)
		r.is(errOf(aCounter.Next(tx)), objects.ErrOverflow)
		n, err := aCounter.Value(tx)
		r.ok(errors.Join(err, tx.Commit()))
		same(r, "the count", n, math.MaxInt64)
	}, wCounters)
}
