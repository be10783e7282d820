package settings

import (
	"context"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/internal/arbiter"
	"github.com/commute/commute/internal/control"
	"github.com/commute/commute/internal/message"
	"github.com/commute/commute/journal"
)

// Join makes a runtime one node of a cluster. It is a function so that a program
// with no cluster links none of its code.
type Join func(context.Context, Site) (Node, error)

// Site is a runtime, as its node sees it.
type Site struct {
	*Settings
	Journal     arbiter.Journal
	Coordinator control.ForWatchers
	// Link connects a transaction to an object of this runtime.
	Link func(term *message.Term, kind *adt.Kind, id string, caller message.Caller) message.Link
	// Retire sends away the objects whose terms are over.
	Retire func()
}

// Node is a runtime's place in a cluster.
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
