package message

import (
	"time"

	"github.com/commute/commute/internal/mailbox"
	"github.com/commute/commute/journal"
)

// Objects keep the coordinator's waits-for graph with the messages in this
// file. Each is queued before the reply that it precedes, so the graph never has
// a wait that its transaction has moved on from.

// Blocked says that an operation waits for Blockers, and for no others.
type Blocked struct {
	Waiter   *Tx
	Object   journal.Object
	Op       string
	Blockers []Blocker
	Wait     Wait
	// Since is set by the coordinator.
	Since time.Time
}

// Blocker is a transaction that is waited for, and its operation that is in the way.
type Blocker struct {
	Tx *Tx
	Op string
}

// Wait is a handle on one blocked operation. Handles of one operation are equal.
type Wait interface {
	// Refuse aborts the transaction, if the operation is still blocked.
	Refuse(from *mailbox.Mailbox, cause error)
}

// BlockedMore adds a blocker.
type BlockedMore struct {
	Waiter  *Tx
	Blocker Blocker
}

// Unblocked removes a blocker that is still open.
type Unblocked struct{ Waiter, Blocker *Tx }

// Resumed says that an operation waits for no transaction any more.
type Resumed struct {
	Waiter *Tx
	Wait   Wait
}
