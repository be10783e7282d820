package pebblestore

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2"

	"github.com/commute/commute/journal"
)

// maxBatch keeps a batch below the size at which Pebble panics.
const maxBatch = min(math.MaxUint32, math.MaxInt) - 1<<20

var (
	errReadOnly = errors.New("commute: the store is open for reading only")
	errClosed   = errors.New("commute: the journal is closed")
)

type diskJournal struct {
	engine
	path   string
	logger *slog.Logger
	lock   io.Closer
	closed atomic.Bool
	// inDoubt is set once Pebble may show a write that is not on the disk.
	inDoubt   atomic.Bool
	reclaimer reclaimer

	mu        sync.Mutex // guards the rest
	watermark *watermark // nil when open for reading only
	written   uint64
	batch     *pebble.Batch
	key       []byte
}

func (j *diskJournal) Traits() journal.Traits { return journal.Traits{EarlyRelease: true} }

func (j *diskJournal) Write(_ context.Context, writes []journal.Write) error {
	j.mu.Lock()
	defer j.mu.Unlock()
	if err := j.begin(); err != nil {
		return err
	}
	deleted := false
	for _, w := range writes {
		deleted = deleted || len(w.Delete) > 0
		for _, r := range w.Put {
			j.key = appendKey(j.key[:0], r.Key)
			if j.fits(len(r.Data)) {
				j.fs.stopOn(j.batch.Set(j.key, r.Data, nil))
			}
		}
		for _, k := range w.Delete {
			// Not SingleDelete: a compaction panics if a read fails next to one.
			j.key = appendKey(j.key[:0], k)
			if j.fits(0) {
				j.fs.stopOn(j.batch.Delete(j.key, nil))
			}
		}
	}
	j.reclaimer.wrote(j.batch.Len(), deleted)
	return j.commit()
}

func (j *diskJournal) Declare(ctx context.Context, kinds map[string]string) error {
	j.mu.Lock()
	defer j.mu.Unlock()
	if err := j.begin(); err != nil {
		return err
	}
	stored, err := j.Kinds(ctx)
	if err != nil {
		return err
	}
	if err := journal.CheckKinds(stored, kinds); err != nil {
		return err
	}
	for kind, typeName := range kinds {
		if _, ok := stored[kind]; !ok {
			j.key = append(append(j.key[:0], kindTag), kind...)
			j.fs.stopOn(j.batch.Set(j.key, []byte(typeName), nil))
		}
	}
	return j.commit()
}

func (j *diskJournal) begin() error {
	switch {
	case j.closed.Load():
		return errClosed
	case j.watermark == nil:
		return errReadOnly
	}
	j.pacer.admit(j.db)
	return j.failure()
}

func (j *diskJournal) failure() error {
	if err := j.fs.err(); err != nil {
		return fmt.Errorf("commute: journal %q has failed and must be reopened: %w", j.path, err)
	}
	return nil
}

// fits reports whether the batch can take j.key with a value of the given size.
func (j *diskJournal) fits(size int) bool {
	if uint64(j.batch.Len())+uint64(len(j.key))+uint64(size) > maxBatch {
		j.fs.stopOn(fmt.Errorf("a write passed the limit of %d bytes", uint64(maxBatch)))
		return false
	}
	return true
}

// commit makes the batch durable, and then advances the high-water mark.
func (j *diskJournal) commit() error {
	defer j.batch.Reset()
	if err := j.failure(); err != nil || j.batch.Empty() {
		return err
	}
	j.written++
	j.key = writeCount{last: j.written, count: 1}.append(j.key[:0])
	j.fs.stopOn(j.batch.Merge(writeCountKey, j.key, nil))
	j.fs.stopOn(j.db.Apply(j.batch, pebble.Sync))
	j.watermark.advance(j.written)
	if err := j.fs.err(); err != nil {
		j.inDoubt.Store(true)
		j.logger.Error("the journal has failed and must be reopened", "path", j.path, "error", err)
		return fmt.Errorf("%w: journal %q: %w", journal.ErrOutcomeUnknown, j.path, err)
	}
	return nil
}

func (j *diskJournal) Close() error {
	if j.closed.Swap(true) {
		return nil
	}
	if j.watermark != nil {
		j.reclaimer.stop()
		j.watermark.reset(j.written)
		_ = j.watermark.file.Close()
	}
	err := j.close()
	if j.inDoubt.Load() {
		err = nil // A Write has reported it.
	}
	if err = cmp.Or(err, j.lock.Close()); err != nil {
		return fmt.Errorf("close journal %q: %w", j.path, err)
	}
	return nil
}
