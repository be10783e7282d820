package message

import (
	"fmt"
	"sync/atomic"

	"github.com/commute/commute/internal/storage/arbiter"
)

// ErrMoved is the error of an object whose ownership is over.
var ErrMoved = fmt.Errorf("%w: its node no longer owns it", ErrInterrupted)

// Ownership is a node's ownership of one partition, under one epoch. An object's
// actor belongs to one ownership for life. Outside a cluster, the ownership is nil.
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
