package coordinator

import (
	"context"
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/google/uuid"

	"github.com/commute/commute/internal/engine/control"
	"github.com/commute/commute/internal/engine/mailbox"
	"github.com/commute/commute/internal/engine/message"
	"github.com/commute/commute/internal/observe"
)

// coordinator is the actor. Its contract is on [control.Coordinator].
type coordinator struct {
	config control.Config
	box    mailbox.Mailbox
	tasks  sync.WaitGroup

	waits      waits
	history    observe.History // under waits.mu
	hard, soft detector
	breaking   sync.Mutex // so that the two cannot each take a victim where one would do

	mu          sync.Mutex
	open        []*txn
	lastStarted int64
	shutdown    error // why no transaction may begin
	ending      sync.WaitGroup
	draining    chan struct{}

	// durable is the newest commit that is known to be in the journal.
	durable atomic.Uint64

	commits committer // belongs to the actor
}

// Start starts the coordinator of a runtime. Only package actors can call it,
// since its argument is of an internal type.
func Start(config control.Config) control.Coordinator[Tx] {
	c := &coordinator{config: config, draining: make(chan struct{})}
	c.config.Telemetry.Start()
	c.commits.start(c)
	c.waits.changed, c.waits.going = make(chan struct{}, 1), map[*message.Wait]struct{}{}
	c.startDetectors()
	mailbox.NewSpawner(config.System, "commute-coordinator", &c.tasks).Start(&c.box, (*receiver)(c))
	return c
}

// The messages that a transaction sends are itself, which saves allocating them.
type (
	commitRequest txn
	rejectRequest txn
)

type receiver coordinator

func (r *receiver) Receive(ctx actor.Context) {
	c := (*coordinator)(r)
	switch m := ctx.Message().(type) {
	case *commitRequest:
		c.commits.commit((*txn)(m))
	case *rejectRequest:
		c.reject((*txn)(m))
	case *storeRequest:
		c.commits.store(m)
	case *batch:
		c.commits.written(m)
	}
}

// reject has each object undo the transaction, which ends with the last answer.
func (c *coordinator) reject(t *txn) {
	t.id.Ended.Store(true)
	t.undoing.Store(1)
	for _, p := range t.participants {
		if p.link != nil {
			t.undoing.Add(1)
			p.link.Reject(&c.box)
		}
	}
	t.Rejected()
}

func (c *coordinator) Begin(ctx context.Context) (*Tx, error) {
	t, err := c.begin(ctx, 0, 0, false)
	if err != nil {
		return nil, err
	}
	return &t.top, nil
}

// begin starts an attempt with that start timestamp, or with a new one for zero.
// Run counts its attempts from one, and Begin gives zero.
func (c *coordinator) begin(ctx context.Context, started int64, attempt int, readOnly bool) (*txn, error) {
	if err := contextError(ctx); err != nil {
		return nil, err
	}
	t := newTxn(ctx, c)
	t.id.ID, t.id.Started, t.readOnly = newID(), started, readOnly
	t.began, t.attempt, t.top.managed = time.Now(), max(attempt, 1), attempt > 0
	if c.config.Telemetry != nil {
		t.watch = c.config.Telemetry.Begin(ctx, &t.id, t.attempt, readOnly)
	}

	c.mu.Lock()
	if err := c.shutdown; err != nil {
		c.mu.Unlock()
		t.cause = err
		t.report()
		return nil, err
	}
	if started == 0 {
		c.lastStarted = max(c.lastStarted+1, t.began.UnixNano())
		t.id.Started = c.lastStarted
	}
	t.slot = len(c.open)
	c.open = append(c.open, t)
	c.ending.Add(1)
	c.mu.Unlock()

	if ctx.Done() != nil {
		t.mu.Lock()
		if t.phase == open {
			t.unwatch = context.AfterFunc(ctx, t.expire)
		}
		t.mu.Unlock()
	}
	return t, nil
}

// newID is uuid.New from the runtime's ChaCha8 generator, which takes no lock.
func newID() (id uuid.UUID) {
	binary.LittleEndian.PutUint64(id[:8], rand.Uint64())
	binary.LittleEndian.PutUint64(id[8:], rand.Uint64())
	id[6], id[8] = id[6]&0x0f|0x40, id[8]&0x3f|0x80
	return id
}

func (c *coordinator) forget(t *txn) {
	c.mu.Lock()
	last := len(c.open) - 1
	c.open[t.slot], c.open[last].slot = c.open[last], t.slot
	c.open[last] = nil
	c.open = c.open[:last]
	c.mu.Unlock()
	c.ending.Done()
}

// shutDown lets no more transactions begin, and rejects those that are open.
func (c *coordinator) shutDown(why error) {
	c.mu.Lock()
	if !errors.Is(c.shutdown, ErrClosed) {
		c.shutdown = why
	}
	// All are doomed before any is undone, or a waiter could get its answer.
	var idle []*txn
	for _, t := range c.open {
		if t.doom(why) {
			idle = append(idle, t)
		}
	}
	c.mu.Unlock()
	for _, t := range idle {
		c.box.Post((*rejectRequest)(t))
	}
}

func (c *coordinator) Drain() {
	c.shutDown(ErrClosed)
	close(c.draining)
	c.ending.Wait()
}

func (c *coordinator) Stop() {
	c.commits.stop()
	c.box.Stop()
	c.tasks.Wait()
	c.config.Telemetry.Stop()
}
