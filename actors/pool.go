package actors

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"time"

	"github.com/google/uuid"

	"github.com/commute/commute/internal/storage/arbiter"
	"github.com/commute/commute/journal"
)

// pool is one call of Consume. It follows the leader/followers pattern.
//
// Each feed has one leader: a transaction that waits for an item. When it gets one it
// becomes a worker, and a new leader starts. So an idle pool has one waiter for each
// feed, however many workers it may have.
//
// The invariant is that a transaction has an item only while it has a slot. One that kept
// its item while it waited for a slot could be waited for by the very handlers that have
// the slots, and no detector would see that deadlock. But a leader cannot keep a slot
// while it waits for an item either, or a pool of one could not watch two feeds:
//
//	T1 takes a slot, finds the work queue empty, gives the slot back, and waits.
//	T2, the leader of the retries, gets an item and the slot, and runs the handler.
//	T1 gets an item, finds no slot, and rolls back. The next leader waits for the slot.
type pool struct {
	rt     *Runtime
	source feed
	handle func(tx *Tx, raw []byte) error

	workers, maxTries        int
	firstDelay, longestDelay time.Duration

	slots   chan struct{}
	running sync.WaitGroup
	stop    context.CancelCauseFunc

	mu        sync.Mutex
	items     map[itemID]*itemState
	restUntil time.Time // no leader starts before it
}

type itemID struct{ key, raw string }

// itemState is kept while workers have an item or its equals, or it has an aborted try.
type itemState struct {
	workers, commits int
	// aborted is a failure that took its transaction with it, as passing the wait limit
	// does. It is counted when the item is next taken, and dropped if that has committed.
	aborted error
}

// retryKeySeparator comes between the id of an item among the retries and its own key.
const retryKeySeparator = " "

// troublePause is how long a pool rests after an error that is no item's.
const troublePause = 250 * time.Millisecond

func (p *pool) run(parent context.Context) error {
	ctx, stop := context.WithCancelCause(parent)
	defer stop(nil)
	p.slots, p.stop, p.items = make(chan struct{}, p.workers), stop, map[itemID]*itemState{}
	if err := p.prepare(ctx); err != nil {
		return err
	}
	feeds := []feed{p.source}
	if !p.source.ordered && p.source.postpone == nil {
		retries, _ := feedOf(p.source.retries) // it is a sound one
		p.source.postpone = func(tx *Tx, d delivery, until time.Time) error {
			// Items may share a key, and a timer replaces any that has its own.
			d.key = uuid.NewString() + retryKeySeparator + d.key
			return retries.postpone(tx, d, until)
		}
		feeds = append(feeds, retries)
	}
	for _, f := range feeds {
		p.spawn(ctx, func(ctx context.Context) { p.lead(ctx, f) })
	}
	p.running.Wait()
	if err := parent.Err(); err != nil {
		return withCause(parent, err)
	}
	return cmp.Or(context.Cause(ctx), ErrClosed)
}

// prepare rides out a database that is down.
func (p *pool) prepare(ctx context.Context) error {
	for _, remote := p.rt.journal.(arbiter.Remote); ctx.Err() == nil; p.sleep(ctx, 0) {
		err := p.rt.declareConsumerKinds(ctx)
		if err == nil || !remote || errors.Is(err, ErrClosed) || journalLost(err) || unreadable(err) {
			return err
		}
		p.rest(err)
	}
	return withCause(ctx, ctx.Err())
}

// journalLost reports whether the runtime can commit nothing more, and must be reopened.
func journalLost(err error) bool {
	return errors.Is(err, journal.ErrInUse) || errors.Is(err, arbiter.ErrCommitsLost)
}

func unreadable(err error) bool {
	return errors.Is(err, journal.ErrDamaged) || errors.Is(err, journal.ErrIncompatible)
}

// rest holds back the whole pool, since any worker may be the leader by now.
func (p *pool) rest(err error) {
	p.rt.settings.Logger.Warn("commute: a consumer's transaction failed, and it will go on", "source", p.source.object, "error", err)
	p.mu.Lock()
	defer p.mu.Unlock()
	p.restUntil = time.Now().Add(troublePause)
}

// sleep lasts at least so long, and until the pool's rest is over.
func (p *pool) sleep(ctx context.Context, least time.Duration) {
	p.mu.Lock()
	d := max(least, time.Until(p.restUntil))
	p.mu.Unlock()
	if d > 0 {
		select {
		case <-time.After(d):
		case <-ctx.Done():
		}
	}
}

// declareConsumerKinds comes late, so that a journal with no consumer does not list them.
func (rt *Runtime) declareConsumerKinds(ctx context.Context) error {
	types := map[string]string{}
	for _, kind := range consumerKinds().all {
		types[kind.Name] = kind.Type.Name
	}
	done := make(chan error, 1)
	scan := new(journalScan) // Like a scan, it must end before the journal closes.
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	if !rt.scans.start(scan, cancel, func() { done <- rt.journal.Declare(ctx, types) }) {
		return ErrClosed
	}
	return withCause(ctx, <-done)
}

// spawn runs fn on a goroutine that both Consume and Close wait for.
func (p *pool) spawn(ctx context.Context, fn func(context.Context)) (started bool) {
	p.running.Add(1)
	if started = p.rt.tasks.start(ctx, func(ctx context.Context) { defer p.running.Done(); fn(ctx) }); !started {
		p.stop(ErrClosed)
		p.running.Done()
	}
	return started
}

// lead starts one leader after another.
func (p *pool) lead(ctx context.Context, f feed) {
	defer func() { p.stop(context.Cause(ctx)) }()
	for {
		select {
		case p.slots <- struct{}{}:
		case <-ctx.Done():
			return
		}
		next := make(chan time.Duration, 1)
		w := &worker{pool: p, feed: f, hasSlot: true, next: next}
		if !p.spawn(ctx, w.work) {
			return
		}
		if p.sleep(ctx, <-next); ctx.Err() != nil {
			return
		}
	}
}
