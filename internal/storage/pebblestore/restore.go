package pebblestore

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/commute/commute/internal/storage/backup"
	"github.com/commute/commute/journal"
)

var _ backup.Target = directory{}

var errUnfinished = fmt.Errorf("%w: a restore into it did not finish: run the restore again, or delete the directory", journal.ErrDamaged)

// Restore holds the lock throughout. Its marker file is durable before the first change,
// and is removed after the last. While the marker is there, Open fails, and another
// Restore may discard everything else.
func (d directory) Restore(ctx context.Context, kinds map[string]string, records backup.Records) (err error) {
	defer func() {
		if err != nil {
			err = fmt.Errorf("restore journal %q: %w", d.path, err)
		}
	}()
	lock, err := d.enter(true)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, lock.Close()) }()
	logger := slog.New(slog.DiscardHandler)
	if err := cmp.Or(ctx.Err(), d.checkEmpty(ctx, logger)); err != nil {
		return err
	}
	if err := d.markAndClear(); err != nil {
		return err
	}
	if err := d.create(logger); err != nil {
		return err
	}
	j := &diskJournal{path: d.path, logger: logger, lock: held{}}
	if err := j.resume(d); err != nil {
		return err
	}
	if err := errors.Join(fill(ctx, j, kinds, records), j.Close()); err != nil {
		return err
	}
	if err := d.fs.Remove(d.join(restoringFile)); err != nil {
		return err
	}
	return d.sync()
}

// held stands for a lock that outlasts its journal.
type held struct{}

func (held) Close() error { return nil }

func (d directory) checkEmpty(ctx context.Context, logger *slog.Logger) error {
	exists, err := d.inspect()
	if errors.Is(err, errUnfinished) {
		return nil
	} else if err != nil || !exists {
		return err
	}
	j, err := d.verify(logger)
	if err != nil {
		return err
	}
	for _, failure := range j.Scan(ctx, journal.Object{}) {
		err = cmp.Or(failure, backup.ErrHasData)
		break
	}
	return errors.Join(err, j.close())
}

func (d directory) markAndClear() error {
	// Not Create, which would first remove the marker of an earlier attempt.
	if err := syncAndClose(d.fs.OpenReadWrite(d.join(restoringFile), vfs.WriteCategoryUnspecified)); err != nil {
		return err
	}
	if err := d.sync(); err != nil {
		return err
	}
	for _, name := range []string{formatFile, draftFile, watermarkFile, pebbleDir} {
		if err := d.fs.RemoveAll(d.join(name)); err != nil {
			return err
		}
	}
	return nil
}

func fill(ctx context.Context, j journal.Journal, kinds map[string]string, records backup.Records) error {
	const writeSize, overhead = memTableSize / 4, 64
	if err := j.Declare(ctx, kinds); err != nil {
		return err
	}
	var put []journal.Record
	size := 0
	for r, err := range records {
		if err = cmp.Or(err, ctx.Err()); err != nil {
			return err
		}
		if size += len(r.Object.Kind) + len(r.Object.ID) + len(r.Data) + overhead; size > writeSize {
			if err := j.Write(ctx, []journal.Write{{Put: append(put, r)}}); err != nil {
				return err
			}
			put, size = nil, 0
		} else {
			put = append(put, r)
		}
	}
	return j.Write(ctx, []journal.Write{{Put: put}})
}
