package pebblestore

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/commute/commute/journal"
)

// New returns the store in the directory at path of the given file system.
func New(fs vfs.FS, path string) journal.Store { return directory{fs, path} }

func (d directory) Open(ctx context.Context, options journal.Options) (journal.Journal, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	if options.Logger == nil {
		options.Logger = slog.New(slog.DiscardHandler)
	}
	j, err := d.open(options)
	if err != nil {
		return nil, fmt.Errorf("open journal %q: %w", d.path, err)
	}
	return j, nil
}

// enter locks the directory, which it first makes if need be and if it may.
func (d directory) enter(create bool) (io.Closer, error) {
	if d.path == "" {
		return nil, errors.New("the path is empty")
	}
	info, err := d.fs.Stat(d.path)
	if errors.Is(err, fs.ErrNotExist) && create {
		err = d.fs.MkdirAll(d.path, 0o700)
	} else if err == nil && !info.IsDir() {
		err = errors.New("the path is a file, not a directory")
	}
	if err != nil {
		return nil, err
	}
	return d.lock()
}

func (d directory) open(options journal.Options) (*diskJournal, error) {
	lock, err := d.enter(!options.ReadOnly)
	if err != nil {
		return nil, err
	}
	j, err := d.openLocked(options)
	if err != nil {
		return nil, errors.Join(err, lock.Close())
	}
	j.lock = lock
	return j, nil
}

func (d directory) openLocked(options journal.Options) (*diskJournal, error) {
	exists, err := d.inspect()
	switch {
	case err != nil:
	case exists:
	case options.ReadOnly:
		err = fmt.Errorf("the directory holds no journal: %w", fs.ErrNotExist)
	default:
		err = d.create(options.Logger)
	}
	if err != nil {
		return nil, err
	}
	j, err := d.verify(options.Logger)
	if err != nil || options.ReadOnly {
		return j, err
	}
	if err := j.close(); err != nil {
		return nil, err
	}
	return j, j.resume(d)
}

// create makes an empty journal. It is safe to crash at any step: until the last rename,
// the draft file tells the next Open that it may discard the rest and start again.
func (d directory) create(logger *slog.Logger) error {
	if err := d.syncParents(); err != nil {
		return err
	}
	f := newFailStopFS(d.fs)
	d.fs = f // which keeps each error, and skips every step after it
	draft, err := f.OpenReadWrite(d.join(draftFile), vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	_, err = draft.Write(encodeFormat(formatVersion))
	f.stopOn(errors.Join(err, draft.Sync(), draft.Close()))
	f.stopOn(d.sync())
	f.stopOn(f.RemoveAll(d.join(pebbleDir)))
	if err := f.err(); err != nil {
		return err
	}
	e, err := openEngine(f, d.join(pebbleDir), true, logger)
	if err != nil {
		return cmp.Or(f.err(), err)
	}
	f.stopOn(e.close())
	f.stopOn(d.write(watermarkFile, newWatermark()))
	f.stopOn(d.sync())
	f.stopOn(f.Rename(d.join(draftFile), d.join(formatFile)))
	return f.err()
}

// verify opens the journal for reading only. Opening for writing deletes the
// files that Pebble thinks obsolete, which after damage may hold the only copy.
func (d directory) verify(logger *slog.Logger) (*diskJournal, error) {
	acknowledged, err := d.readWatermark()
	if err != nil {
		return nil, err
	}
	if err := d.syncLogs(); errors.Is(err, fs.ErrNotExist) {
		return nil, damage(err)
	} else if err != nil {
		return nil, err
	}
	f := newFailStopFS(d.fs)
	f.readOnly = true
	e, err := openEngine(f, d.join(pebbleDir), false, logger)
	if err != nil {
		// Pebble marks only some of what it finds wrong, but the file system
		// knows whether the disk failed.
		return nil, cmp.Or(f.err(), damage(fmt.Errorf("in %s/: %w", pebbleDir, err)))
	}
	written, err := checkWriteCount(e.db, acknowledged)
	var t tail
	if err == nil {
		t, err = readTail(e.db)
	}
	if err = cmp.Or(f.err(), err); err != nil {
		_ = e.close()
		return nil, err
	}
	return &diskJournal{engine: e, path: d.path, logger: logger, written: written, tail: t}, nil
}

// resume opens a verified journal for writing.
func (j *diskJournal) resume(d directory) error {
	// This completes a creation, even one that was killed after its rename.
	if err := d.sync(); err != nil {
		return err
	}
	version, err := d.readFormat()
	if err != nil {
		return err
	}
	f := newFailStopFS(d.fs)
	if version < formatVersion {
		j.upgrade = func() { d.upgrade(f) }
	}
	file, err := f.OpenReadWrite(d.join(watermarkFile), vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	if err = f.err(); err == nil {
		j.engine, err = openEngine(f, d.join(pebbleDir), false, j.logger)
	}
	if err != nil {
		return errors.Join(cmp.Or(f.err(), classify(err)), file.Close())
	}
	verified := j.written
	if j.written, err = checkWriteCount(j.db, verified); err == nil && j.written != verified {
		j.tail, err = readTail(j.db)
	}
	f.stopOn(err)
	j.watermark = &watermark{file: file}
	j.watermark.reset(j.written)
	// Damage that the background has just met is for Write and Load to report.
	if err != nil || f.err() != nil && !errors.Is(f.err(), journal.ErrDamaged) {
		return errors.Join(j.close(), file.Close())
	}
	j.batch = j.newBatch(0)
	j.pacer.Done()
	j.reclaimer.start(j.db, j.flushTail)
	return nil
}
