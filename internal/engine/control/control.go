// Package control is how the rest of a runtime starts and drives its
// coordinator. It is apart so that none of this is in package coordinator's API.
package control

import (
	"context"
	"log/slog"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/internal/engine/message"
	"github.com/commute/commute/internal/engine/views"
	"github.com/commute/commute/internal/observe"
	"github.com/commute/commute/internal/storage/arbiter"
	"github.com/commute/commute/journal"
)

// Config is what a coordinator works with.
type Config struct {
	System    *actor.ActorSystem
	Journal   journal.Journal
	Arbiter   arbiter.Journal // the same journal, in a cluster
	Logger    *slog.Logger
	Kinds     map[string]*adt.Kind
	WaitLimit time.Duration
	Limits    message.Limits
	Telemetry *observe.Telemetry // nil if there is no provider
	Views     *views.Store
	// Link connects a transaction to an object.
	Link func(kind *adt.Kind, id string, caller message.Caller) message.Link
}

// Coordinator is the actor that decides every commit and reject of a runtime.
// Tx is package coordinator's, which imports this one.
type Coordinator[Tx any] interface {
	ForObjects
	ForWatchers
	// Run runs fn in a transaction, again and again while a deadlock or a change
	// in the cluster rejects it.
	Run(ctx context.Context, fn func(*Tx) error) error
	// View runs fn on a snapshot, and again only if a cluster loses that.
	View(ctx context.Context, fn func(*Tx) error) error
	// RunDeferred runs a transaction's deferred operations now, as its commit would.
	RunDeferred(*Tx) error
	// Begin starts a transaction, which is rolled back if ctx ends first.
	Begin(ctx context.Context) (*Tx, error)
	// Drain refuses new transactions, rejects the open ones, and waits for them and
	// for the commits under way. Checkpoints can still be stored.
	Drain()
	// Stop ends the actor. It follows Drain, and the last Store.
	Stop()
}

// A Decorator wraps the coordinator that a runtime calls.
type Decorator[Tx any] func(Coordinator[Tx]) Coordinator[Tx]

// ForObjects is the coordinator as the objects' actors see it.
type ForObjects interface {
	// WaitBegan and WaitEnded keep the list of waits.
	WaitBegan(*message.Wait)
	WaitEnded(*message.Wait)
	// BlockersToNote is how many of a wait's first blockers are of use.
	BlockersToNote() int
	// Suspect asks for a search for deadlocks, starting at an object's waits.
	Suspect(message.Queue)
	// Store writes to the journal behind the commits that are already in a batch, and
	// waits until that is durable. An empty write only waits for those, and has its
	// epochs checked. If ctx ends first, the write goes on.
	Store(ctx context.Context, write journal.Write, epochs ...arbiter.Epoch) error
	// Durable reports whether a commit that this runtime numbered so is known to be in the journal.
	Durable(seq uint64) bool
	// WaitAborted notes that an object has ended a wait with that cause. Only the object
	// knows, since AbortWait can come too late, or twice.
	WaitAborted(cause error)
	// Deduced notes that an operation was answered without being executed.
	Deduced(kind, op string)
}

// ForWatchers is the coordinator as those see it who only look.
type ForWatchers interface {
	// Waits returns the waits at this runtime's objects, in no order.
	Waits() []*message.Wait
	// WaitsChanged tells one listener that the waits, or their blockers, may have changed.
	WaitsChanged() <-chan struct{}
	// Snapshot describes what is going on, in bounded space.
	Snapshot() observe.Snapshot
}
