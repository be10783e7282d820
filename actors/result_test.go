package actors_test

import (
	"errors"
	"testing"

	"github.com/commute/commute/actors"
)

func TestResultIsZeroUnlessItCommits(t *testing.T) {
	bothWays(t, func(r *rig) {
		n, err := actors.Result(r.Context(), r.rt, func(tx *actors.Tx) (int, error) { return 1, errors.Join(alice.Deposit(tx, 1), errOwn) })
		r.is(err, errOwn)
		same(r, "after an error", n, 0)
		n, err = actors.Result(r.Context(), r.rt, func(tx *actors.Tx) (int, error) { return 1, tx.Rollback() })
		same(r, "after a rollback", n == 0, err != nil)
		_, err = actors.Result[int](r.Context(), r.rt, nil)
		r.says(err, "nil")
		one := func(*actors.Tx) (int, error) { return 1, nil }
		r.says(errOf(actors.Result(r.Context(), nil, one)), "nil")
		_, _, err = actors.Once(r.Context(), nil, "key", nil, one)
		r.says(err, "nil")
		r.hasBalance(alice, 0)
	})
}

func TestResultComesFromTheAttemptThatCommits(t *testing.T) {
	bothWays(t, func(r *rig) {
		older, attempts, got := r.begin(), 0, 0
		r.ok(left.Push(older, "a"))
		p := r.waits(func() (err error) {
			got, err = actors.Result(r.Context(), r.rt, func(tx *actors.Tx) (int, error) {
				attempts++
				return attempts, errors.Join(right.Push(tx, "b"), left.Push(tx, "b"))
			})
			return err
		})
		r.ok(errors.Join(right.Push(older, "a"), older.Commit(), <-p.done))
		same(r, "result", got, 2)
	})
}
