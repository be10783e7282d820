package node_test

import (
	"errors"
	"fmt"
	"testing"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/internal/testing/pgtest"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/journal/postgres"
	"github.com/commute/commute/objects"
)

// twoOwners returns an account with 100 in it, which both nodes take for their own.
func twoOwners(r *rig) (stale, heir *member, account objects.Account) {
	stale, account = r.join(), accounts.Ref("alice")
	r.ok(r.run(stale.rt, deposit(100, account)))
	r.deceive(stale)
	heir = r.join()
	r.until("both own the account", func() bool { return stale.owns("account", "alice") && heir.owns("account", "alice") })
	return stale, heir, account
}

func TestC3OnlyOneOfTwoOwnersCommits(t *testing.T) {
	r := newRig(t)
	stale, heir, account := twoOwners(r)
	first, second := r.begin(stale), r.begin(heir)
	r.ok(account.Withdraw(first, 70))
	r.ok(account.Withdraw(second, 60))
	r.is(first.Commit(), actors.ErrInterrupted, "not committed")
	r.ok(second.Commit())
	stale.thaw()
	r.reads(stale.rt, 40, account.Balance)
}

func TestAStaleReadIsNeverConfirmed(t *testing.T) {
	r := newRig(t)
	stale, heir, account := twoOwners(r)
	r.ok(r.run(heir.rt, deposit(100, account)))
	for _, end := range []func(*actors.Tx) error{(*actors.Tx).Commit, (*actors.Tx).Rollback} {
		tx := r.begin(stale)
		if balance, err := account.Balance(tx); balance != 100 {
			t.Fatal("the read was not stale:", balance, err)
		}
		r.is(end(tx), actors.ErrInterrupted)
	}

	refusals := 0
	r.ok(r.run(stale.rt, func(tx *actors.Tx) error {
		err := account.Withdraw(tx, 150)
		if errors.Is(err, objects.ErrInsufficient) {
			refusals++
			stale.thaw()
		}
		return err
	}))
	if refusals == 0 {
		t.Error("the function never saw the stale balance")
	}
	r.reads(heir.rt, 50, account.Balance)
}

// The caller is a member in good standing, and has not heard that the owner is not.
func TestWorkAtAFencedOwnerIsNotConfirmed(t *testing.T) {
	r := newRig(t)
	owner, caller := r.join(), r.join()
	account, tally := r.accountAt(owner), tallies.Ref(r.idAt(owner, "tally"))
	reader, writer := r.begin(caller), r.begin(caller)
	r.ok(errOf(sumOf(tally)(reader)))
	r.ok(account.Deposit(writer, 5))
	func() {
		caller.mu.Lock()
		defer caller.mu.Unlock()
		r.deceive(owner)
		r.is(reader.Commit(), actors.ErrInterrupted, "not committed")
		r.is(writer.Commit(), actors.ErrInterrupted, "not committed")
	}()
	r.reads(caller.rt, 0, account.Balance)
}

func TestAFencedCallerLosesWhatItHolds(t *testing.T) {
	r := newRig(t)
	owner, caller := r.join(), r.join()
	account := r.accountAt(owner)
	tx := r.begin(caller)
	r.ok(account.Deposit(tx, 5))
	r.deceive(caller)
	r.reads(owner.rt, 0, account.Balance)
	r.is(tx.Commit(), actors.ErrInterrupted)
}

func TestAnOwnerLearnsTheOutcomesOfADeadCaller(t *testing.T) {
	r := newRig(t)
	owner, caller := r.join(), r.join()
	account := r.accountAt(owner)
	committed, open := r.begin(caller), r.begin(caller)
	r.ok(account.Deposit(committed, 1))
	r.ok(account.Deposit(open, 10))
	r.cut(owner, caller, true)
	r.ok(committed.Commit())
	r.kill(caller)
	r.reads(owner.rt, 1, account.Balance)
	r.cut(owner, caller, false)
}

func TestAnUnknownOutcomeEndsInTheTrueState(t *testing.T) {
	for _, clustered := range []bool{false, true} {
		for fault, stored := range map[pgtest.Fault]int64{pgtest.DropReply: 5, pgtest.Delay: 0} {
			t.Run(fmt.Sprintf("cluster %v, stored %d", clustered, stored), func(t *testing.T) {
				r := newRig(t)
				proxy := pgtest.NewProxy(t, r.url)
				var rt *actors.Runtime
				near, far := accounts.Ref("near"), accounts.Ref("far")
				if clustered {
					owner := r.join()
					r.url = proxy.URL
					caller := r.join()
					rt, near, far = caller.rt, r.accountAt(caller), r.accountAt(owner)
				} else {
					r.url = proxy.URL
					rt = r.alone()
				}

				var release func()
				_, err := rt.RunOnce(r.ctx, "payment", func(tx *actors.Tx) error {
					id := tx.ID() // only its commit has this
					_, release = proxy.Trap(fault, string(id[:]), true)
					return deposit(5, near, far)(tx)
				})
				r.is(err, journal.ErrOutcomeUnknown)
				proxy.Restore()
				r.reads(rt, stored, near.Balance)
				r.reads(rt, stored, far.Balance)
				release()

				repeat, err := rt.RunOnce(r.ctx, "payment", deposit(5, near, far))
				if r.ok(err); repeat != (stored > 0) {
					t.Error("repeat is", repeat)
				}
				r.reads(rt, 5, near.Balance)
				r.reads(rt, 5, far.Balance)
			})
		}
	}
}

func TestAFencedRuntimeConfirmsNoRead(t *testing.T) {
	r := newRig(t)
	url, proxy, account := r.url, pgtest.NewProxy(t, r.url), accounts.Ref("alice")
	r.url = proxy.URL
	fenced := r.alone()
	r.ok(fenced.Run(r.ctx, deposit(100, account)))
	proxy.Cut()
	var heir *actors.Runtime
	var err error
	r.until("the lock is free", func() bool {
		heir, err = actors.Open(r.ctx, postgres.URL(url), r.options...)
		return !errors.Is(err, journal.ErrInUse)
	})
	r.ok(err)
	r.ok(errors.Join(heir.Run(r.ctx, deposit(100, account)), heir.Close()))
	proxy.Restore()

	r.is(fenced.Run(r.ctx, deposit(1, account)), journal.ErrInUse)
	r.is(fenced.Run(r.ctx, func(tx *actors.Tx) error { return errOf(account.Balance(tx)) }), journal.ErrInUse)
	r.is(fenced.Run(r.ctx, func(tx *actors.Tx) error { return account.Withdraw(tx, 150) }), journal.ErrInUse)
}
