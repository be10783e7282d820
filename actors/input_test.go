package actors_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/objects"
)

func TestBadArgumentChangesNothing(t *testing.T) {
	bothWays(t, func(r *rig) {
		reals, loops := objects.Reals("real"), objects.Stacks[*chain]("chain")
		r.open(journal.Memory(), actors.WithKinds(reals, loops))
		loop := new(chain)
		loop.Next = loop
		tx := r.begin()
		r.ok(alice.Deposit(tx, 5))
		for _, c := range []struct {
			err  error
			says string
		}{
			{alice.Deposit(tx, -1), "negative"},
			{alice.Withdraw(tx, -1), "negative"},
			{reals.Ref("x").Add(tx, nil), "nil"},
			{reals.Ref("x").Multiply(tx, nil), "nil"},
			{reals.Ref("x").Set(tx, nil), "nil"},
			{accountKind.Ref("").Deposit(tx, 1), "empty"},
			{accountKind.Ref("").Deposit(tx, 0), "empty"},
			{accountKind.Ref(strings.Repeat("x", 1025)).Deposit(tx, 1), "limit is 1024"},
			{objects.Accounts("other").Ref("x").Deposit(tx, 1), `"other" was not given`},
			{objects.Counters("account").Ref("alice").Add(tx, 1), `used as type "counter"`},
			{objects.Stacks[int]("stack").Ref("left").Push(tx, 1), "used as type"},
			{loops.Ref("x").Push(tx, loop), "commute: "},
			{alice.Deposit(nil, 1), "no transaction"},
			{alice.Deposit((*actors.Tx)(nil), 1), "no transaction"},
			{alice.Deposit(new(actors.Tx), 1), "no transaction"},
			{(*actors.Tx)(nil).Commit(), "no transaction"},
			{new(actors.Tx).Rollback(), "no transaction"},
			{objects.Account{}.Deposit(tx, 1), "no kind"},
			{objects.Stack[int]{}.Clear(tx), "no kind"},
			{objects.AccountKind{}.Ref("x").Deposit(tx, 0), "no kind"},
			{tx.Nested(nil), "nil"},
			{r.run(nil), "nil"},
			{r.run((*actors.Tx).Commit), "ends when its function returns"},
		} {
			r.says(c.err, c.says)
		}
		r.ok(tx.Commit())
		r.hasBalance(alice, 5)
		r.hasItems(left, "")
	})
}

type chain struct{ Next *chain }

func TestOpenRefusesBadOptions(t *testing.T) {
	r, store := &rig{T: t}, journal.Memory()
	for says, option := range map[string]actors.Option{
		`two kinds are named "account"`: actors.WithKinds(accountKind, objects.Counters("account")),
		"empty name":                    actors.WithKinds(objects.Accounts("")),
		"limit is 1024":                 actors.WithKinds(objects.Accounts(strings.Repeat("x", 1025))),
		"runtime's own":                 actors.WithKinds(objects.Accounts("commute.x")),
		"no kind":                       actors.WithKinds(nil),
		"chan":                          actors.WithKinds(objects.Stacks[chan int]("pipes")),
		"nil system":                    actors.WithSystem(nil),
		"above zero":                    actors.WithWaitLimit(0),
		"nil option":                    nil,
	} {
		r.says(errOf(actors.Open(t.Context(), store, option)), says)
	}
	r.says(errOf(actors.Open(t.Context(), nil)), "needs a store")
	r.open(store)
}

func TestTwinKindsShareTheirObjects(t *testing.T) {
	bothWays(t, func(r *rig) {
		twin := objects.Accounts("account").Ref("alice")
		r.ok(r.run(func(tx *actors.Tx) error { return errors.Join(alice.Deposit(tx, 5), twin.Withdraw(tx, 2)) }))
		r.hasBalance(twin, 3)
	})
}
