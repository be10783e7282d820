package coordinator

import (
	"sync"

	"github.com/commute/commute/journal"
)

// fewParticipants is how many objects a transaction can use with no allocation.
const fewParticipants = 4

// scratch is the memory of a small transaction's work. The user may keep a Tx
// for ever, but nothing reads its work after a commit, so that can be used again.
type scratch struct {
	participants [fewParticipants]participant
	pointers     [fewParticipants]*participant
	records      [fewParticipants]journal.Record
	buffer       []byte // in which a record is encoded
}

// largestBuffer is the size past which a buffer is not used again, but becomes the record.
const largestBuffer = 64 << 10

var scratches = sync.Pool{New: func() any { return new(scratch) }}

func (t *txn) takeScratch() {
	t.scratch = scratches.Get().(*scratch)
	t.participants, t.records = t.scratch.pointers[:0], t.scratch.records[:0]
}

func (t *txn) newParticipant() *participant {
	if n := len(t.participants); n < fewParticipants {
		return &t.scratch.participants[n]
	}
	return new(participant)
}

// returnScratch follows a commit that succeeded.
func (t *txn) returnScratch() {
	*t.scratch = scratch{buffer: t.scratch.buffer}
	scratches.Put(t.scratch)
	t.scratch, t.participants, t.byObject, t.records = nil, nil, nil, nil
}
