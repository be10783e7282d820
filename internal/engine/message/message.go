// Package message is what transactions, objects and the coordinator say to each
// other. A transaction reaches an object through a [Link], and is answered through
// its [Caller]. Neither knows whether the other is on the same node.
package message

import (
	"bytes"
	"cmp"
	"sync/atomic"

	"github.com/google/uuid"
	"go.opentelemetry.io/otel/trace"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/internal/engine/mailbox"
	"github.com/commute/commute/internal/storage/arbiter"
	"github.com/commute/commute/journal"
)

// Tx identifies one attempt of a transaction. A runtime has one Tx for each.
type Tx struct {
	ID uuid.UUID
	// Started is its start timestamp, in nanoseconds since 1970. A retry keeps that of
	// the first attempt, so it grows older than its rivals and wins in the end.
	Started int64
	// Ended says that it waits for nothing any more, and is letting go.
	Ended atomic.Bool
	// Wait is its wait at one of this node's objects, unless it is a victim already.
	Wait atomic.Pointer[Wait]
	// Span is nil without a tracer, and at other nodes than its own.
	Span trace.Span
}

// Compare orders transactions by age, oldest first.
func (t *Tx) Compare(u *Tx) int {
	return cmp.Or(cmp.Compare(t.Started, u.Started), bytes.Compare(t.ID[:], u.ID[:]))
}

// Younger reports whether t began after u.
func (t *Tx) Younger(u *Tx) bool { return t.Compare(u) > 0 }

// Request is what a transaction asks of an object.
type Request struct {
	adt.Request
	// Holding says that the transaction may hold something, here or elsewhere.
	Holding bool
	// After goes with a NULL call. It is answered once that transaction has left
	// the object.
	After uuid.UUID
	// ForUpdate has the object announce an update lock with a call that reads a range or a key.
	ForUpdate bool
}

// Caller is a transaction as an object sees it. No method blocks.
type Caller interface {
	Tx() *Tx
	// Reply answers Invoke or Undo.
	Reply(Result)
	// Rejected answers Reject.
	Rejected()
	// Abort asks for the transaction's reject. It does nothing once a commit or
	// a reject has begun.
	Abort(cause error)
}

// Result is the answer to an operation.
type Result struct {
	// Call is the private operation that ran, and Changed says that it must be logged.
	Call    adt.Call
	Changed bool
	Out     any
	// Busy says that nothing ran, because the request had NoWait.
	Busy bool
	// Seen is the newest commit that had been released at the object.
	Seen uint64
}

// Link carries one transaction's messages to one object. It must be ended by
// Commit, Reject or Abandon, exactly once, and after Commit it must not be used at
// all. No method blocks. from is the mailbox of the actor that sends, or nil
// outside one.
type Link interface {
	// Invoke runs an operation. The next one must wait for the Reply, but Reject
	// need not.
	Invoke(Request)
	// Undo takes back the operations issued from that number on.
	Undo(since int, what adt.Retraction)
	// Commit releases the object. The stamp is zero if nothing was logged for it.
	Commit(from *mailbox.Mailbox, stamp journal.Stamp)
	// Reject undoes everything, then releases the object.
	Reject(from *mailbox.Mailbox)
	// Abandon leaves the object to learn the outcome from the journal.
	Abandon(from *mailbox.Mailbox)
	// AppendEpochs appends the epochs on which the replies so far rest.
	AppendEpochs(to []arbiter.Epoch) []arbiter.Epoch
}

// Limits bound one transaction.
type Limits struct {
	ID         int // bytes in an id or a kind's name
	Argument   int // bytes in one operation's argument
	Bytes      int // bytes in all arguments
	Operations int
	Nesting    int
}

// DefaultLimits leave room for a public operation that passes its value to several
// private ones, or together with the value that it replaces.
var DefaultLimits = Limits{ID: 1 << 10, Argument: 64 << 20, Bytes: 1 << 30, Operations: 5_000_000, Nesting: 100}
