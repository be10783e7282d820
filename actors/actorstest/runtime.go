package actorstest

import (
	"context"
	"errors"
	"slices"
	"sync"
	"testing"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/internal/engine/control"
	"github.com/commute/commute/internal/engine/settings"
	"github.com/commute/commute/journal"
)

// Runtime is one test's runtime, on a store in memory.
type Runtime struct {
	// Runtime is what the code under test takes. Reopen replaces it.
	*actors.Runtime

	t       testing.TB
	options []actors.Option
	store   journal.Store
	power   *power
	probe   *probe
}

// Open opens a runtime on an empty store, or ends the test. Call it on the test's
// own goroutine.
//
// When the test ends the runtime is closed, and the test fails if it left open a
// transaction from Begin, or if a goroutine that it started since is still there.
// Functions given to t.Cleanup after Open run before those checks.
func Open(t testing.TB, options ...actors.Option) *Runtime {
	t.Helper()
	watchGoroutines(t)
	rt := &Runtime{t: t, options: slices.Clone(options), store: journal.Memory()}
	rt.open()
	t.Cleanup(func() {
		t.Helper()
		rt.finish()
	})
	return rt
}

func (rt *Runtime) open() {
	rt.t.Helper()
	power, probe := &power{store: rt.store}, &probe{test: rt.t.Context()}
	opened, err := actors.Open(context.Background(), power, append(rt.options, func(s *settings.Settings) error {
		s.Decorate = control.Decorator[actors.Tx](probe.wrap)
		return nil
	})...)
	if err != nil {
		rt.t.Fatalf("actorstest: %v", err)
	}
	rt.Runtime, rt.power, rt.probe = opened, power, probe
}

func (rt *Runtime) finish() {
	rt.t.Helper()
	for _, b := range rt.probe.leftOpen() {
		rt.t.Errorf("actorstest: transaction %v was left open. It began at:\n%s", b.tx.ID(), b.where())
	}
	rt.close()
}

func (rt *Runtime) close() {
	rt.t.Helper()
	if err := rt.Close(); err != nil {
		rt.t.Errorf("actorstest: closing the runtime: %v", err)
	}
}

// Crash stops the runtime as a power cut would. From this call on, nothing
// reaches the store: no commit, rollback or checkpoint. Commits that returned nil
// stay. Open transactions are lost, and do not fail the test.
//
// It may be called from any goroutine, and inside a transaction or a hook.
func (rt *Runtime) Crash() {
	rt.t.Helper()
	rt.power.cut()
	rt.close()
}

// Reopen replaces the embedded runtime by a new one, with the same store and
// options. Unless Crash came first, it closes the old one in good order, and a
// transaction that is open fails the test. No other goroutine may be using rt.
func (rt *Runtime) Reopen() {
	rt.t.Helper()
	rt.finish()
	rt.open()
}

// power is a store for one opening, whose writes can be cut off.
type power struct {
	journal.Journal
	store journal.Store

	mu  sync.Mutex
	off bool
}

func (p *power) Open(ctx context.Context, options journal.Options) (_ journal.Journal, err error) {
	if p.Journal, err = p.store.Open(ctx, options); err != nil {
		return nil, err
	}
	return p, nil
}

func (p *power) Write(ctx context.Context, writes []journal.Write) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.off {
		return errors.New("actorstest: the runtime has crashed")
	}
	return p.Journal.Write(ctx, writes)
}

func (p *power) cut() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.off = true
}
