//go:build linux || darwin || freebsd || netbsd || openbsd || dragonfly

package pebblestore

import (
	"errors"
	"io"
	"syscall"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// lockDirectory locks the directory itself, which takes no write.
func lockDirectory(d directory) (io.Closer, error) {
	dir, err := d.fs.OpenDir(d.path)
	if err != nil {
		return nil, err
	}
	err = errors.ErrUnsupported
	if dir.Fd() != vfs.InvalidFd {
		err = syscall.Flock(int(dir.Fd()), syscall.LOCK_EX|syscall.LOCK_NB)
	}
	if err != nil {
		return nil, errors.Join(err, dir.Close())
	}
	return flock{dir}, nil
}

type flock struct{ dir vfs.File }

// Close unlocks first, since a child that is being started shares the descriptor.
func (l flock) Close() error {
	return errors.Join(syscall.Flock(int(l.dir.Fd()), syscall.LOCK_UN), l.dir.Close())
}
