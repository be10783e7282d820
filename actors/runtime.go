package actors

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/commute/commute/coordinator"
	"github.com/commute/commute/internal/settings"
	"github.com/commute/commute/journal"
)

// Tx is a transaction. Its methods are Commit, Rollback, Nested, OnCommit and
// ID: see [coordinator.Tx].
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
	// ErrTooLarge means that a size limit was passed.
	ErrTooLarge = coordinator.ErrTooLarge
	// ErrOutcomeUnknown means that a commit may or may not be in the journal.
	// Every other error from a commit means that it is not.
	ErrOutcomeUnknown = journal.ErrOutcomeUnknown
)

// Runtime runs transactions on the objects of one journal. It is safe for
// concurrent use.
type Runtime struct {
	settings    *settings.Settings
	ownsSystem  bool
	journal     journal.Journal
	coordinator *coordinator.Coordinator
	host        *host
	keys        keyKind
	stopChores  context.CancelFunc
	chores      sync.WaitGroup
	closing     sync.Once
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
	keys := defineKeys()
	s.Kinds[keys.def.Name] = keys.def
	j, err := where.Open(ctx, journal.Options{Logger: s.Logger})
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

	rt := &Runtime{settings: s, ownsSystem: s.System == nil, journal: j, keys: keys}
	if rt.ownsSystem {
		s.System = actor.NewActorSystem(
			actor.WithLoggerFactory(func(*actor.ActorSystem) *slog.Logger { return s.Logger }),
			actor.WithDeadLetterThrottleInterval(time.Millisecond))
	}
	rt.host = newHost(s, j)
	rt.coordinator = coordinator.New(coordinator.Config{
		System: s.System, Journal: j, Logger: s.Logger, Kinds: s.Kinds,
		WaitLimit: s.WaitLimit, Limits: s.Limits, Link: rt.host.link,
	})
	rt.host.start(rt.coordinator)
	ctx, rt.stopChores = context.WithCancel(context.Background())
	rt.chores.Go(func() { rt.sweepKeys(ctx) })
	return rt, nil
}

// Run runs fn in a transaction. It commits if fn returns nil, and rolls back if
// fn returns an error or panics.
//
// After a deadlock it runs fn again, until ctx ends. So fn should leave effects
// outside the runtime to [coordinator.Tx.OnCommit].
func (rt *Runtime) Run(ctx context.Context, fn func(*Tx) error) error {
	return rt.coordinator.Run(ctx, fn)
}

// Begin starts a transaction, which the caller must commit or roll back. If ctx
// ends first, it is rolled back.
func (rt *Runtime) Begin(ctx context.Context) (*Tx, error) {
	return rt.coordinator.Begin(ctx)
}

// Close rolls back the open transactions, waits for the commits under way, and
// closes the journal. It leaves no goroutine. A second call returns nil.
func (rt *Runtime) Close() (err error) {
	rt.closing.Do(func() {
		rt.stopChores()
		rt.coordinator.Drain()
		rt.chores.Wait()
		rt.host.stop()
		rt.coordinator.Stop()
		if rt.ownsSystem {
			rt.settings.System.Shutdown()
		}
		err = rt.journal.Close()
	})
	return err
}
