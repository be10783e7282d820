package settings

import (
	"context"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/internal/engine/control"
	"github.com/commute/commute/internal/engine/message"
	"github.com/commute/commute/internal/storage/arbiter"
	"github.com/commute/commute/journal"
)

// Join makes a runtime one node of a cluster. It is a function so that a program
// with no cluster links none of its code.
type Join func(context.Context, Local) (Node, error)

// Local is a runtime, as its node sees it.
type Local struct {
	*Settings
	Journal     arbiter.Journal
	Coordinator control.ForWatchers
	// Link connects a transaction to an object of this runtime.
	Link func(ownership *message.Ownership, kind *adt.Kind, id string, caller message.Caller) message.Link
	// Retire passivates the objects that the node no longer owns.
	Retire func()
}

// Node is a runtime's membership of a cluster.
type Node interface {
	// Link connects a transaction to an object, wherever it is.
	Link(kind *adt.Kind, id string, caller message.Caller) message.Link
	// Owns reports whether the object is this node's, for now.
	Owns(journal.Object) bool
	// Address is where the other nodes reach this one.
	Address() string
	// Leave gives up the node's share, and ends other nodes' transactions here.
	// The runtime's own have ended.
	Leave()
}
