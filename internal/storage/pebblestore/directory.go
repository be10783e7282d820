package pebblestore

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"strings"
	"syscall"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/commute/commute/journal"
)

const (
	formatFile    = "commute.format"
	draftFile     = "commute.creating" // becomes formatFile when creation or an upgrade is complete
	watermarkFile = "commute.witness"
	lockFile      = "commute.lock" // only where a directory cannot be locked
	pebbleDir     = "pebble"

	restoringFile = "commute.restoring" // present until a restore is complete
)

type directory struct {
	fs   vfs.FS
	path string
}

func (d directory) join(name string) string { return d.fs.PathJoin(d.path, name) }

func (d directory) read(name string, limit int64) ([]byte, error) {
	file, err := d.fs.Open(d.join(name))
	if err != nil {
		return nil, err
	}
	b, err := io.ReadAll(io.LimitReader(file, limit))
	return b, errors.Join(err, file.Close())
}

func (d directory) write(name string, content []byte) error {
	file, err := d.fs.Create(d.join(name), vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	_, err = file.Write(content)
	return errors.Join(err, file.Sync(), file.Close())
}

func (d directory) sync() error { return syncAndClose(d.fs.OpenDir(d.path)) }

func syncAndClose(file vfs.File, err error) error {
	if err != nil {
		return err
	}
	return errors.Join(file.Sync(), file.Close())
}

// unsyncable reports an error that only means that this process, or this
// medium, has nothing to sync there.
func unsyncable(err error) bool {
	return errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.EROFS) || errors.Is(err, syscall.EINVAL)
}

// syncParents makes the path durable, whoever created its directories.
func (d directory) syncParents() error {
	for parent := d.fs.PathDir(d.path); parent != d.path; parent = d.fs.PathDir(d.path) {
		d.path = parent
		if err := d.sync(); err != nil && !unsyncable(err) {
			return err
		}
	}
	return nil
}

// syncLogs makes durable what a killed process wrote and had yet to sync.
func (d directory) syncLogs() error {
	d.path = d.join(pebbleDir)
	names, err := d.fs.List(d.path)
	if err != nil {
		return err
	}
	for _, name := range names {
		if strings.HasSuffix(name, ".log") || strings.HasPrefix(name, "MANIFEST-") {
			if err := syncAndClose(d.fs.Open(d.join(name))); err != nil && !unsyncable(err) {
				return err
			}
		}
	}
	if err := d.sync(); !unsyncable(err) {
		return err
	}
	return nil
}

// inspect reports whether the directory holds a journal that this release can
// read. If not, and there is no error, one may be created in it.
func (d directory) inspect() (exists bool, err error) {
	names, err := d.fs.List(d.path)
	if err != nil {
		return false, err
	}
	if slices.Contains(names, restoringFile) {
		return false, errUnfinished
	}
	if slices.Contains(names, formatFile) {
		_, err := d.readFormat()
		return true, err
	}
	creating := slices.Contains(names, draftFile)
	if slices.Contains(names, watermarkFile) {
		n, err := d.readWatermark()
		if err != nil && !errors.Is(err, journal.ErrDamaged) {
			return false, err
		}
		if !creating || n > 0 {
			return false, fmt.Errorf("%w: %s is missing", journal.ErrDamaged, formatFile)
		}
	}
	slices.Sort(names)
	for _, name := range names {
		ours := name == lockFile || creating && (name == draftFile || name == watermarkFile || name == pebbleDir)
		if !ours && name != "lost+found" {
			return false, fmt.Errorf("the directory holds other files, such as %q, and no journal: use an empty or new one", name)
		}
	}
	return false, nil
}
