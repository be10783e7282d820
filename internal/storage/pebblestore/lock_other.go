//go:build !(linux || darwin || freebsd || netbsd || openbsd || dragonfly)

package pebblestore

import (
	"errors"
	"io"
)

func lockDirectory(directory) (io.Closer, error) { return nil, errors.ErrUnsupported }
