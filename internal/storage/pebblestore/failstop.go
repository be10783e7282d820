package pebblestore

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"strings"
	"sync"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// failStopFS is a file system that stops at its first I/O error. From then on nothing
// reaches the disk, which stays as if the process had been killed. Pebble is told that
// its writes succeed, so that it can still be closed. A success from Pebble therefore
// counts only if err returns nil after it.
type failStopFS struct {
	vfs.FS
	overlay *vfs.MemFS // takes the files created after the stop, by base name
	stopped chan struct{}
	once    sync.Once
	cause   error
	// readOnly keeps all changes from the disk, without counting that as an error.
	readOnly bool
}

func newFailStopFS(disk vfs.FS) *failStopFS {
	return &failStopFS{FS: disk, overlay: vfs.NewMem(), stopped: make(chan struct{})}
}

// stopOn stops the file system if cause is not nil. Only the first cause is kept.
func (f *failStopFS) stopOn(cause error) {
	if cause != nil {
		f.once.Do(func() {
			f.cause = cause
			close(f.stopped)
		})
	}
}

func (f *failStopFS) err() error {
	select {
	case <-f.stopped:
		return f.cause
	default:
		return nil
	}
}

func (f *failStopFS) live() bool { return !f.readOnly && f.err() == nil }

// change calls do unless the file system is stopped or read-only. An error from do
// stops it, and is hidden from Pebble.
func (f *failStopFS) change(do func() error) error {
	if f.live() {
		f.stopOn(do())
	}
	return nil
}

// observe stops the file system if a read failed, since Pebble's recovery could take
// that for the end of a log.
func (f *failStopFS) observe(err error) error {
	if !errors.Is(err, io.EOF) && !errors.Is(err, fs.ErrNotExist) {
		f.stopOn(err)
	}
	return err
}

// GetDiskUsage only guides compaction, so its failure must not count as an I/O error.
func (f *failStopFS) GetDiskUsage(path string) (vfs.DiskUsage, error) {
	usage, err := f.FS.GetDiskUsage(path)
	if err != nil {
		err = vfs.ErrUnsupported
	}
	return usage, err
}

func isTable(name string) bool { return strings.HasSuffix(name, ".sst") }

func (f *failStopFS) writable(name string, open func() (vfs.File, error)) (vfs.File, error) {
	if f.live() {
		file, err := open()
		if err == nil {
			return &failStopFile{File: file, fs: f, table: isTable(name)}, nil
		}
		f.stopOn(err)
	}
	return f.overlay.Create(f.PathBase(name), vfs.WriteCategoryUnspecified)
}

// orderMarker syncs the directory before a marker comes or goes. Pebble does
// not, so after a power cut a marker could name a MANIFEST that is not there.
func (f *failStopFS) orderMarker(name string) {
	if strings.HasPrefix(f.PathBase(name), "marker.") {
		_ = f.change(directory{f.FS, f.PathDir(name)}.sync)
	}
}

func (f *failStopFS) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	f.orderMarker(name)
	return f.writable(name, func() (vfs.File, error) { return f.create(name, category) })
}

func (f *failStopFS) create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	file, err := f.FS.Create(name, category)
	return presize(name, file, 0), err
}

func (f *failStopFS) OpenReadWrite(name string, category vfs.DiskWriteCategory, options ...vfs.OpenOption) (vfs.File, error) {
	return f.writable(name, func() (vfs.File, error) { return f.FS.OpenReadWrite(name, category, options...) })
}

func (f *failStopFS) ReuseForWrite(old, name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	return f.writable(name, func() (vfs.File, error) {
		info, err := f.FS.Stat(old)
		if err != nil {
			return nil, err
		}
		if info.Size() <= 2*memTableSize {
			file, err := f.FS.ReuseForWrite(old, name, category)
			return presize(name, file, info.Size()), err
		}
		// A log that once took a huge write would keep its size for good.
		if err := f.FS.Remove(old); err != nil {
			return nil, err
		}
		return f.create(name, category)
	})
}

func (f *failStopFS) Open(name string, options ...vfs.OpenOption) (vfs.File, error) {
	if !f.live() {
		if file, err := f.overlay.Open(f.PathBase(name)); err == nil {
			return file, nil
		}
	}
	file, err := f.FS.Open(name, options...)
	if isTable(name) {
		return file, err // Pebble reports a table's read errors faithfully.
	}
	if err != nil {
		return nil, f.observe(err)
	}
	return &failStopFile{File: file, fs: f}, nil
}

func (f *failStopFS) OpenDir(name string) (vfs.File, error) {
	dir, err := f.FS.OpenDir(name)
	if err != nil {
		return nil, f.observe(err)
	}
	return &failStopFile{File: dir, fs: f}, nil
}

func (f *failStopFS) Stat(name string) (vfs.FileInfo, error) {
	if !f.live() {
		if info, err := f.overlay.Stat(f.PathBase(name)); err == nil && !info.IsDir() {
			return info, nil
		}
	}
	info, err := f.FS.Stat(name)
	return info, f.observe(err)
}

// List hides its error after the stop. Pebble lists the directory as the last step
// of opening, and if that fails it frees what its background work is still using.
func (f *failStopFS) List(dir string) ([]string, error) {
	names, err := f.FS.List(dir)
	if f.observe(err) != nil && f.err() != nil {
		return nil, nil
	}
	return names, err
}

func (f *failStopFS) Lock(name string) (io.Closer, error) {
	if f.readOnly {
		return io.NopCloser(nil), nil // Locking would create the file.
	}
	return f.FS.Lock(name)
}

func (f *failStopFS) Remove(name string) error {
	f.orderMarker(name)
	return f.change(func() error {
		if err := f.FS.Remove(name); !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		return nil
	})
}

func (f *failStopFS) RemoveAll(name string) error {
	return f.change(func() error { return f.FS.RemoveAll(name) })
}

func (f *failStopFS) Rename(old, name string) error {
	return f.change(func() error { return f.FS.Rename(old, name) })
}

func (f *failStopFS) Link(old, name string) error {
	return f.change(func() error { return f.FS.Link(old, name) })
}

func (f *failStopFS) MkdirAll(dir string, mode os.FileMode) error {
	return f.change(func() error { return f.FS.MkdirAll(dir, mode) })
}

func (f *failStopFS) Unwrap() vfs.FS { return f.FS }

type failStopFile struct {
	vfs.File
	fs *failStopFS
	// A table is read back, so it must fail rather than lose bytes. Pebble then
	// writes it again, into the overlay.
	table bool
}

func (f *failStopFile) change(do func() error) error {
	_ = f.fs.change(do)
	if f.table {
		return f.fs.err()
	}
	return nil
}

func (f *failStopFile) Write(p []byte) (int, error) {
	return len(p), f.change(func() error {
		_, err := f.File.Write(p)
		return err
	})
}

func (f *failStopFile) WriteAt(p []byte, offset int64) (int, error) {
	return len(p), f.change(func() error {
		_, err := f.File.WriteAt(p, offset)
		return err
	})
}

func (f *failStopFile) Sync() error     { return f.change(f.File.Sync) }
func (f *failStopFile) SyncData() error { return f.change(f.File.SyncData) }

func (f *failStopFile) SyncTo(length int64) (full bool, err error) {
	err = f.change(func() (err error) {
		full, err = f.File.SyncTo(length)
		return err
	})
	return full, err
}

// Preallocate is only a hint, and some file systems do not support it.
func (f *failStopFile) Preallocate(offset, length int64) error {
	if f.fs.live() {
		_ = f.File.Preallocate(offset, length)
	}
	return nil
}

func (f *failStopFile) Read(p []byte) (int, error) {
	n, err := f.File.Read(p)
	return n, f.fs.observe(err)
}

func (f *failStopFile) Close() error {
	f.fs.stopOn(f.File.Close())
	return nil
}
