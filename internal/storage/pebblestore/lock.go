package pebblestore

import (
	"errors"
	"fmt"
	"io"
	"runtime"
	"syscall"

	"github.com/commute/commute/journal"
)

var errHeld = fmt.Errorf("%w: it is already open, in this process or another", journal.ErrInUse)

// lock excludes every other opener. Pebble's own lock is not enough: it belongs
// to the process, so it admits a second spelling of the path.
func (d directory) lock() (io.Closer, error) {
	lock, err := lockDirectory(d)
	if errors.Is(err, errors.ErrUnsupported) {
		// No lock file may be left among somebody else's files.
		if _, err := d.inspect(); err != nil && !errors.Is(err, errUnfinished) {
			return nil, err
		}
		lock, err = d.fs.Lock(d.join(lockFile))
	}
	const sharingViolation = syscall.Errno(32)
	if errors.Is(err, syscall.EAGAIN) || runtime.GOOS == "windows" && errors.Is(err, sharingViolation) {
		return nil, errHeld
	}
	return lock, err
}
