package actorstest

import (
	"testing"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/objects"
)

func TestOnlyAnOrderlyCloseLeavesACheckpoint(t *testing.T) {
	accounts := objects.Accounts("account")
	for _, crash := range []bool{false, true} {
		rt := Open(t, actors.WithKinds(accounts))
		if err := rt.Run(t.Context(), func(tx *actors.Tx) error { return accounts.Ref("alice").Deposit(tx, 1) }); err != nil {
			t.Fatal(err)
		}
		if crash {
			rt.Crash()
		}
		rt.Reopen()
		records, err := rt.power.Load(t.Context(), journal.Object{Kind: "account", ID: "alice"})
		if err != nil || len(records) == 0 || (records[0].Stamp.Class == journal.Commit) != crash {
			t.Errorf("with crash %v, the store has %v, error %v", crash, records, err)
		}
	}
}
