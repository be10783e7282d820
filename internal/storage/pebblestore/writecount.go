package pebblestore

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/cockroachdb/pebble/v2"

	"github.com/commute/commute/journal"
)

// writeCount says which writes Pebble holds. Write number n merges {n, 1} into one
// key, so count falls short of last if any earlier write has been lost.
type writeCount struct{ last, count uint64 }

var writeCountKey = []byte{writeCountTag}

var merger = &pebble.Merger{
	Name: "commute.tally.1",
	Merge: func(_, value []byte) (pebble.ValueMerger, error) {
		t := new(writeCount)
		return t, t.MergeNewer(value)
	},
}

func (t writeCount) append(dst []byte) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(dst, t.last), t.count)
}

func decodeWriteCount(b []byte) (writeCount, error) {
	if len(b) != 16 {
		return writeCount{}, fmt.Errorf("%w: malformed write count %x", journal.ErrDamaged, b)
	}
	return writeCount{last: binary.BigEndian.Uint64(b), count: binary.BigEndian.Uint64(b[8:])}, nil
}

func (t *writeCount) MergeNewer(value []byte) error {
	u, err := decodeWriteCount(value)
	t.last, t.count = max(t.last, u.last), t.count+u.count
	return err
}

func (t *writeCount) MergeOlder(value []byte) error { return t.MergeNewer(value) }

func (t *writeCount) Finish(bool) ([]byte, io.Closer, error) { return t.append(nil), nil, nil }

// checkWriteCount returns the number of writes in db. It fails if there is a gap among
// them, or if there are fewer than were acknowledged.
func checkWriteCount(db *pebble.DB, acknowledged uint64) (uint64, error) {
	var t writeCount
	value, closer, err := db.Get(writeCountKey)
	if err == nil {
		t, err = decodeWriteCount(value)
		err = errors.Join(err, closer.Close())
	}
	switch {
	case err != nil && !errors.Is(err, pebble.ErrNotFound):
		return 0, classify(err)
	case t.count != t.last:
		return 0, fmt.Errorf("%w: %d of the first %d writes remain, so the MANIFEST or a log in %s/ has lost data",
			journal.ErrDamaged, t.count, t.last, pebbleDir)
	case t.last < acknowledged:
		return 0, fmt.Errorf("%w: %d writes were acknowledged and %d remain, so the newest log or the MANIFEST in %s/ has lost data",
			journal.ErrDamaged, acknowledged, t.last, pebbleDir)
	}
	return t.last, nil
}
