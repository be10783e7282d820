package pebblestore

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"math"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	"github.com/cockroachdb/pebble/v2/sstable"

	"github.com/commute/commute/journal"
)

const (
	memTableSize = 4 << 20
	memTables    = 3        // at most
	cacheSize    = 48 << 20 // the memtables count against it
)

// engine is Pebble on a fail-stop file system.
type engine struct {
	db    *pebble.DB
	fs    *failStopFS
	pacer *pacer
}

// openEngine opens Pebble read-only if the file system is.
func openEngine(f *failStopFS, path string, create bool, logger *slog.Logger) (e engine, err error) {
	pacer := newPacer(f)
	e = engine{fs: f, pacer: pacer}
	options := &pebble.Options{
		FS:                          f,
		ReadOnly:                    f.readOnly,
		ErrorIfNotExists:            !create,
		Comparer:                    comparer,
		Merger:                      merger,
		FormatMajorVersion:          pebble.FormatTableFormatV6, // checksums a table's footer too
		CacheSize:                   cacheSize,
		MemTableSize:                memTableSize,
		MemTableStopWritesThreshold: memTables,
		MaxManifestFileSize:         1 << 20,
		MaxOpenFiles:                256,
		L0CompactionThreshold:       8,             // Pebble halves it. Each compaction rewrites the level below.
		L0StopWritesThreshold:       math.MaxInt32, // The pacer stalls writes instead.
		Logger:                      pebbleLogger{logger, f},
		EventListener: &pebble.EventListener{
			BackgroundError: backgroundErrors(f),
			DataCorruption:  func(pebble.DataCorruptionInfo) {}, // The reader gets the error.
			FlushEnd:        func(pebble.FlushInfo) { pacer.flushed.Store(true) },
		},
	}
	options.Levels[0].FilterPolicy = bloom.FilterPolicy(10)
	options.TargetFileSizes[0] = 2 * memTableSize // Each table costs a sync, and its writer new buffers.
	// Most of what is flushed is replaced before it sinks to the last level, so only that is compressed.
	for i := range len(options.Levels) - 1 {
		options.Levels[i].Compression = func() *sstable.CompressionProfile { return sstable.NoCompression }
	}
	options.Levels[len(options.Levels)-1].Compression = func() *sstable.CompressionProfile { return sstable.SnappyCompression }
	// Pebble would take an object's records for versions of one key, and store all but the first apart.
	options.Experimental.SpanPolicyFunc = func([]byte) (pebble.SpanPolicy, []byte, error) {
		return pebble.SpanPolicy{DisableValueSeparationBySuffix: true}, nil, nil
	}
	options.Experimental.CompactionScheduler = pacer
	// Checkpoints fill every flush with deletions, and each would start a compaction.
	options.Experimental.TombstoneDenseCompactionThreshold = -1
	defer func() {
		if r := recover(); r != nil {
			err = fmt.Errorf("pebble: %v", r)
		}
	}()
	e.db, err = pebble.Open(path, options)
	return e, err
}

// backgroundErrors stops the file system, and slows Pebble's statistics collector,
// which retries an unreadable table without a pause until it is closed.
func backgroundErrors(f *failStopFS) func(error) {
	var count atomic.Int64
	return func(err error) {
		f.stopOn(classify(err))
		if count.Add(1) > 100 {
			time.Sleep(20 * time.Millisecond)
		}
	}
}

// newBatch has room for so many bytes. It keeps its buffer between writes, up to the size
// at which Pebble would take that over.
func (e engine) newBatch(size int) *pebble.Batch {
	return e.db.NewBatchWithSize(size, pebble.WithMaxRetainedSizeBytes(memTableSize/2))
}

func (e engine) close() error {
	err := e.db.Close()
	return cmp.Or(e.fs.err(), err)
}

// classify marks the errors in which Pebble reports damage, and adds the file.
func classify(err error) error {
	if !pebble.IsCorruptionError(err) || errors.Is(err, journal.ErrDamaged) {
		return err
	}
	// Pebble calls any failure during a merge corruption, even a failed read.
	if errno := syscall.Errno(0); errors.As(err, &errno) && !errors.Is(errno, fs.ErrNotExist) {
		return err
	}
	if info := pebble.ExtractDataCorruptionInfo(err); info != nil {
		return damage(fmt.Errorf("%s: %w", info.Path, info.Details))
	}
	return damage(err)
}

// damage hides the cause from errors.Is: a missing file is not a missing store.
func damage(cause error) error { return fmt.Errorf("%w: %s", journal.ErrDamaged, cause.Error()) }

type pebbleLogger struct {
	logger *slog.Logger
	fs     *failStopFS
}

func (l pebbleLogger) Infof(format string, args ...any) {
	l.logger.Debug("pebble", "message", fmt.Sprintf(format, args...))
}

func (l pebbleLogger) Errorf(format string, args ...any) {
	l.logger.Error("pebble", "message", fmt.Sprintf(format, args...))
}

// Fatalf returns, which is safe for the data because the disk is then cut off.
func (l pebbleLogger) Fatalf(format string, args ...any) {
	l.Errorf(format, args...)
	l.fs.stopOn(errors.New("pebble: " + fmt.Sprintf(format, args...)))
}
