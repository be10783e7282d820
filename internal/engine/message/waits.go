package message

import (
	"time"

	"github.com/commute/commute/internal/monitor/deadlock"
	"github.com/commute/commute/journal"
)

// Wait is one request's wait for other transactions. It does not change.
type Wait struct {
	Waiter *Tx
	Object journal.Object
	Op     string
	Number int // of the request
	Since  time.Time
	// Holding says that the waiter may hold something, here or elsewhere. If not,
	// only those behind it in the queue can wait for it.
	Holding bool
	// Arrival says that it waits for an item. One may have come that an open transaction
	// keeps from it, since only the first consumers in a line are told. So a consumer that is
	// Holding has such a wait, through which a deadlock detector has it look again.
	Arrival bool
	// First has some of those that were in its way when it began.
	First []Blocker
	Queue Queue
}

// Blocker is a transaction that is waited for, and its operation that is in the way.
type Blocker struct {
	Tx *Tx
	Op string
}

// Vertex is a transaction in the waits-for graph, with the wait that it had when
// an object looked. That is nil unless it waited at one of this node's objects.
type Vertex struct {
	Tx   *Tx
	Wait *Wait
}

// Queue is the waits at one object. Its methods go through the object's mailbox,
// so no actor may call them. They ignore a wait that has ended.
type Queue interface {
	// Roots returns the object's holders that are waiting at this node.
	Roots() []Vertex
	// Edges returns whom some of its waits are for, among those that wait at this
	// node: by hard edges, or with soft by all.
	Edges(waits []*Wait, soft bool) []*deadlock.Waiter[Vertex]
	// Graph returns the object's whole part of the waits-for graph.
	Graph() []*deadlock.Waiter[Vertex]
	// Blockers returns the open transactions that w waits for now, oldest first.
	Blockers(w *Wait) []Blocker
	// AbortWait ends a wait, and aborts its transaction.
	AbortWait(w *Wait, cause error)
	// Promote lets a waiter pass those ahead of it that can still give way.
	Promote(w *Wait)
}
