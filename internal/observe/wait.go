package observe

import (
	"slices"
	"time"

	"github.com/commute/commute/internal/message"
	"github.com/commute/commute/journal"
)

// maxBlockers is how many of a wait's blockers are named.
const maxBlockers = 8

// Wait is a wait as it began. Its blockers have left by the time that it ends.
type Wait struct {
	waiter *message.Tx
	object journal.Object
	op     string
	since  time.Time

	count    int
	blockers [maxBlockers]message.Blocker // the oldest
}

// NewWait copies what it needs of b.
func NewWait(b *message.Blocked) Wait {
	w := Wait{waiter: b.Waiter, object: b.Object, op: b.Op, since: b.Since, count: len(b.Blockers)}
	copy(w.blockers[:], b.Blockers[max(0, w.count-maxBlockers):])
	slices.Reverse(w.named())
	return w
}

func (w *Wait) named() []message.Blocker { return w.blockers[:min(w.count, maxBlockers)] }
