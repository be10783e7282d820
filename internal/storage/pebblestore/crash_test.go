package pebblestore

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/commute/commute/internal/testing/racy"
	"github.com/commute/commute/journal"
)

// stride thins the sweeps.
var stride = racy.Pick(1, 7)

// live creates a store, and takes it through log rotation and reuse, flushes, a
// reopening and compaction. It stops at the first error.
func (h *history) live(t *testing.T, disk vfs.FS) {
	ctx := context.Background()
	for _, count := range []int{3, 1} {
		j, err := New(disk, home).Open(ctx, journal.Options{})
		if err != nil {
			if !errors.Is(err, syscall.ENOSPC) || errors.Is(err, journal.ErrDamaged) {
				t.Errorf("Open: %v, want the disk's error", err)
			}
			return
		}
		for range count {
			if err = h.write(j, 3); err != nil {
				break
			}
			must(t, j.(*diskJournal).db.Flush())
		}
		if err != nil {
			if !errors.Is(err, syscall.ENOSPC) {
				t.Errorf("Write: %v, want the disk's error", err)
			}
			if !errors.Is(err, journal.ErrOutcomeUnknown) {
				h.started.Add(-1)
			}
			late := []journal.Write{{Put: []journal.Record{{Key: key("late", 1)}}}}
			if err := j.Write(ctx, late); err == nil || errors.Is(err, journal.ErrOutcomeUnknown) {
				t.Errorf("Write after a failure: %v, want a refusal", err)
			}
		}
		if errors.Join(err, j.Close()) != nil {
			return
		}
	}
}

func TestPowerLossAtEveryStep(t *testing.T) {
	t.Parallel()
	loseThePowerAtEveryStep(t, &history{size: 3000})
}

func TestPowerLossAtEveryStepOfPresizedLogs(t *testing.T) {
	t.Parallel()
	loseThePowerAtEveryStep(t, &history{size: presizeStep * 3 / 5})
}

func loseThePowerAtEveryStep(t *testing.T, h *history) {
	disk := vfs.NewCrashableMem()
	var mu sync.Mutex
	var step uint64
	h.live(t, errorfs.Wrap(disk, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind.ReadOrWrite() == errorfs.OpIsRead {
			return nil
		}
		mu.Lock()
		defer mu.Unlock()
		if step++; step%uint64(stride) != 0 {
			return nil
		}
		for _, percent := range []int{0, 50, 100} {
			least := h.acknowledged.Load()
			after := crash(disk, percent, step)
			count, err := h.recover(after, journal.Options{}, least, h.started.Load())
			if err == nil { // The log that the power cut ended is no longer the newest.
				_, err = h.recover(after, journal.Options{}, count, count)
			}
			if err != nil {
				t.Errorf("step %d, %+v, keeping %d%%: %v", step, op, percent, err)
			}
		}
		return nil
	})))
}

func TestErrorAtEveryStep(t *testing.T) {
	t.Parallel()
	for step, reached := int64(1), true; reached && !t.Failed(); step += int64(stride) {
		h, disk := &history{size: 100 << 10}, vfs.NewCrashableMem() // so that a Write rotates the log
		var steps atomic.Int64
		var failed errorfs.Op
		h.live(t, errorfs.Wrap(disk, errorfs.InjectorFunc(func(op errorfs.Op) error {
			// Every other run, the disk stays full.
			n := steps.Add(1)
			if n == step {
				failed = op
			} else if n < step || step%2 == 0 || op.Kind.ReadOrWrite() == errorfs.OpIsRead {
				return nil
			}
			return syscall.ENOSPC
		})))
		reached = steps.Load() >= step
		if step%3 == 0 {
			disk = crash(disk, 0, 0)
		}
		if _, err := h.recover(disk, journal.Options{}, h.acknowledged.Load(), h.started.Load()); err != nil {
			t.Error(err)
		}
		if t.Failed() {
			t.Logf("step %d failed: %+v", step, failed)
		}
	}
}

// failingSyncs fails every sync of a log once the returned flag is set.
func failingSyncs(disk vfs.FS) (vfs.FS, *atomic.Bool) {
	failing := new(atomic.Bool)
	return errorfs.Wrap(disk, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if failing.Load() && op.Kind == errorfs.OpFileSyncData && strings.HasSuffix(op.Path, ".log") {
			return syscall.EIO
		}
		return nil
	})), failing
}

// unsynced leaves a store with three acknowledged writes, and a fourth that is
// in the log but was never synced.
func unsynced(t *testing.T, h *history) *vfs.MemFS {
	disk := vfs.NewCrashableMem()
	faulty, failing := failingSyncs(disk)
	j := open(t, faulty)
	must(t, h.write(j, 3))
	failing.Store(true)
	if err := h.write(j, 1); !errors.Is(err, journal.ErrOutcomeUnknown) {
		t.Fatalf("Write: %v, want an unknown outcome", err)
	}
	if _, err := j.Load(t.Context(), key("kept", 0).Object); err == nil {
		t.Error("Load showed a write of unknown outcome")
	}
	must(t, j.Close())
	return disk
}

func TestWhatIsRecoveredIsDurable(t *testing.T) {
	for _, readOnly := range []bool{false, true} {
		h := &history{size: 100}
		disk := unsynced(t, h)
		j, err := New(disk, home).Open(t.Context(), journal.Options{ReadOnly: readOnly})
		must(t, err)
		_, err = h.check(j, 4, 4)
		must(t, err)
		_, err = h.recover(crash(disk, 0, 0), journal.Options{}, 4, 4)
		must(t, errors.Join(err, j.Close()))
	}
}

func TestTornLastWrite(t *testing.T) {
	h := &history{size: 9000} // The fourth write crosses into a new block of the log.
	disk := unsynced(t, h)
	log := newest(files(t, disk), ".log")
	whole, synced := files(t, disk)[log], len(files(t, crash(disk, 0, 0))[log])
	for _, cut := range []int{synced, synced + 1, synced + 10, synced + 1000, 32 << 10, 32<<10 + 5, len(whole) - 2} {
		for _, rest := range []string{"", string(make([]byte, len(whole)-cut)), string(noise[:len(whole)-cut])} {
			torn := crash(disk, 100, 0)
			must(t, directory{torn, home}.write(log, []byte(whole[:cut]+rest)))
			if _, err := h.recover(torn, journal.Options{}, 3, 3); err != nil {
				t.Errorf("cut at %d, then %d bytes: %v", cut, len(rest), err)
			}
		}
	}
}

// slowCompaction holds each compaction until it is told how to end.
type slowCompaction struct {
	vfs.FS
	outcome func() error
}

func (s slowCompaction) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	if category == "pebble-compaction" {
		if err := s.outcome(); err != nil {
			return nil, err
		}
	}
	return s.FS.Create(name, category)
}

func TestWriteWaitsForCompactionOrItsFailure(t *testing.T) {
	for _, outcome := range []error{nil, syscall.ENOSPC} {
		t.Run(fmt.Sprint(outcome), func(t *testing.T) {
			h, proceed := &history{size: 100}, make(chan struct{})
			j := open(t, slowCompaction{vfs.NewMem(), func() error { <-proceed; return outcome }})
			for j.db.Metrics().Levels[0].Sublevels+memTables < maxSublevels {
				must(t, h.write(j, 1))
				must(t, j.db.Flush())
			}
			go close(proceed)
			if err := h.write(j, 1); !errors.Is(err, outcome) || errors.Is(err, journal.ErrOutcomeUnknown) {
				t.Errorf("Write: %v, want %v", err, outcome)
			}
			if outcome == nil && j.db.Metrics().Levels[0].Sublevels+memTables >= maxSublevels {
				t.Error("Write did not wait")
			}
		})
	}
}

func TestErrorAtTheLastStepOfRecovery(t *testing.T) {
	h := &history{size: 100}
	crashed := unsynced(t, h)
	for range 20 { // The failure races with the work that recovery has started.
		disk, renamed := crash(crashed, 0, 0), new(atomic.Bool)
		_, err := New(errorfs.Wrap(disk, errorfs.InjectorFunc(func(op errorfs.Op) error {
			if op.Kind == errorfs.OpRename {
				renamed.Store(true)
			} else if op.Kind == errorfs.OpList && renamed.Load() {
				return syscall.EIO
			}
			return nil
		})), home).Open(t.Context(), journal.Options{})
		if !errors.Is(err, syscall.EIO) {
			t.Fatalf("Open: %v, want the disk's error", err)
		}
		_, err = h.recover(disk, journal.Options{}, 3, 3)
		must(t, err)
	}
}

// Every write is durable by then, so the failure is no unknown outcome.
func TestCloseReportsAFailedSpill(t *testing.T) {
	for _, inBackground := range []bool{false, true} {
		faulty, failing := failingSyncs(vfs.NewMem())
		j := open(t, faulty)
		must(t, (&history{size: 100}).write(j, 3))
		if failing.Store(true); inBackground && j.flushTail() == nil {
			t.Fatal("the spill did not fail")
		}
		if err := j.Close(); !errors.Is(err, syscall.EIO) || errors.Is(err, journal.ErrOutcomeUnknown) {
			t.Errorf("in the background %v: Close gave %v, want only the cause", inBackground, err)
		}
	}
}
