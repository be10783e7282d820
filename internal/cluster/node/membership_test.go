package node_test

import (
	"errors"
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/commute/commute/internal/cluster/node"
	"github.com/commute/commute/internal/storage/arbiter"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/journal/postgres"
	"github.com/commute/commute/objects"
)

func TestHandoversUnderLoadLoseAndRepeatNothing(t *testing.T) {
	r := newRig(t)
	steady := r.join()
	var commits atomic.Int64
	var stop atomic.Bool
	defer stop.Store(true)
	pairs := make([][]objects.Account, 6)
	counts := make([]int64, len(pairs))
	var clients []<-chan error
	shared := accounts.Ref("shared")
	for i := range pairs {
		pairs[i] = []objects.Account{accounts.Ref(fmt.Sprint(i)), shared}
		clients = append(clients, start(func() error {
			for ; !stop.Load(); counts[i]++ {
				if err := steady.rt.Run(r.ctx, deposit(1, pairs[i]...)); err != nil {
					return err
				}
				commits.Add(1)
			}
			return nil
		}))
	}
	work := func() {
		goal := commits.Load() + 30
		r.until("more transactions commit", func() bool { return commits.Load() >= goal })
	}
	last := r.join()
	for range 2 {
		work()
		next := r.join()
		work()
		r.ok(last.rt.Close())
		last = next
	}
	stop.Store(true)
	for i, done := range clients {
		r.ok(<-done)
		r.reads(last.rt, counts[i], pairs[i][0].Balance)
	}
	r.reads(last.rt, commits.Load(), shared.Balance)
	r.ok(errors.Join(steady.rt.Close(), last.rt.Close()))
	r.reads(r.alone(), commits.Load(), shared.Balance)
}

func TestSharesAreBalanced(t *testing.T) {
	r := newRig(t)
	members := []*member{r.join(), r.join(), r.join()}
	const each = 1000
	kinds := []string{"account", "job", "tally"}
	shares := make([]int, len(members))
	for _, kind := range kinds {
		for id := range each {
			owners := 0
			for i, m := range members {
				if m.owns(kind, fmt.Sprint(id)) {
					owners++
					shares[i]++
				}
			}
			if owners != 1 {
				t.Fatalf("%s %d has %d owners", kind, id, owners)
			}
		}
	}
	// Addresses are random. Half a fair share is five standard deviations off.
	for _, share := range shares {
		if fair := each * len(kinds) / len(members); share < fair/2 || share > 3*fair/2 {
			t.Fatal("the shares are", shares)
		}
	}
}

func TestJoiningOutlastsASlowRenewal(t *testing.T) {
	r := newRig(t)
	r.stumble = true
	m := r.join()
	r.ok(r.run(m.rt, deposit(1, r.accountAt(m))))
}

// arbiter opens the store as a node would, for a test that plays one.
func (r *rig) arbiter() arbiter.Journal {
	j, err := postgres.URL(r.url).(arbiter.Store).OpenShared(r.ctx, journal.Options{})
	r.ok(err)
	r.Cleanup(func() { r.ok(j.Close()) })
	return j
}

func TestAnotherProtocolVersionIsNamed(t *testing.T) {
	r := newRig(t)
	r.ok(errOf(r.arbiter().Join(r.ctx, arbiter.Member{Address: "newer", Version: node.Version + 1}, time.Hour)))
	r.is(errOf(r.open()), journal.ErrIncompatible, fmt.Sprint("version ", node.Version), fmt.Sprint("version ", node.Version+1))
}
