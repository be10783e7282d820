package actors

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/commute/commute/coordinator"
	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/internal/engine/control"
	"github.com/commute/commute/internal/engine/host"
	"github.com/commute/commute/internal/engine/message"
	"github.com/commute/commute/internal/engine/settings"
	"github.com/commute/commute/internal/engine/views"
	"github.com/commute/commute/internal/observe"
	"github.com/commute/commute/internal/storage/arbiter"
	"github.com/commute/commute/journal"
)

// Tx is a transaction. Pass it to the methods of objects.
//
// Its own methods are documented with the type that it is an alias of, so ask for
// "go doc coordinator Tx.OnCommit", or follow these links:
//
//   - [coordinator.Tx.OnCommit] adds a function that runs once the commit is durable.
//   - [coordinator.Tx.Nested] runs a child transaction, which can fail alone.
//   - [coordinator.Tx.Commit] and [coordinator.Tx.Rollback] end one from [Runtime.Begin].
//   - [coordinator.Tx.IDs] lists a kind's objects, in a view.
//   - [coordinator.Tx.ID] names it, as errors and the journal do.
type Tx = coordinator.Tx

// The errors of a transaction, for [errors.Is].
var (
	// ErrDeadlock means that the transaction was the youngest in a cycle of
	// waits, and was rolled back. Run tries again.
	ErrDeadlock = coordinator.ErrDeadlock
	// ErrWaitLimit means that an operation waited too long for another
	// transaction, and its own was rolled back.
	ErrWaitLimit = coordinator.ErrWaitLimit
	// ErrTxDone means that the transaction has been committed or rolled back.
	ErrTxDone = coordinator.ErrTxDone
	// ErrClosed means that the runtime has been closed.
	ErrClosed = coordinator.ErrClosed
	// ErrInterrupted means that the transaction was rolled back because an object
	// moved to another node, or a node or a link was lost. Run tries again.
	ErrInterrupted = coordinator.ErrInterrupted
	// ErrReadOnly means that a view was asked to change something. The view can go on.
	ErrReadOnly = coordinator.ErrReadOnly
	// ErrViewExpired means that a view was open for so many writes that more was kept
	// for it than [WithViewBytes] allows. A new view can succeed.
	ErrViewExpired = coordinator.ErrViewExpired
	// ErrTooLarge means that a size limit was passed.
	ErrTooLarge = coordinator.ErrTooLarge
	// ErrOutcomeUnknown means that a commit may or may not be in the journal.
	// Every other error from a commit means that it is not.
	ErrOutcomeUnknown = journal.ErrOutcomeUnknown
)

// Runtime runs transactions on the objects of one journal. It is safe for
// concurrent use.
type Runtime struct {
	settings       *settings.Settings
	ownsSystem     bool
	journal        journal.Journal
	coordinator    control.Coordinator[Tx]
	host           *host.Host
	views          *views.Store
	node           settings.Node // nil outside a cluster
	keys           keyKind
	stopBackground context.CancelFunc
	background     sync.WaitGroup
	tasks          tasks
	scans          scans
	closing        sync.Once
}

// Open starts a runtime on a store: journal.Memory, disk.Dir or postgres.URL.
// ctx covers the opening only.
func Open(ctx context.Context, where journal.Store, options ...Option) (*Runtime, error) {
	if where == nil {
		return nil, errors.New("commute: Open needs a store, such as journal.Memory() or disk.Dir(path)")
	}
	s := settings.Default()
	for _, option := range options {
		if option == nil {
			return nil, errors.New("commute: Open was given a nil option")
		}
		if err := option(s); err != nil {
			return nil, err
		}
	}
	telemetry, err := observe.NewTelemetry(s.Tracers, s.Meters)
	if err != nil {
		return nil, err
	}
	keys := defineKeys()
	s.Kinds[keys.def.Name] = keys.def
	j, shared, err := openJournal(ctx, where, s)
	if err != nil {
		return nil, err
	}
	types := map[string]string{}
	for name, kind := range s.Kinds {
		types[name] = kind.Type.Name
	}
	if err := j.Declare(ctx, types); err != nil {
		return nil, errors.Join(err, j.Close())
	}
	for _, kind := range consumerKinds().all { // Consume declares them
		s.Kinds[kind.Name] = kind
	}

	rt := &Runtime{settings: s, ownsSystem: s.System == nil, journal: j, keys: keys}
	if rt.ownsSystem {
		s.System = actor.NewActorSystem(
			actor.WithLoggerFactory(func(*actor.ActorSystem) *slog.Logger { return s.Logger }),
			actor.WithDeadLetterThrottleInterval(time.Millisecond))
	}
	rt.views = views.New(views.Limits{IdleTime: s.IdleTime, MaxObjects: s.MaxObjects, IdleBytes: s.IdleBytes, ViewBytes: s.ViewBytes}, j, shared)
	rt.host = host.New(s, j, rt.views)
	rt.coordinator = coordinator.Start(control.Config{
		System: s.System, Journal: j, Arbiter: shared, Logger: s.Logger, Kinds: s.Kinds,
		WaitLimit: s.WaitLimit, Limits: s.Limits, Link: rt.link, Telemetry: telemetry, Views: rt.views,
	})
	rt.host.Start(rt.coordinator)
	if decorate, ok := s.Decorate.(control.Decorator[Tx]); ok {
		rt.coordinator = decorate(rt.coordinator)
	}
	var background context.Context
	background, rt.stopBackground = context.WithCancel(context.Background())
	if s.Join != nil {
		local := settings.Local{Settings: s, Journal: shared, Coordinator: rt.coordinator, Link: rt.host.Link, Retire: rt.host.Retire}
		if rt.node, err = s.Join(ctx, local); err != nil {
			return nil, errors.Join(err, rt.Close())
		}
	}
	rt.background.Go(func() { rt.sweepKeys(background) })
	return rt, nil
}

// openJournal returns the journal a second time, as the arbiter, for a cluster.
func openJournal(ctx context.Context, where journal.Store, s *settings.Settings) (journal.Journal, arbiter.Journal, error) {
	options := journal.Options{Logger: s.Logger}
	if s.Join == nil {
		j, err := where.Open(ctx, options)
		return j, nil, err
	}
	store, ok := where.(arbiter.Store)
	if !ok {
		return nil, nil, errors.New("commute: a cluster needs a store that its nodes can share: use postgres.URL")
	}
	j, err := store.OpenShared(ctx, options)
	return j, j, err
}

func (rt *Runtime) link(kind *adt.Kind, id string, caller message.Caller) message.Link {
	if rt.node != nil {
		return rt.node.Link(kind, id, caller)
	}
	return rt.host.Link(nil, kind, id, caller)
}

// Run runs fn in a transaction. It commits if fn returns nil, and rolls back if
// fn returns an error or panics.
//
// After a deadlock or [ErrInterrupted] it runs fn again, until ctx ends. So fn
// should leave effects outside the runtime to [coordinator.Tx.OnCommit]. An attempt
// that follows a deadlock starts when the winner has ended, and queues at its
// first read for what the last attempt went on to change.
func (rt *Runtime) Run(ctx context.Context, fn func(*Tx) error) error {
	return rt.coordinator.Run(ctx, fn)
}

// View runs fn on a snapshot: all objects as they stood after one durable commit, no
// earlier than any that had returned when View was called. It returns fn's error.
//
// A view waits for no transaction, and none waits for it. The same code reads in a
// view as under Run, and a call that could change something gives [ErrReadOnly].
// fn runs once, unless a node of a cluster loses its connection to the database.
func (rt *Runtime) View(ctx context.Context, fn func(*Tx) error) error {
	return rt.coordinator.View(ctx, fn)
}

// Begin starts a transaction, which the caller must commit or roll back. If ctx
// ends first, it is rolled back.
func (rt *Runtime) Begin(ctx context.Context) (*Tx, error) {
	return rt.coordinator.Begin(ctx)
}

// Close rolls back the open transactions, waits for the commits under way, and
// closes the journal. It gives up on a PostgreSQL that stalls for two seconds. It
// leaves no goroutine. A second call returns nil.
func (rt *Runtime) Close() (err error) {
	defer rt.tasks.stop() // outside the Once, which a task may be waiting for
	rt.closing.Do(func() {
		if j, ok := rt.journal.(arbiter.Remote); ok {
			j.Closing()
		}
		rt.stopBackground()
		rt.coordinator.Drain()
		rt.background.Wait()
		rt.scans.stop()
		if rt.node != nil {
			rt.node.Leave()
		}
		rt.host.Stop()
		rt.coordinator.Stop()
		rt.views.Stop()
		if rt.ownsSystem {
			rt.settings.System.Shutdown()
		}
		err = rt.journal.Close()
	})
	return err
}
