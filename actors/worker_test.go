package actors_test

import (
	"errors"
	"iter"
	"log/slog"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/protocol"
)

type tally struct{ sum atomic.Int64 }

// probe is a type whose executions a test can count and hold up.
type probe struct {
	kind protocol.Kind[tally]
	ref  protocol.Ref[tally]
	add  *protocol.Op[tally, int64, protocol.None]
	read *protocol.Op[tally, protocol.None, int64]
	ping *protocol.Op[tally, protocol.None, protocol.None]

	// An add of slow says so on arrived, and ends once it can send on resume.
	arrived             chan struct{}
	resume              chan struct{}
	adds, undone, reads atomic.Int64
}

const slow = 100

func openProbe(r *rig, concurrent bool) *probe {
	type none = protocol.None
	p := &probe{arrived: make(chan struct{}, 8), resume: make(chan struct{})}
	t := protocol.NewType[tally]("probe")
	if concurrent {
		t.Concurrent()
	}
	protocol.Store(t, func(s *tally) iter.Seq[int64] { return slices.Values([]int64{s.sum.Load()}) },
		func(s *tally, sum int64) { s.sum.Store(sum) })
	undo := protocol.Define(t, "undo", func(s *tally, n int64) none {
		p.undone.Add(1)
		s.sum.Add(-n)
		return none{}
	}).InverseOnly()
	p.add = protocol.Define(t, "add", func(s *tally, n int64) none {
		if p.adds.Add(1); n == slow {
			p.arrived <- struct{}{}
			select {
			case p.resume <- struct{}{}:
			case <-r.Context().Done():
			}
		}
		s.sum.Add(n)
		return none{}
	}).Inverse(func(n int64, _ none) protocol.Call { return undo.With(n) })
	p.read = protocol.Define(t, "read", func(s *tally, _ none) int64 {
		p.reads.Add(1)
		return s.sum.Load()
	}).ReadOnly().Short()
	p.ping = protocol.Define(t, "ping", func(*tally, none) none { return none{} }).ReadOnly().Short()
	protocol.Commute(p.add, p.add)
	protocol.Commute(p.add, p.ping)
	protocol.Deduce(p.read, p.read, func(_ none, sum int64, _ none) (int64, bool) { return sum, true })
	p.kind = t.Kind("probe")
	p.ref = p.kind.Ref("p")
	r.open(journal.Memory(), actors.WithKinds(p.kind))
	return p
}

func (p *probe) addSlowly(tx *actors.Tx) error { return errOf(p.add.Do(tx, p.ref, slow)) }

func (p *probe) hasSum(r *rig, tx *actors.Tx, want int64) {
	r.Helper()
	sum, err := p.read.Do(tx, p.ref, protocol.None{})
	r.ok(err)
	same(r, "sum", sum, want)
}

func TestLongOperationsMeetWhileTheMonitorAnswers(t *testing.T) {
	bothWays(t, func(r *rig) {
		p := openProbe(r, true)
		add := func() error { return r.run(p.addSlowly) }
		first, second := r.waits(add), r.waits(add)
		same(r, "operations in step (3)", len(p.arrived), 2)
		r.ok(r.start(func() error {
			return r.run(func(tx *actors.Tx) error { return errOf(p.ping.Do(tx, p.ref, protocol.None{})) })
		}).result())
		<-p.resume
		<-p.resume
		r.ok(errors.Join(first.result(), second.result()))
		p.hasSum(r, r.begin(), 2*slow)
	})
}

func TestUnguardedTypeExecutesOneAtATime(t *testing.T) {
	bothWays(t, func(r *rig) {
		p := openProbe(r, false)
		undoing := r.begin()
		r.ok(errOf(p.add.Do(undoing, p.ref, 1)))
		add := func() error { return r.run(p.addSlowly) }
		first, second, rollback := r.waits(add), r.waits(add), r.waits(undoing.Rollback)
		same(r, "operations in step (3)", len(p.arrived), 1)
		same(r, "inverses", p.undone.Load(), 0)
		<-p.resume
		r.ok(first.result())
		<-p.resume
		r.ok(errors.Join(second.result(), rollback.result()))
		p.hasSum(r, r.begin(), 2*slow)
	})
}

func TestRejectWaitsForAnExecutionAndUndoesIt(t *testing.T) {
	bothWays(t, func(r *rig) {
		p := openProbe(r, true)
		tx := r.begin()
		add := r.waits(func() error { return p.addSlowly(tx) })
		rollback := r.waits(tx.Rollback)
		r.is(add.result(), actors.ErrTxDone)
		same(r, "inverses", p.undone.Load(), 0)
		<-p.resume
		r.ok(rollback.result())
		same(r, "inverses", p.undone.Load(), 1)
		p.hasSum(r, r.begin(), 0)
	})
}

func TestDeducedOperationsNeverExecuteAndOthersOnce(t *testing.T) {
	bothWays(t, func(r *rig) {
		p := openProbe(r, false)
		first, second, writer := r.begin(), r.begin(), r.begin()
		p.hasSum(r, first, 0)
		p.hasSum(r, second, 0)
		same(r, "reads", p.reads.Load(), 1)
		add := r.waits(func() error { return errOf(p.add.Do(writer, p.ref, 1)) })
		r.ok(first.Commit())
		add.stillWaits()
		r.ok(second.Commit())
		r.ok(errors.Join(add.result(), writer.Commit()))
		p.hasSum(r, r.begin(), 1)
		same(r, "reads", p.reads.Load(), 2)
		same(r, "adds", p.adds.Load(), 1)
	})
}

func TestNullOperationStartsNoActor(t *testing.T) {
	bothWays(t, func(r *rig) {
		system := actor.NewActorSystem(actor.WithLoggerFactory(func(*actor.ActorSystem) *slog.Logger { return slog.New(slog.DiscardHandler) }))
		defer system.Shutdown()
		r.open(journal.Memory(), actors.WithSystem(system))
		spawned := func() uint64 { return atomic.LoadUint64(&system.ProcessRegistry.SequenceID) }
		before := spawned()
		r.ok(r.run(deposit(alice, 0)))
		same(r, "actors started", spawned()-before, 0)
		r.ok(r.run(deposit(alice, 1)))
		same(r, "actors started", spawned()-before, 1)
		r.ok(r.rt.Close())
	})
}
