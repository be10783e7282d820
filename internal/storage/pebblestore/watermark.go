package pebblestore

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/commute/commute/journal"
)

// The high-water mark is the number of the last acknowledged write. Its file is
// updated after that write's sync, so it may lag but never leads. Its two slots
// take turns and lie in different sectors, so a torn update spoils only one.
const (
	slotSize      = 8 + 4
	slotStride    = 4096
	watermarkSize = slotStride + slotSize
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// watermark writes the high-water mark. It ignores errors, so its file must be on a
// [failStopFS], which records them.
type watermark struct {
	file vfs.File
	slot [slotSize]byte
}

func encodeSlot(slot []byte, n uint64) {
	binary.BigEndian.PutUint64(slot, n)
	binary.BigEndian.PutUint32(slot[8:], crc32.Checksum(slot[:8], castagnoli))
}

func newWatermark() []byte {
	b := make([]byte, watermarkSize)
	encodeSlot(b, 0)
	encodeSlot(b[slotStride:], 0)
	return b
}

func (w *watermark) put(slot, n uint64) {
	encodeSlot(w.slot[:], n)
	_, _ = w.file.WriteAt(w.slot[:], int64(slot*slotStride))
}

func (w *watermark) advance(n uint64) { w.put(n%2, n) }

// reset durably sets both slots, one at a time.
func (w *watermark) reset(n uint64) {
	for slot := range uint64(2) {
		w.put(slot, n)
		_ = w.file.SyncData()
	}
}

func decodeWatermark(b []byte) (n uint64, ok bool) {
	for start := 0; start <= slotStride && start+slotSize <= len(b); start += slotStride {
		slot := b[start:]
		if crc32.Checksum(slot[:8], castagnoli) == binary.BigEndian.Uint32(slot[8:]) {
			n, ok = max(n, binary.BigEndian.Uint64(slot)), true
		}
	}
	return n, ok
}

func (d directory) readWatermark() (uint64, error) {
	b, err := d.read(watermarkFile, watermarkSize)
	if errors.Is(err, fs.ErrNotExist) {
		return 0, fmt.Errorf("%w: %s is missing", journal.ErrDamaged, watermarkFile)
	} else if err != nil {
		return 0, err
	}
	n, ok := decodeWatermark(b)
	if !ok {
		return 0, fmt.Errorf("%w: %s fails its checksums", journal.ErrDamaged, watermarkFile)
	}
	return n, nil
}
