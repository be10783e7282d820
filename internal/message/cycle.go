package message

import (
	"errors"
	"fmt"
	"strings"

	"github.com/google/uuid"

	"github.com/commute/commute/journal"
)

// ErrDeadlock is described in package actors.
var ErrDeadlock = errors.New("commute: deadlock")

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

func (c *Cycle) Unwrap() error { return ErrDeadlock }

func (c *Cycle) Error() string {
	steps := make([]string, len(c.Steps))
	for i, s := range c.Steps {
		next := c.Steps[(i+1)%len(c.Steps)]
		steps[i] = fmt.Sprintf("%s of %v on %v waits for %s of %v", s.Op, s.Tx, s.Object, next.Holds, next.Tx)
	}
	return fmt.Sprintf("%v: transaction %v was rolled back as the youngest of this cycle: %s", ErrDeadlock, c.Steps[0].Tx, strings.Join(steps, "; "))
}
