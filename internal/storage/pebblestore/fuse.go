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

// fuse is a file system that blows at its first I/O error. From then on nothing
// reaches the disk, which stays as if the process had been killed, while Pebble
// is told that all is well and so can be closed. A success therefore counts
// only if err returns nil after it.
type fuse struct {
	vfs.FS
	spill *vfs.MemFS // takes the files created once blown, by base name
	blown chan struct{}
	once  sync.Once
	cause error
	// frozen keeps changes from the disk without any error, for reading only.
	frozen bool
}

func newFuse(disk vfs.FS) *fuse {
	return &fuse{FS: disk, spill: vfs.NewMem(), blown: make(chan struct{})}
}

// blow does nothing if cause is nil, or is not the first.
func (f *fuse) blow(cause error) {
	if cause != nil {
		f.once.Do(func() {
			f.cause = cause
			close(f.blown)
		})
	}
}

func (f *fuse) err() error {
	select {
	case <-f.blown:
		return f.cause
	default:
		return nil
	}
}

func (f *fuse) live() bool { return !f.frozen && f.err() == nil }

// change makes a change unless the disk is cut off, and hides its error.
func (f *fuse) change(do func() error) error {
	if f.live() {
		f.blow(do())
	}
	return nil
}

// observe blows on a failed read, which recovery must not take for an end.
func (f *fuse) observe(err error) error {
	if !errors.Is(err, io.EOF) && !errors.Is(err, fs.ErrNotExist) {
		f.blow(err)
	}
	return err
}

// GetDiskUsage only guides compaction, so its failure must not count as an I/O error.
func (f *fuse) GetDiskUsage(path string) (vfs.DiskUsage, error) {
	usage, err := f.FS.GetDiskUsage(path)
	if err != nil {
		err = vfs.ErrUnsupported
	}
	return usage, err
}

func isTable(name string) bool { return strings.HasSuffix(name, ".sst") }

func (f *fuse) writable(name string, open func() (vfs.File, error)) (vfs.File, error) {
	if f.live() {
		file, err := open()
		if err == nil {
			return &fusedFile{File: file, fuse: f, table: isTable(name)}, nil
		}
		f.blow(err)
	}
	return f.spill.Create(f.PathBase(name), vfs.WriteCategoryUnspecified)
}

// orderMarker syncs the directory before a marker comes or goes. Pebble does
// not, so after a power cut a marker could name a MANIFEST that is not there.
func (f *fuse) orderMarker(name string) {
	if strings.HasPrefix(f.PathBase(name), "marker.") {
		_ = f.change(directory{f.FS, f.PathDir(name)}.sync)
	}
}

func (f *fuse) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	f.orderMarker(name)
	return f.writable(name, func() (vfs.File, error) { return f.FS.Create(name, category) })
}

func (f *fuse) OpenReadWrite(name string, category vfs.DiskWriteCategory, options ...vfs.OpenOption) (vfs.File, error) {
	return f.writable(name, func() (vfs.File, error) { return f.FS.OpenReadWrite(name, category, options...) })
}

func (f *fuse) ReuseForWrite(old, name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	return f.writable(name, func() (vfs.File, error) {
		info, err := f.FS.Stat(old)
		if err != nil {
			return nil, err
		}
		if info.Size() <= 2*memTableSize {
			return f.FS.ReuseForWrite(old, name, category)
		}
		// A log that once took a huge write would keep its size for good.
		if err := f.FS.Remove(old); err != nil {
			return nil, err
		}
		return f.FS.Create(name, category)
	})
}

func (f *fuse) Open(name string, options ...vfs.OpenOption) (vfs.File, error) {
	if !f.live() {
		if file, err := f.spill.Open(f.PathBase(name)); err == nil {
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
	return &fusedFile{File: file, fuse: f}, nil
}

func (f *fuse) OpenDir(name string) (vfs.File, error) {
	dir, err := f.FS.OpenDir(name)
	if err != nil {
		return nil, f.observe(err)
	}
	return &fusedFile{File: dir, fuse: f}, nil
}

func (f *fuse) Stat(name string) (vfs.FileInfo, error) {
	if !f.live() {
		if info, err := f.spill.Stat(f.PathBase(name)); err == nil && !info.IsDir() {
			return info, nil
		}
	}
	info, err := f.FS.Stat(name)
	return info, f.observe(err)
}

// List hides its error once blown. Pebble lists the directory as the last step
// of opening, and if that fails it frees what its background work is still using.
func (f *fuse) List(dir string) ([]string, error) {
	names, err := f.FS.List(dir)
	if f.observe(err) != nil && f.err() != nil {
		return nil, nil
	}
	return names, err
}

func (f *fuse) Lock(name string) (io.Closer, error) {
	if f.frozen {
		return io.NopCloser(nil), nil // Locking would create the file.
	}
	return f.FS.Lock(name)
}

func (f *fuse) Remove(name string) error {
	f.orderMarker(name)
	return f.change(func() error {
		if err := f.FS.Remove(name); !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		return nil
	})
}

func (f *fuse) RemoveAll(name string) error {
	return f.change(func() error { return f.FS.RemoveAll(name) })
}

func (f *fuse) Rename(old, name string) error {
	return f.change(func() error { return f.FS.Rename(old, name) })
}

func (f *fuse) Link(old, name string) error {
	return f.change(func() error { return f.FS.Link(old, name) })
}

func (f *fuse) MkdirAll(dir string, mode os.FileMode) error {
	return f.change(func() error { return f.FS.MkdirAll(dir, mode) })
}

func (f *fuse) Unwrap() vfs.FS { return f.FS }

type fusedFile struct {
	vfs.File
	fuse *fuse
	// A table is read back, so it must fail rather than lose bytes. Pebble then
	// writes it again, into the spill.
	table bool
}

func (f *fusedFile) change(do func() error) error {
	_ = f.fuse.change(do)
	if f.table {
		return f.fuse.err()
	}
	return nil
}

func (f *fusedFile) Write(p []byte) (int, error) {
	return len(p), f.change(func() error {
		_, err := f.File.Write(p)
		return err
	})
}

func (f *fusedFile) WriteAt(p []byte, offset int64) (int, error) {
	return len(p), f.change(func() error {
		_, err := f.File.WriteAt(p, offset)
		return err
	})
}

func (f *fusedFile) Sync() error     { return f.change(f.File.Sync) }
func (f *fusedFile) SyncData() error { return f.change(f.File.SyncData) }

func (f *fusedFile) SyncTo(length int64) (full bool, err error) {
	err = f.change(func() (err error) {
		full, err = f.File.SyncTo(length)
		return err
	})
	return full, err
}

// Preallocate is only a hint, and some file systems refuse it.
func (f *fusedFile) Preallocate(offset, length int64) error {
	if f.fuse.live() {
		_ = f.File.Preallocate(offset, length)
	}
	return nil
}

func (f *fusedFile) Read(p []byte) (int, error) {
	n, err := f.File.Read(p)
	return n, f.fuse.observe(err)
}

func (f *fusedFile) Close() error {
	f.fuse.blow(f.File.Close())
	return nil
}
