package node_test

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/internal/cluster/node"
	"github.com/commute/commute/internal/cluster/transport"
	"github.com/commute/commute/internal/engine/settings"
	"github.com/commute/commute/internal/storage/arbiter"
	"github.com/commute/commute/internal/testing/lossy"
	"github.com/commute/commute/internal/testing/pgtest"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/journal/postgres"
	"github.com/commute/commute/objects"
	"github.com/commute/commute/protocol"
)

func TestMain(m *testing.M) {
	// The tests mostly wait for timers, so more of them can overlap than there are cores.
	_ = flag.Set("test.parallel", "5") // the flag exists
	pgtest.Main(m)
}

// longEnough bounds every wait, so that a hang is a failure.
const longEnough = time.Minute

var (
	accounts = objects.Accounts("account")
	jobs     = objects.WorkQueues[int]("job")

	tallies, add, sum = defineTally()
)

// fatal is the addend at which a tally panics, with its work half done.
const fatal = 13

func defineTally() (protocol.Kind[int64], *protocol.Op[int64, int64, protocol.None], *protocol.Op[int64, protocol.None, int64]) {
	t := protocol.NewType[int64]("tally")
	add := protocol.Define(t, "add", func(s *int64, n int64) protocol.None {
		if *s += n; n == fatal {
			panic("unlucky")
		}
		return protocol.None{}
	}).Short()
	add.Inverse(func(n int64, _ protocol.None) protocol.Call { return add.With(-n) })
	protocol.Commute(add, add)
	sum := protocol.Define(t, "sum", func(s *int64, _ protocol.None) int64 { return *s }).ReadOnly()
	return t.Kind("tally"), add, sum
}

// rig is a cluster within one process. Its fields apply to the nodes that join next.
type rig struct {
	testing.TB
	ctx     context.Context
	url     string
	lossy   *lossy.Link
	config  node.Config
	options []actors.Option
	blind   bool // writes check no epoch
	stumble bool // the first renewal fails
}

func newRig(t testing.TB) *rig {
	if t, ok := t.(*testing.T); ok {
		t.Parallel()
	}
	r := &rig{TB: t, url: pgtest.URL(t), lossy: lossy.New(1), options: []actors.Option{actors.WithKinds(accounts, jobs, tallies)}}
	r.config = node.Config{Network: transport.Config{Medium: r.lossy, Timeout: longEnough}}
	r.ctx = t.Context()
	if _, fuzzing := t.(*testing.F); !fuzzing {
		ctx, cancel := context.WithTimeout(r.ctx, 2*longEnough)
		r.ctx = ctx
		t.Cleanup(cancel)
	}
	return r
}

// member is a node, and the [arbiter.Journal] through which a test mistreats it.
// The arbiter gets a lease that never runs out, so a slow machine fences nobody.
type member struct {
	arbiter.Journal
	rt    *actors.Runtime
	node  settings.Node
	local settings.Local

	blind          bool
	address        atomic.Value
	epoch          atomic.Uint64
	writes, fenced atomic.Int64
	dead           atomic.Bool

	mu      sync.Mutex // held during a renewal
	frozen  *arbiter.View
	stumble bool
}

type memberStore struct {
	journal.Store
	m *member
}

func (s memberStore) OpenShared(ctx context.Context, options journal.Options) (_ arbiter.Journal, err error) {
	s.m.Journal, err = s.Store.(arbiter.Store).OpenShared(ctx, options)
	return s.m, err
}

var errDead = errors.New("the node is dead")

func (m *member) Join(ctx context.Context, me arbiter.Member, _ time.Duration) (arbiter.Epoch, error) {
	epoch, err := m.Journal.Join(ctx, me, time.Hour)
	m.address.Store(me.Address)
	m.epoch.Store(uint64(epoch))
	return epoch, err
}

func (m *member) Renew(ctx context.Context, epoch arbiter.Epoch, _ time.Duration) (arbiter.View, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	switch {
	case m.dead.Load():
		return arbiter.View{}, errDead
	case m.stumble:
		m.stumble = false
		return arbiter.View{}, context.DeadlineExceeded
	case m.frozen != nil:
		return arbiter.View{Members: slices.Clone(m.frozen.Members), Owners: m.frozen.Owners}, nil
	}
	return m.Journal.Renew(ctx, epoch, time.Hour)
}

func (m *member) End(ctx context.Context, epochs ...arbiter.Epoch) error {
	if m.dead.Load() {
		return errDead
	}
	return m.Journal.End(ctx, epochs...)
}

func (m *member) WriteFenced(ctx context.Context, writes []journal.Write, epochs [][]arbiter.Epoch) ([]int, error) {
	if m.dead.Load() {
		return nil, errDead
	}
	if m.blind {
		epochs = make([][]arbiter.Epoch, len(writes))
	}
	refused, err := m.Journal.WriteFenced(ctx, writes, epochs)
	m.writes.Add(int64(len(writes)))
	m.fenced.Add(int64(len(refused)))
	if m.dead.Load() {
		return nil, fmt.Errorf("%w: %w", journal.ErrOutcomeUnknown, errDead)
	}
	return refused, err
}

func (m *member) self() arbiter.Epoch { return arbiter.Epoch(m.epoch.Load()) }

func (m *member) owns(kind, id string) bool { return m.node.Owns(journal.Object{Kind: kind, ID: id}) }

// thaw lets a node that was deceived learn the truth.
func (m *member) thaw() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.frozen = nil
}

func (r *rig) open() (*member, error) {
	m, config := &member{blind: r.blind, stumble: r.stumble}, r.config
	join := func(s *settings.Settings) error {
		s.Join = func(ctx context.Context, local settings.Local) (_ settings.Node, err error) {
			m.local = local
			m.node, err = node.Join(ctx, local, config)
			return m.node, err
		}
		return nil
	}
	var err error
	if m.rt, err = actors.Open(r.ctx, memberStore{postgres.URL(r.url), m}, append(slices.Clip(r.options), join)...); err == nil {
		r.Cleanup(func() { r.ok(m.rt.Close()) })
	}
	return m, err
}

func (r *rig) join() *member {
	r.Helper()
	m, err := r.open()
	r.ok(err)
	return m
}

// alone opens the store with no cluster.
func (r *rig) alone() *actors.Runtime {
	r.Helper()
	rt, err := actors.Open(r.ctx, postgres.URL(r.url), r.options...)
	r.ok(err)
	r.Cleanup(func() { r.ok(rt.Close()) })
	return rt
}

func (r *rig) cut(a, b *member, cut bool) {
	r.lossy.Cut(a.address.Load().(string), b.address.Load().(string), cut)
}

// deceive fences a node, which goes on believing in its lease until it thaws.
func (r *rig) deceive(m *member) {
	r.Helper()
	m.mu.Lock()
	defer m.mu.Unlock()
	view, err := m.Journal.Renew(r.ctx, m.self(), time.Hour)
	r.ok(err)
	m.frozen = &view
	r.ok(m.Journal.End(r.ctx, m.self()))
}

// kill cuts a node off from the others and the arbiter, and lets its lease run out.
func (r *rig) kill(m *member, others ...*member) {
	r.Helper()
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, other := range others {
		r.cut(m, other, true)
	}
	m.dead.Store(true)
	_, err := m.Journal.Renew(r.ctx, m.self(), 100*time.Millisecond)
	r.ok(err)
}

// idAt returns the id of an object that m owns.
func (r *rig) idAt(m *member, kind string) (id string) {
	r.Helper()
	i := 0
	r.until("the node owns an object", func() bool {
		i++
		id = fmt.Sprint("object-", i)
		return m.owns(kind, id)
	})
	return id
}

func (r *rig) accountAt(m *member) objects.Account { return accounts.Ref(r.idAt(m, "account")) }

func (r *rig) until(what string, happened func() bool) {
	r.Helper()
	for start := time.Now(); !happened(); time.Sleep(2 * time.Millisecond) {
		if time.Since(start) > longEnough {
			r.Fatal("waited in vain until", what)
		}
	}
}

func (r *rig) untilWaits(at *member, n int) {
	r.Helper()
	r.until(fmt.Sprint(n, " operations wait"), func() bool { return len(at.local.Coordinator.Waits()) == n })
}

func (r *rig) ok(err error) {
	r.Helper()
	r.is(err, nil)
}

// is checks that err wraps want, and mentions each of the words.
func (r *rig) is(err, want error, words ...string) {
	r.Helper()
	if !errors.Is(err, want) {
		r.Fatalf("got error %v, want %v", err, want)
	}
	r.says(err, words...)
}

func (r *rig) says(err error, words ...string) {
	r.Helper()
	for _, word := range words {
		if err == nil || !strings.Contains(err.Error(), word) {
			r.Fatalf("got error %v, want one that says %q", err, word)
		}
	}
}

func (r *rig) begin(m *member) *actors.Tx {
	r.Helper()
	tx, err := m.rt.Begin(r.ctx)
	r.ok(err)
	return tx
}

func deposit(amount int64, to ...objects.Account) func(*actors.Tx) error {
	return func(tx *actors.Tx) error {
		for _, a := range to {
			if err := a.Deposit(tx, amount); err != nil {
				return err
			}
		}
		return nil
	}
}

// outage reports whether a failure is one that a node may have while it cannot
// reach a peer or the arbiter.
func outage(err error) bool {
	return errors.Is(err, node.ErrUnreachable) || err != nil && strings.Contains(err.Error(), "lost touch with the database")
}

// run is Run, repeated until an outage is over.
func (r *rig) run(rt *actors.Runtime, fn func(*actors.Tx) error) (err error) {
	r.Helper()
	r.until("service resumes", func() bool { err = rt.Run(r.ctx, fn); return !outage(err) })
	return err
}

func (r *rig) reads(rt *actors.Runtime, want int64, read func(protocol.Tx) (int64, error)) {
	r.Helper()
	var got int64
	r.ok(r.run(rt, func(tx *actors.Tx) (err error) { got, err = read(tx); return err }))
	if got != want {
		r.Fatalf("read %d, want %d", got, want)
	}
}

func sumOf(ref protocol.Ref[int64]) func(protocol.Tx) (int64, error) {
	return func(tx protocol.Tx) (int64, error) { return sum.Do(tx, ref, protocol.None{}) }
}

func errOf[T any](_ T, err error) error { return err }

func start(call func() error) <-chan error {
	done := make(chan error, 1)
	go func() { done <- call() }()
	return done
}
