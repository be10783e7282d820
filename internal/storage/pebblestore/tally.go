package pebblestore

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/cockroachdb/pebble/v2"

	"github.com/commute/commute/journal"
)

// tally says which writes Pebble holds. Write number n merges {n, 1} into one
// key, so count falls short of last if any earlier write has been lost.
type tally struct{ last, count uint64 }

var tallyKey = []byte{tallyTag}

var merger = &pebble.Merger{
	Name: "commute.tally.1",
	Merge: func(_, value []byte) (pebble.ValueMerger, error) {
		t := new(tally)
		return t, t.MergeNewer(value)
	},
}

func (t tally) append(dst []byte) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(dst, t.last), t.count)
}

func decodeTally(b []byte) (tally, error) {
	if len(b) != 16 {
		return tally{}, fmt.Errorf("%w: malformed tally %x", journal.ErrDamaged, b)
	}
	return tally{last: binary.BigEndian.Uint64(b), count: binary.BigEndian.Uint64(b[8:])}, nil
}

func (t *tally) MergeNewer(value []byte) error {
	u, err := decodeTally(value)
	t.last, t.count = max(t.last, u.last), t.count+u.count
	return err
}

func (t *tally) MergeOlder(value []byte) error { return t.MergeNewer(value) }

func (t *tally) Finish(bool) ([]byte, io.Closer, error) { return t.append(nil), nil, nil }

// checkTally returns the number of writes in db, if none is missing.
func checkTally(db *pebble.DB, acknowledged uint64) (uint64, error) {
	var t tally
	value, closer, err := db.Get(tallyKey)
	if err == nil {
		t, err = decodeTally(value)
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
