package pebblestore

import (
	"errors"
	"maps"
	"strings"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/commute/commute/journal"
)

func TestNewerFormat(t *testing.T) {
	_, disk := aged(t, &history{size: 10})
	must(t, directory{disk, home}.write(formatFile, append(encodeFormat(7), "more to come"...)))
	before := files(t, disk)
	_, err := New(disk, home).Open(t.Context(), journal.Options{})
	if !errors.Is(err, journal.ErrIncompatible) || !strings.Contains(err.Error(), "version 7, and this release reads up to version 2") {
		t.Errorf("got %v, want both versions", err)
	}
	if !maps.Equal(before, files(t, disk)) {
		t.Error("the files changed")
	}
}

func TestReadOnlyMedium(t *testing.T) {
	h := &history{size: 10}
	killed, _ := aged(t, h)
	readOnly := func(disk vfs.FS) vfs.FS {
		return errorfs.Wrap(disk, errorfs.InjectorFunc(func(op errorfs.Op) error {
			if op.Kind.ReadOrWrite() == errorfs.OpIsWrite && op.Kind != errorfs.OpLock {
				return syscall.EROFS
			}
			return nil
		}))
	}
	for _, disk := range []vfs.FS{killed, vfs.NewMem()} {
		if _, err := New(readOnly(disk), home).Open(t.Context(), journal.Options{}); !errors.Is(err, syscall.EROFS) {
			t.Errorf("got %v, want %v", err, syscall.EROFS)
		}
	}
	_, err := h.recover(readOnly(killed), journal.Options{ReadOnly: true}, 40, 40)
	must(t, err)
}

func TestUseAfterClose(t *testing.T) {
	h, j := &history{}, open(t, vfs.NewMem())
	must(t, j.Close())
	_, err := h.check(j, 0, 0)
	if !errors.Is(err, errClosed) || !errors.Is(h.write(j, 1), errClosed) {
		t.Errorf("got %v, want %v", err, errClosed)
	}
}
