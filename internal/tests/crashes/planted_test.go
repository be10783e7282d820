package crashes

import (
	"context"
	"errors"
	"regexp"
	"slices"
	"sync"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/commute/commute/journal"
)

func TestPlantedFaultsAreCaught(t *testing.T) {
	through := func(wrap func(journal.Journal) journal.Journal) func(vfs.FS) journal.Store {
		return func(fs vfs.FS) journal.Store { return wrapped{soundStore(fs), wrap} }
	}
	for _, plant := range []struct {
		name    string
		store   func(vfs.FS) journal.Store
		verdict string
	}{
		{"a skipped sync", func(fs vfs.FS) journal.Store { return soundStore(lazyFS{fs}) }, "was committed, and is lost"},
		{"a dropped undo record", through(func(j journal.Journal) journal.Journal { return forgetful{j} }), "the model gives|left a trace"},
		{"an outcome told early", through(func(j journal.Journal) journal.Journal { return &hasty{Journal: j} }), "was committed, and is lost"},
	} {
		t.Run(plant.name, func(t *testing.T) {
			verdict := regexp.MustCompile(plant.verdict)
			for seed := range patience {
				if err := runSeed(t.Context(), seed, plant.store, newEvents()); err != nil && verdict.MatchString(err.Error()) {
					t.Logf("seed %d: %.200v", seed, err)
					return
				}
			}
			t.Errorf("none of %d seeds said %q", patience, verdict)
		})
	}
}

// lazyFS skips every other sync of a log.
type lazyFS struct{ vfs.FS }

func (l lazyFS) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	file, err := l.FS.Create(name, category)
	if err == nil && isLog(name) {
		file = &lazyFile{File: file}
	}
	return file, err
}

type lazyFile struct {
	vfs.File
	skip bool
}

func (f *lazyFile) SyncData() error {
	if f.skip = !f.skip; f.skip {
		return nil
	}
	return f.File.SyncData()
}

// forgetful stores checkpoints without their undo records.
type forgetful struct{ journal.Journal }

func (f forgetful) Write(ctx context.Context, writes []journal.Write) error {
	writes = cloneWrites(writes)
	for _, w := range writes {
		for i, r := range w.Put {
			if r.Stamp.Class == journal.Checkpoint {
				w.Put[i].Data = withoutUndo(r.Data)
			}
		}
	}
	return f.Journal.Write(ctx, writes)
}

func cloneWrites(writes []journal.Write) (clones []journal.Write) {
	for _, w := range writes {
		clones = append(clones, journal.Write{Put: slices.Clone(w.Put), Delete: slices.Clone(w.Delete)})
	}
	return clones
}

// hasty acknowledges a write at once, and makes it at the next call. Only a
// fault in between can tell.
type hasty struct {
	journal.Journal
	mu   sync.Mutex
	owed []journal.Write
}

func (h *hasty) settle(next []journal.Write) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	err := h.Journal.Write(context.Background(), h.owed)
	h.owed = cloneWrites(next)
	return err
}

func (h *hasty) Write(_ context.Context, writes []journal.Write) error { return h.settle(writes) }

func (h *hasty) Load(ctx context.Context, object journal.Object) ([]journal.Record, error) {
	if err := h.settle(nil); err != nil {
		return nil, err
	}
	return h.Journal.Load(ctx, object)
}

func (h *hasty) Close() error { return errors.Join(h.settle(nil), h.Journal.Close()) }
