package coordinator

import (
	"slices"
	"sync"

	"github.com/commute/commute/journal"
)

// scratch is the memory of a transaction's work. The user may keep a Tx for
// ever, but nothing reads its work after a commit, so that can be used again.
type scratch struct {
	participants []*participant // empty, with blank ones in its spare room
	records      []journal.Record
	buffer       []byte // in which a record is encoded
}

const (
	// longestList is the length past which a list is not used again.
	longestList = 64
	// largestBuffer is the size past which a buffer is not used again, but becomes the record.
	largestBuffer = 64 << 10
)

var scratches = sync.Pool{New: func() any { return new(scratch) }}

func (t *txn) takeScratch() {
	t.scratch = scratches.Get().(*scratch)
	t.participants, t.records = t.scratch.participants, t.scratch.records
}

// addParticipant appends a blank participant.
func (t *txn) addParticipant() *participant {
	n := len(t.participants)
	if t.participants = slices.Grow(t.participants, 1)[:n+1]; t.participants[n] == nil {
		t.participants[n] = new(participant)
	}
	return t.participants[n]
}

// returnScratch follows a commit that succeeded.
func (t *txn) returnScratch() {
	if len(t.participants) <= longestList {
		for _, p := range t.participants {
			*p = participant{log: emptied(p.log)}
		}
		t.scratch.participants, t.scratch.records = t.participants[:0], emptied(t.records)
		scratches.Put(t.scratch)
	}
	t.scratch, t.participants, t.byObject, t.records = nil, nil, nil, nil
}

// emptied returns the room of a list, if it is small enough to keep.
func emptied[T any](list []T) []T {
	if cap(list) > longestList {
		return nil
	}
	clear(list)
	return list[:0]
}
