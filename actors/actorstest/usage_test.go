package actorstest_test

import (
	"testing"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/actors/actorstest"
)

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
