package node_test

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/internal/engine/settings"
	"github.com/commute/commute/internal/testing/oracle"
	"github.com/commute/commute/journal"
)

var seeds = flag.Int("seeds", 2, "how many seeds the random test runs")

// storm is a cluster whose every node runs random transactions, over a bad network.
type storm struct {
	*rig
	world   *oracle.World
	seed    uint64
	members []*member // all that ever joined
	begun   atomic.Int64
	calm    atomic.Bool
	clients sync.WaitGroup
}

func newStorm(t *testing.T, seed int) *storm {
	s := &storm{rig: newRig(t), world: oracle.New(), seed: uint64(seed)}
	s.config.Lease, s.config.Network.Timeout = 2*time.Second, 2*time.Second
	s.options = []actors.Option{s.world.Kinds(), func(o *settings.Settings) error {
		o.WorkersOnly = seed%2 == 1
		o.CheckpointAfter = []int{1, 200, 4000}[seed%3]
		o.MaxObjects = []int{1000, 3, 1000, 0}[seed%4]
		o.WaitLimit = longEnough / 2 // a missed deadlock fails the test
		return nil
	}}
	s.lossy.SetFaults(0.01, 0.05, 0.02)
	return s
}

func (s *storm) join() *member {
	var m *member
	s.until("a node joins", func() bool {
		var err error
		if m, err = s.open(); !outage(err) {
			s.ok(err)
		}
		return err == nil
	})
	s.members = append(s.members, m)
	ctx, cancel := context.WithCancel(s.ctx)
	s.Cleanup(func() { cancel(); s.clients.Wait() })
	for c := range 2 {
		r := rand.New(rand.NewPCG(s.seed, uint64(2*len(s.members)+c)))
		s.clients.Go(func() {
			for !s.calm.Load() {
				err := s.world.Transact(s.ctx, m.rt, r, int(s.seed)*12+int(s.begun.Add(1)/12))
				if m.dead.Load() || errors.Is(err, actors.ErrClosed) || ctx.Err() != nil {
					return
				}
				if err != nil && !outage(err) && !s.blind {
					s.Error(err)
					return
				}
			}
		})
	}
	s.Cleanup(func() { s.calm.Store(true); m.thaw() })
	return m
}

func (s *storm) work() {
	s.Helper()
	goal := s.world.Counts().Committed + 25
	s.until("more transactions commit", func() bool { return s.world.Counts().Committed >= goal })
}

// split has two nodes take over all that a third still believes is its own.
func (s *storm) split() (a, b, c *member) {
	a = s.join()
	s.work()
	s.deceive(a)
	b, c = s.join(), s.join()
	before := a.writes.Load()
	s.until("both sides write", func() bool { return a.writes.Load() > before+20 && b.writes.Load()+c.writes.Load() > 40 })
	s.rejoin(a)
	return a, b, c
}

func (s *storm) rejoin(m *member) {
	fenced := m.self()
	m.thaw()
	s.until("the node joins again", func() bool { return m.self() > fenced })
}

func (s *storm) stop() {
	s.calm.Store(true)
	s.lossy.SetFaults(0, 0, 0)
	s.clients.Wait()
}

// checkJournal closes the cluster, and checks what it left.
func (s *storm) checkJournal() error {
	for _, m := range s.members {
		s.ok(m.rt.Close())
	}
	return s.world.Check(s.ctx, s.alone())
}

func TestRandomTransactionsKeepThePromiseWhileNodesDieAndJoin(t *testing.T) {
	for seed := range *seeds {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			s := newStorm(t, seed)
			a, b, c := s.split()
			s.work()

			s.kill(b, a, c)
			s.work()
			s.ok(b.rt.Close())
			s.join()
			s.work()

			s.deceive(c)
			s.rejoin(c)
			s.work()

			s.ok(a.rt.Close())
			e := s.join()
			s.work()

			s.stop()
			var err error
			s.until("the nodes can be read", func() bool { err = s.world.Check(s.ctx, e.rt); return !outage(err) })
			s.ok(err)
			s.ok(s.checkJournal())

			counts, packets := s.world.Counts(), s.lossy.Counts()
			t.Logf("%+v %+v", counts, packets)
			if min(counts.RolledBack, counts.Deadlocks, counts.FailedChildren, counts.LongViews, counts.ViewsChecked,
				int(a.fenced.Load()), packets.Dropped, packets.Repeated, packets.Reordered) == 0 {
				t.Errorf("the run missed a kind of event, and %d writes were fenced", a.fenced.Load())
			}
		})
	}
}

func TestRandomTransactionsBreakThePromiseWithNoEpochCheck(t *testing.T) {
	s := newStorm(t, 2)
	s.blind = true
	// Checkpoints would give it away, before the model could.
	s.options = append(s.options, func(o *settings.Settings) error { o.CheckpointAfter = 1 << 30; return nil })
	s.split()
	s.stop()
	// Two owners' histories differ from the model, if they load at all.
	if err := s.checkJournal(); !errors.Is(err, journal.ErrIncompatible) {
		s.says(err, "the model gives")
	}
}
