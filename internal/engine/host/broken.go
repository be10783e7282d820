package host

import (
	"errors"
	"fmt"
	"runtime/debug"
	"slices"

	"github.com/commute/commute/internal/engine/message"
)

// errGoexit is the result of a goroutine that the type's code ended.
var errGoexit = errors.New("it called runtime.Goexit")

// survive, when deferred, turns a panic in the type's code into a breakDown.
func (o *object) survive() {
	if r := recover(); r != nil {
		o.breakDown(o.panicError(r))
	}
}

func (o *object) panicError(value any) error {
	o.host.settings.Logger.Error("commute: a type panicked", "object", o.name, "panic", value, "stack", string(debug.Stack()))
	// An error is not wrapped, or bystanders could take it for their own outcome.
	return fmt.Errorf("it panicked: %v", value)
}

// errInDoubt is why an object reloads when a commit's outcome is unknown.
var errInDoubt = fmt.Errorf("%w: it is being read again, after the journal lost touch during another commit", message.ErrInterrupted)

func (o *object) rolledBack(why error) error { return fmt.Errorf("%w (%v)", why, o.name) }

func (o *object) breakDown(why error) {
	o.discard(fmt.Errorf("commute: rolled back, because the type %q of %v is broken: %w", o.def.Name, o.name, why))
}

// discard gives up on the state and the monitor, and rejects the transactions
// that are open here. No inverse runs: once they have left, the object is
// rebuilt from the journal. One that is already committing goes on, since all
// its results came before.
func (o *object) discard(failure error) {
	if o.phase == broken {
		return
	}
	o.phase, o.monitor, o.state, o.failure = broken, nil, nil, failure
	for _, b := range o.queued {
		b.job = job{}
	}
	o.queued = nil
	for _, b := range slices.Clone(o.branches) {
		o.endWait(b)
		b.caller.Abort(o.failure)
		if b.rejecting {
			o.reject(b)
		}
	}
}
