package actors_test

import (
	"errors"
	"fmt"
	"math"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal"
)

func (r *rig) payOnce(key string, wantRepeat bool) {
	r.Helper()
	repeat, err := r.rt.RunOnce(r.Context(), key, deposit(alice, 1))
	r.ok(err)
	same(r, "repeat", repeat, wantRepeat)
}

func TestRunOnceAppliesOnceInACrowdAndAcrossARestart(t *testing.T) {
	bothWays(t, func(r *rig) {
		store := journal.Memory()
		r.open(store)
		var runs, repeats atomic.Int64
		r.concurrently(50, func(int) error {
			repeat, err := r.rt.RunOnce(r.Context(), "order", func(tx *actors.Tx) error {
				runs.Add(1)
				time.Sleep(time.Millisecond)
				return alice.Deposit(tx, 1)
			})
			if repeat {
				repeats.Add(1)
			}
			return err
		})
		same(r, "runs", runs.Load(), 1)
		same(r, "repeats", repeats.Load(), 49)
		r.open(store)
		r.payOnce("order", true)
		r.payOnce("another", false)
		r.hasBalance(alice, 2)
	})
}

func TestRunOnceThatFailsLeavesItsKeyToTheNext(t *testing.T) {
	bothWays(t, func(r *rig) {
		fail := make(chan struct{})
		first := r.waits(func() error {
			return errOf(r.rt.RunOnce(r.Context(), "order", func(tx *actors.Tx) error {
				<-fail
				return errors.Join(alice.Deposit(tx, 100), errOwn)
			}))
		})
		second := r.waits(func() error { return errOf(r.rt.RunOnce(r.Context(), "order", deposit(alice, 1))) })
		close(fail)
		r.is(first.result(), errOwn)
		r.ok(second.result())
		r.payOnce("order", true)
		r.hasBalance(alice, 1)
	})
}

func TestKeysExpireAfterTheirCommitAndThenTakeNoRoom(t *testing.T) {
	bothWays(t, func(r *rig) {
		store := journal.Memory()
		r.open(store, actors.WithKeyExpiry(time.Hour))
		r.ok(errOf(r.rt.RunOnce(r.Context(), "slow", func(*actors.Tx) error { time.Sleep(2 * time.Hour); return nil })))
		for i := range 300 {
			r.payOnce(fmt.Sprint(i), false)
		}
		time.Sleep(time.Hour - 1)
		r.payOnce("slow", true)
		time.Sleep(time.Nanosecond)
		r.payOnce("slow", false)
		time.Sleep(30 * time.Minute)
		r.ok(r.rt.Close())

		j, err := store.Open(r.Context(), journal.Options{ReadOnly: true})
		r.ok(err)
		left := map[string]bool{}
		for record, err := range j.Scan(r.Context(), journal.Object{}) {
			r.ok(err)
			left[record.Object.ID] = true
		}
		r.ok(j.Close())
		same(r, "objects left", fmt.Sprint(left), "map[alice:true slow:true]")
	})
}

func TestRunOnceRefusesBadInput(t *testing.T) {
	bothWays(t, func(r *rig) {
		r.open(journal.Memory(), actors.WithKeyExpiry(math.MaxInt64))
		r.says(errOf(r.rt.RunOnce(r.Context(), "", deposit(alice, 1))), "empty")
		r.says(errOf(r.rt.RunOnce(r.Context(), "key", nil)), "nil")
		r.is(errOf(r.rt.RunOnce(r.Context(), strings.Repeat("k", 1025), deposit(alice, 1))), actors.ErrTooLarge, "1024")
		r.says(errOf(actors.Open(r.Context(), journal.Memory(), actors.WithKeyExpiry(0))), "above zero")
		r.payOnce(strings.Repeat("k", 1024), false)
		r.payOnce(strings.Repeat("k", 1024), true)
		r.hasBalance(alice, 1)
	})
}

func TestOnceGivesARepeatTheFirstResult(t *testing.T) {
	type receipt struct{ Number int }
	bothWays(t, func(r *rig) {
		store, calls := journal.Memory(), 0
		pay := func(key, request string) (string, error) {
			result, repeat, err := actors.Once(r.Context(), r.rt, key, []byte(request), func(tx *actors.Tx) (receipt, error) {
				if calls++; request == "fail" {
					return receipt{calls}, errOwn
				}
				return receipt{calls}, alice.Deposit(tx, 1)
			})
			return fmt.Sprint(result, repeat), err
		}
		gives := func(key, request, want string) {
			r.Helper()
			got, err := pay(key, request)
			r.ok(err)
			same(r, "the result", got, want)
		}
		r.open(store, actors.WithKeyExpiry(time.Hour))
		r.is(errOf(pay("key", "fail")), errOwn)
		gives("key", "a", "{2} false")
		r.open(store, actors.WithKeyExpiry(time.Hour))
		gives("key", "a", "{2} true")
		r.is(errOf(pay("key", "b")), actors.ErrKeyReused, "key")
		r.payOnce("key", true)
		_, _, err := actors.Once(r.Context(), r.rt, "key", []byte("a"), func(*actors.Tx) (string, error) { return "", nil })
		r.is(err, journal.ErrIncompatible, "has committed")
		_, _, err = actors.Once(r.Context(), r.rt, "other", nil, func(tx *actors.Tx) (func(), error) { return nil, alice.Deposit(tx, 1) })
		r.says(err, "the result")
		r.hasBalance(alice, 1)

		time.Sleep(time.Hour)
		r.payOnce("key", false)
		r.is(errOf(pay("key", "a")), actors.ErrKeyReused)
	})
}

func TestAWaitInsideTheCommitDoesNotShortenAKey(t *testing.T) {
	bothWays(t, func(r *rig) {
		r.open(journal.Memory(), sourceKinds, actors.WithKeyExpiry(time.Hour), actors.WithWaitLimit(24*time.Hour))
		reader := r.begin()
		r.ok(errOf(fifo.Len(reader)))
		p := r.waits(func() error {
			return errOf(r.rt.RunOnce(r.Context(), "key", func(tx *actors.Tx) error { return fifo.Enqueue(tx, "a") }))
		})
		time.Sleep(2 * time.Hour)
		r.ok(errors.Join(reader.Commit(), p.result()))
		time.Sleep(time.Hour - 1)
		r.payOnce("key", true)
	})
}
