package message

import (
	"fmt"
	"strings"

	"github.com/google/uuid"

	"github.com/commute/commute/internal/monitor/deadlock"
	"github.com/commute/commute/journal"
)

// Cycle is the error of a deadlock. Each step waits for the next, and the first
// is the victim's.
type Cycle struct {
	Steps []Step
	// AcrossNodes says that its objects are not all at one node.
	AcrossNodes bool
}

// Step is one transaction of a cycle.
type Step struct {
	Tx uuid.UUID
	// Op is what it waits to do on Object.
	Object journal.Object
	Op     string
	// Holds is its operation that the step before waits for.
	Holds string
}

// VictimError is the error of a deadlock's victim, at whichever node it was found.
type VictimError interface {
	error
	Loss() Loss
}

// Loss is what a victim's retry can learn from its deadlock.
type Loss struct {
	// Winner is the transaction that it waited for.
	Winner uuid.UUID
	// Op is its operation on Object that another waited for.
	Object journal.Object
	Op     string
	// Upgrade says that it waited there for the winner's Op, as when both read and then ask to write.
	Upgrade bool
}

// Break acts on a cycle whose first transaction waits at one of this node's objects.
func Break(cycle deadlock.Cycle[Vertex], acrossNodes bool) {
	w := cycle.Members[0].Tx.Wait
	if cycle.Soft {
		w.Queue.Promote(w)
		return
	}
	cause := &Cycle{AcrossNodes: acrossNodes}
	for _, m := range cycle.Members {
		cause.Steps = append(cause.Steps, Step{Tx: m.Tx.Tx.ID, Object: m.Tx.Wait.Object, Op: m.Tx.Wait.Op, Holds: m.Op})
	}
	// The next search must not count it, even if its object is slow to act.
	w.Waiter.Wait.CompareAndSwap(w, nil)
	w.Queue.AbortWait(w, cause)
}

// Loss implements [VictimError].
func (c *Cycle) Loss() Loss {
	victim, winner, object := c.Steps[0], c.Steps[1], c.Steps[len(c.Steps)-1].Object
	return Loss{winner.Tx, object, victim.Holds, victim.Object == object && victim.Holds == winner.Holds}
}

func (c *Cycle) Unwrap() error { return ErrDeadlock }

func (c *Cycle) Error() string {
	steps := make([]string, len(c.Steps))
	for i, s := range c.Steps {
		next := c.Steps[(i+1)%len(c.Steps)]
		steps[i] = fmt.Sprintf("%s of %v on %v waits for %s of %v", s.Op, s.Tx, s.Object, next.Holds, next.Tx)
	}
	return fmt.Sprintf("%v: transaction %v was rolled back as the youngest of this cycle: %s", ErrDeadlock, c.Steps[0].Tx, strings.Join(steps, "; "))
}
