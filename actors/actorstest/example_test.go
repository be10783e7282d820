package actorstest_test

import (
	"testing"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/actors/actorstest"
	"github.com/commute/commute/objects"
)

var (
	accounts = objects.Accounts("account")
	alice    = accounts.Ref("alice")
)

func deposit(tx *actors.Tx) error { return alice.Deposit(tx, 10) }

func read(tx *actors.Tx) error {
	_, err := alice.Balance(tx)
	return err
}

func Example() {
	// In a test file, this is func TestDeposits(t *testing.T).
	_ = func(t *testing.T) {
		rt := actorstest.Open(t, actors.WithKinds(accounts))
		rt.DoesNotWait(deposit, deposit)
		rt.Waits(deposit, read)
	}
	// Output:
}

func TestDepositsCommute(t *testing.T) {
	rt := actorstest.Open(t, actors.WithKinds(accounts))
	rt.DoesNotWait(deposit, deposit)
	rt.Waits(deposit, read)
}

func TestADepositSurvivesACrash(t *testing.T) {
	rt := actorstest.Open(t, actors.WithKinds(accounts))
	if err := rt.Run(t.Context(), deposit); err != nil {
		t.Fatal(err)
	}
	rt.Crash()
	rt.Reopen()
	if err := rt.Run(t.Context(), func(tx *actors.Tx) error { return alice.Withdraw(tx, 10) }); err != nil {
		t.Fatal(err)
	}
}
