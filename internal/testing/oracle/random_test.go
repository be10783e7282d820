package oracle_test

import (
	"flag"
	"fmt"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/internal/engine/settings"
	"github.com/commute/commute/internal/testing/oracle"
	"github.com/commute/commute/internal/testing/racy"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/journal/disk"
)

var seeds = flag.Int("seeds", racy.Pick(24, 8), "how many seeds the random test runs")

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// strain makes checkpoints and put-aways frequent, in a different way for each seed.
func strain(seed int) actors.Option {
	return func(s *settings.Settings) error {
		s.WorkersOnly = seed%2 == 1
		s.CheckpointAfter = []int{1, 200, 4000}[seed%3]
		s.MaxObjects = []int{0, 3, 1000, 1000, 1000}[seed%5]
		s.WaitLimit = 20 * time.Second // a missed deadlock fails the test
		return nil
	}
}

func TestRandomTransactionsKeepThePromise(t *testing.T) {
	var total oracle.Counts
	for seed := range *seeds {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			w, store := oracle.New(), journal.Memory()
			if seed/2%4 == 3 {
				store = disk.Dir(t.TempDir())
			}
			for restart := range 3 {
				rt, err := actors.Open(t.Context(), store, w.Kinds(), strain(seed))
				if err != nil {
					t.Fatal(err)
				}
				if err := w.RunClients(t.Context(), rt, uint64(3*seed+restart), 8, 32); err != nil {
					t.Error(err)
				} else if err := w.Check(t.Context(), rt); err != nil {
					t.Error(err)
				}
				if err := rt.Close(); err != nil || t.Failed() {
					t.Fatal("after", restart, "restarts; Close:", err)
				}
			}
			c := w.Counts()
			total.Committed += c.Committed
			total.RolledBack += c.RolledBack
			total.Cancelled += c.Cancelled
			total.Deadlocks += c.Deadlocks
			total.FailedChildren += c.FailedChildren
			total.LongViews += c.LongViews
			total.ViewsChecked += c.ViewsChecked
		})
	}
	t.Logf("%+v", total)
	if min(total.Committed, total.RolledBack, total.Cancelled, total.Deadlocks, total.FailedChildren, total.LongViews, total.ViewsChecked) == 0 {
		t.Errorf("the runs missed a kind of event: %+v", total)
	}
}
