package main

import (
	"errors"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/objects"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestFlightSellsOut(t *testing.T) {
	var out strings.Builder
	if err := run(t.Context(), &out); err != nil || !strings.Contains(out.String(), "120 booked, and 80 could not") {
		t.Errorf("error %v, and output:\n%s", err, &out)
	}
}

func TestAudit(t *testing.T) {
	rt, err := actors.Open(t.Context(), journal.Memory(), kinds)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = rt.Close() }()
	for i, step := range []struct {
		do   func(*actors.Tx) error
		want string
	}{
		{setUp, ""},
		{func(tx *actors.Tx) error { return book(tx, traveller(0)) }, "insufficient"},
		{audit, ""},
		{func(tx *actors.Tx) error { return errors.Join(airline.Deposit(tx, 1), audit(tx)) }, "the airline has 1 from 0"},
		{func(tx *actors.Tx) error { return errors.Join(book(tx, traveller(1)), audit(tx)) }, "have no ticket"},
		{func(tx *actors.Tx) error { return errors.Join(outbox.Enqueue(tx, objects.Booking{}), audit(tx)) }, "one too many"},
	} {
		err := rt.Run(t.Context(), step.do)
		if (err == nil) != (step.want == "") || err != nil && !strings.Contains(err.Error(), step.want) {
			t.Errorf("step %d: got error %v, want %q", i, err, step.want)
		}
	}
}
