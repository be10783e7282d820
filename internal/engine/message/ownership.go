package message

import (
	"fmt"
	"sync/atomic"

	"github.com/commute/commute/internal/storage/arbiter"
)

// ErrMoved is the error of an object that its node no longer owns.
var ErrMoved = fmt.Errorf("%w: its node no longer owns it", ErrInterrupted)

// Ownership is one unbroken period, with an epoch of its own, in which a node owns a
// partition. An object's actor never outlasts it. Outside a cluster it is nil.
type Ownership struct {
	// Epochs are the node's and the partition's.
	Epochs [2]arbiter.Epoch
	// Lease returns an error while the node cannot be sure of being a member. It
	// keeps stale results from callers, though only the epochs keep them from commits.
	Lease func() error
	// Links counts the transactions at its objects.
	Links atomic.Int64

	over atomic.Bool
}

// End is final. It must come before the partition's epoch is given up.
func (t *Ownership) End() { t.over.Store(true) }

// Over reports whether the ownership has ended.
func (t *Ownership) Over() bool { return t != nil && t.over.Load() }

// AppendEpochs appends the epochs that a write under this ownership must check.
func (t *Ownership) AppendEpochs(to []arbiter.Epoch) []arbiter.Epoch {
	if t == nil {
		return to
	}
	return append(to, t.Epochs[:]...)
}
