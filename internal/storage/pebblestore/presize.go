package pebblestore

import (
	"strings"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// presizeStep is how far a log is made longer than what has been written to it.
// One that is shorter than that is left alone, so a store that is seldom written stays small.
const presizeStep = 64 << 10

// presizedLog is one of Pebble's logs, whose length is kept ahead of its writes.
//
// A sync after an append must also commit the file's new length, which on ext4 costs
// half as much again. Pebble avoids that by writing over old logs, but has none
// for its first megabytes after each opening. Recovery takes the zeros for the end of the
// log, as it does an old log's remains.
type presizedLog struct {
	vfs.File
	written, length int64
}

// presize wraps a file of that length, which is to be written from its start, if it is a log.
func presize(name string, file vfs.File, length int64) vfs.File {
	if !strings.HasSuffix(name, ".log") {
		return file
	}
	return &presizedLog{File: file, length: length}
}

func (l *presizedLog) Write(p []byte) (int, error) {
	if l.written += int64(len(p)); l.written > max(l.length, presizeStep) {
		l.length = l.written + presizeStep
		if _, err := l.WriteAt([]byte{0}, l.length-1); err != nil {
			return 0, err
		}
	}
	return l.File.Write(p)
}
