package coordinator

import (
	"sync"

	"github.com/commute/commute/journal"
)

// fewVisits is how many objects a transaction can use with no allocation.
const fewVisits = 4

// scratch is the memory of a small transaction's work. The user may keep a Tx
// for ever, but nothing reads its work after a commit, so that can be used again.
type scratch struct {
	visits   [fewVisits]visit
	pointers [fewVisits]*visit
	records  [fewVisits]journal.Record
}

var scratches = sync.Pool{New: func() any { return new(scratch) }}

func (t *txn) takeScratch() {
	t.scratch = scratches.Get().(*scratch)
	t.visits, t.write.Put = t.scratch.pointers[:0], t.scratch.records[:0]
}

func (t *txn) newVisit() *visit {
	if n := len(t.visits); n < fewVisits {
		return &t.scratch.visits[n]
	}
	return new(visit)
}

// returnScratch follows a commit that succeeded.
func (t *txn) returnScratch() {
	*t.scratch = scratch{}
	scratches.Put(t.scratch)
	t.scratch, t.visits, t.byObject, t.write = nil, nil, nil, journal.Write{}
}
