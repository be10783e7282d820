package crashes

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"sync"
	"testing"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/internal/engine/settings"
	"github.com/commute/commute/internal/storage/pebblestore"
	"github.com/commute/commute/internal/testing/oracle"
	"github.com/commute/commute/journal"
)

var (
	seeds   = flag.Int("seeds", 300/stride, "how many seeds the crash test runs, at least")
	oneSeed = flag.Int("seed", -1, "the only seed that the crash test runs")
)

// patience is how many seeds a test may try, while it waits for an event that
// depends on how goroutines are scheduled.
const patience = 1000

func TestSeededCrashes(t *testing.T) {
	met := newEvents()
	run := func(seed int) {
		if err := runSeed(t.Context(), seed, soundStore, met); err != nil {
			t.Fatalf("replay with -seed %d: %v", seed, err)
		}
	}
	if *oneSeed >= 0 {
		run(*oneSeed)
		return
	}
	wanted := []string{undoRecords, manyParts, unknownOutcome, failedOpening, checkedView, longView}
	for _, f := range faults {
		wanted = append(wanted, string(f))
	}
	seed := 0
	for ; seed < *seeds || seed < patience && met.missing(wanted...) != nil; seed++ {
		run(seed)
	}
	t.Logf("%d seeds met %v", seed, met.counts)
	if missing := met.missing(wanted...); missing != nil {
		t.Errorf("the runs never met: %q", missing)
	}
}

// system serves every seed, since making one costs as much as opening a store.
var system = sync.OnceValue(func() *actor.ActorSystem {
	return actor.NewActorSystem(
		actor.WithLoggerFactory(func(*actor.ActorSystem) *slog.Logger { return slog.New(slog.DiscardHandler) }),
		actor.WithDeadLetterThrottleInterval(time.Millisecond))
})

func soundStore(fs vfs.FS) journal.Store { return pebblestore.New(fs, home) }

// trial is the lives of several runtimes on one disk.
type trial struct {
	seed  int
	r     *rand.Rand
	store func(vfs.FS) journal.Store
	met   *events
	world *oracle.World
	clerk *clerk // makes checkpoints of several parts, and fills memtables
}

// runSeed lets two or three runtimes meet a fault each, and checks what is left.
func runSeed(ctx context.Context, seed int, store func(vfs.FS) journal.Store, met *events) (err error) {
	t := &trial{
		seed: seed, r: rand.New(rand.NewPCG(uint64(seed), 0)), store: store, met: met,
		world: oracle.New(), clerk: &clerk{name: "clerk", pageSize: smallPage},
	}
	if seed%16 == 0 {
		t.clerk.pageSize = largePage
	}
	mem := vfs.NewCrashableMem()
	var story []fault
	for life := range 2 + t.r.IntN(2) {
		d, f := &drive{mem: mem}, faults[t.r.IntN(len(faults))]
		story = append(story, f)
		if err := t.live(ctx, d, f, life); err != nil {
			return fmt.Errorf("in the last life of %q: %w", story, err)
		}
		if d.struck() {
			met.add(string(f), 1)
		}
		if mem, err = d.remains(t.r); err != nil {
			return err
		}
	}
	rt, err := t.open(ctx, mem)
	if err == nil {
		err = errors.Join(t.check(ctx, rt), rt.Close())
	}
	if err != nil {
		return fmt.Errorf("after %q: %w", story, err)
	}
	met.add("commit", t.world.Counts().Committed)
	met.add(unknownOutcome, t.world.Counts().Unknown)
	met.add(checkedView, t.world.Counts().ViewsChecked)
	met.add(longView, t.world.Counts().LongViews)
	return nil
}

func (t *trial) open(ctx context.Context, fs vfs.FS) (*actors.Runtime, error) {
	return actors.Open(ctx, t.met.watch(t.store(fs)), t.world.Kinds(), ledgerKinds(), func(s *settings.Settings) error {
		s.System = system()
		s.WorkersOnly = t.seed%7 < 2
		s.CheckpointAfter = []int{1, 1, 200}[t.seed%3]
		s.MaxObjects = []int{0, 3, 1000, 1000, 1000}[t.seed%5]
		s.WaitLimit = 30 * time.Second
		return nil
	})
}

func (t *trial) check(ctx context.Context, rt *actors.Runtime) error {
	return errors.Join(t.world.Check(ctx, rt), audit(ctx, rt, t.clerk))
}

// live runs one runtime. The fault may strike as it opens, loads objects, commits,
// checkpoints or closes. If it closes first, a power cut comes after that.
func (t *trial) live(ctx context.Context, d *drive, f fault, life int) error {
	const callsToOpen, callsToWork, clients, each = 150, 280, 4, 10
	early := t.r.IntN(3) == 0 && (life > 0 || t.r.IntN(4) == 0)
	checkFirst := t.r.IntN(2) == 0 && life > 0 && !early // which leaves no object to load
	inOpening, inWork := after(t.r.IntN(callsToOpen), anyCall), after(t.r.IntN(callsToWork>>t.r.IntN(3)), anyCall)
	// The crowd's seed also picks its types, which every life must share.
	crowd := uint64(t.seed%1000) + 1000*uint64(t.r.Uint32())

	if early {
		d.arm(f, inOpening)
	}
	rt, err := t.open(ctx, d.fs())
	if err != nil {
		if life > 0 {
			t.met.add(failedOpening, 1)
		}
		return unexcused(d, err)
	}
	if checkFirst {
		if err := t.check(ctx, rt); err != nil {
			return errors.Join(err, rt.Close())
		}
	}
	if !early {
		d.arm(f, inWork)
	}
	entered := make(chan error)
	go func() { entered <- t.clerk.enter(ctx, rt, 2) }()
	crowdErr := unexcused(d, t.world.RunClients(ctx, rt, crowd, clients, each))
	clerkErr := unexcused(d, <-entered)
	return errors.Join(crowdErr, clerkErr, unexcused(d, rt.Close()))
}

// unexcused returns err unless the fault explains it. No fault here damages a
// store, or leaves a transaction waiting.
func unexcused(d *drive, err error) error {
	for _, never := range []error{journal.ErrDamaged, journal.ErrIncompatible, journal.ErrInUse, actors.ErrWaitLimit} {
		if errors.Is(err, never) {
			return err
		}
	}
	if d.struck() {
		return nil
	}
	return err
}
