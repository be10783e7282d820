package coordinator

import (
	"context"
	"errors"
	"fmt"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/internal/engine/message"
)

// The errors of a transaction, for [errors.Is].
var (
	// ErrDeadlock means that the transaction was the youngest in a cycle of
	// waits, and was rolled back.
	ErrDeadlock = message.ErrDeadlock
	// ErrWaitLimit means that an operation waited too long for another
	// transaction, and its own was rolled back.
	ErrWaitLimit = message.ErrWaitLimit
	// ErrTxDone means that the transaction has been committed or rolled back.
	ErrTxDone = errors.New("commute: transaction has ended")
	// ErrClosed means that the runtime has been closed.
	ErrClosed = errors.New("commute: runtime is closed")
	// ErrInterrupted means that the transaction was rolled back because an object
	// moved to another node, or a node or a link was lost.
	ErrInterrupted = message.ErrInterrupted
	// ErrReadOnly means that a view was asked to change something.
	ErrReadOnly = adt.ErrReadOnly
	// ErrViewExpired means that a view was open for so many writes that too much was kept for it.
	ErrViewExpired = message.ErrViewExpired
	// ErrTooLarge means that a size limit was passed.
	ErrTooLarge = message.ErrTooLarge
)

var (
	errChildOpen = errors.New("commute: a nested transaction is open: use the Tx that Nested gave its function")
	errManaged   = errors.New("commute: this transaction ends when its function returns: return nil to commit it, or an error to roll it back")
)

// contextError says why ctx ended, or is nil.
func contextError(ctx context.Context) error {
	err := ctx.Err()
	if err == nil {
		return nil
	}
	if cause := context.Cause(ctx); !errors.Is(err, cause) {
		return fmt.Errorf("%w: %w", err, cause)
	}
	return err
}
