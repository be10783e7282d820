package pebblestore

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math"
	"slices"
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

	// reading lets a reader take the tail and an iterator as of one write. It comes after mu.
	reading sync.RWMutex
	tail    tail

	mu        sync.Mutex // guards the rest
	upgrade   func()     // nil once the format is this release's
	watermark *watermark // nil when open for reading only
	written   uint64
	batch     *pebble.Batch
	key       []byte
	reported  bool // a caller has been given the failure, as an unknown outcome
}

func (j *diskJournal) Traits() journal.Traits { return journal.Traits{EarlyRelease: true} }

func (j *diskJournal) Write(_ context.Context, writes []journal.Write) error {
	j.mu.Lock()
	defer j.mu.Unlock()
	if err := j.begin(); err != nil {
		return err
	}
	if !slices.ContainsFunc(writes, func(w journal.Write) bool { return len(w.Put)+len(w.Delete) > 0 }) {
		return nil
	}
	if j.upgrade != nil {
		j.upgrade()
		if j.upgrade = nil; j.failure() != nil {
			return j.failure()
		}
	}
	return j.report(j.commit(func() { j.stage(writes) }))
}

// stage applies writes to the tail and the batch.
func (j *diskJournal) stage(writes []journal.Write) {
	var commits map[journal.Object]*doomed
	deleted := false
	for _, w := range writes {
		for i := range w.Put {
			if r := &w.Put[i]; r.Stamp.Class == journal.Commit && len(r.Data) <= maxTailRecord {
				j.tail.put(r)
			} else {
				j.key = appendKey(j.key[:0], r.Key)
				j.set(j.key, r.Data)
			}
		}
		var d *doomed
		for i, k := range w.Delete {
			if deleted = true; k.Stamp.Class != journal.Commit {
				j.delete(appendKey(j.key[:0], k))
				d = nil
				continue
			}
			if d == nil || k.Object != w.Delete[i-1].Object {
				if commits == nil {
					commits = map[journal.Object]*doomed{}
				}
				d = cmp.Or(commits[k.Object], new(doomed))
				commits[k.Object], d.stamps = d, slices.Grow(d.stamps, min(len(w.Delete)-i, 1<<10))
			}
			d.stamps = append(d.stamps, k.Stamp)
		}
	}
	for object, d := range commits {
		j.deleteCommits(object, d)
	}
	if j.tail.logged += len(j.tail.entry); j.tail.logged >= maxLog {
		j.spill()
	} else if len(j.tail.entry) > 0 {
		j.key = binary.BigEndian.AppendUint64(append(j.key[:0], logTag), j.written+1)
		j.set(j.key, j.tail.entry)
		j.tail.entry = j.tail.entry[:0]
	}
	j.reclaimer.wrote(j.batch.Len(), deleted)
}

// flushTail spills, so that the log keeps no deleted record, and opening has none to replay.
func (j *diskJournal) flushTail() error {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.tail.logged == 0 || j.fs.err() != nil {
		return nil
	}
	return j.commit(j.spill)
}

func (j *diskJournal) set(key, value []byte) {
	if j.fits(len(key) + len(value)) {
		j.fs.stopOn(j.batch.Set(key, value, nil))
	}
}

// delete is not SingleDelete: a compaction panics if a read fails next to one.
func (j *diskJournal) delete(key []byte) {
	if j.fits(len(key)) {
		j.fs.stopOn(j.batch.Delete(key, nil))
	}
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
	return j.report(j.commit(func() {
		for kind, typeName := range kinds {
			if _, ok := stored[kind]; !ok {
				j.set(append([]byte{kindTag}, kind...), []byte(typeName))
			}
		}
	}))
}

// report notes what a caller is told, so that Close does not repeat it.
func (j *diskJournal) report(err error) error {
	j.reported = j.reported || errors.Is(err, journal.ErrOutcomeUnknown)
	return err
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

// fits reports whether the batch can take so many more bytes.
func (j *diskJournal) fits(size int) bool {
	if uint64(j.batch.Len())+uint64(size) > maxBatch {
		j.fs.stopOn(fmt.Errorf("a write passed the limit of %d bytes", uint64(maxBatch)))
		return false
	}
	return true
}

// commit has stage fill the batch, makes it durable, and then advances the high-water mark.
func (j *diskJournal) commit(stage func()) error {
	defer func() { j.batch.Reset() }() // a spill replaces it
	j.reading.Lock()
	stage()
	if err := j.failure(); err != nil || j.batch.Empty() {
		j.inDoubt.Store(err != nil) // the tail may be ahead of Pebble
		j.reading.Unlock()
		return err
	}
	j.written++
	j.key = writeCount{last: j.written, count: 1}.append(j.key[:0])
	j.fs.stopOn(j.batch.Merge(writeCountKey, j.key, nil))
	err := j.db.ApplyNoSyncWait(j.batch, pebble.Sync)
	if j.reading.Unlock(); err == nil {
		err = j.batch.SyncWait()
	}
	j.fs.stopOn(err)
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
		_ = j.flushTail() // a failure stops the file system, and close returns its cause
		j.watermark.reset(j.written)
		_ = j.watermark.file.Close()
	}
	err := j.close()
	if j.reported {
		err = nil
	}
	if err = cmp.Or(err, j.lock.Close()); err != nil {
		return fmt.Errorf("close journal %q: %w", j.path, err)
	}
	return nil
}
