package coordinator

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/commute/commute/internal/engine/message"
	"github.com/commute/commute/internal/engine/views"
	"github.com/commute/commute/internal/observe"
	"github.com/commute/commute/internal/storage/arbiter"
	"github.com/commute/commute/journal"
)

type phase uint8

const (
	open phase = iota
	committing
	rejecting
	ended
)

// txn is one attempt of a top-level transaction. It is the [message.Caller] that
// objects answer.
type txn struct {
	id       message.Tx
	c        *coordinator
	ctx      context.Context
	began    time.Time
	attempt  int
	watch    *observe.Attempt // nil without telemetry
	top      Tx
	readOnly bool
	view     *views.View // of a read-only transaction, from before its function is called
	slot     int         // in c.open, under c.mu

	// exclusive lets one call of the user's work on the transaction at a time.
	exclusive sync.Mutex
	// together says that Together holds exclusive, and steps counts its calls.
	together bool
	steps    int
	// work belongs to the goroutine between enter and leave while the transaction is
	// open, and then to the coordinator.
	work

	mu        sync.Mutex
	changed   sync.Cond
	phase     phase
	busy      bool  // a goroutine is between enter and leave
	submitted bool  // it reached committing
	writes    bool  // and has records
	overdue   bool  // its context ended before its commit did
	inDoubt   error // what the caller was told then
	cause     error // of the reject, unless the user asked for it
	replied   bool
	reply     message.Result
	unwatch   func() bool

	undoing atomic.Int32 // objects that are still undoing it
}

// work is what a transaction has done.
type work struct {
	participants []*participant
	byObject     map[journal.Object]*participant // nil while participants are few
	current      *Tx                             // the innermost open level
	number       int                             // of the last request
	calls        int
	bytes        int
	seen         uint64
	observed     bool         // some operation has been answered
	unanswered   *participant // where its last request went, until the answer
	hints        *hints       // nil in a first attempt

	records  []journal.Record // of its commit
	position int              // in its batch
	outcome  error

	scratch *scratch
}

func newTxn(ctx context.Context, c *coordinator) *txn {
	t := &txn{c: c, ctx: ctx}
	t.changed.L = &t.mu
	t.top.init(t, nil)
	t.current = &t.top
	t.takeScratch()
	return t
}

func (t *txn) Tx() *message.Tx { return &t.id }

// enter makes the caller, who holds exclusive, busy. It fails unless t is open.
func (t *txn) enter() error {
	if err := contextError(t.ctx); err != nil {
		t.Abort(err)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.phase != open {
		return t.doneError()
	}
	t.busy = true
	return nil
}

// leave starts the reject that had to wait for the busy caller, if any.
func (t *txn) leave() {
	t.mu.Lock()
	doomed := t.busy && t.phase == rejecting
	t.busy = false
	t.mu.Unlock()
	if doomed {
		t.c.box.Post((*rejectRequest)(t))
	}
}

// doneError needs mu.
func (t *txn) doneError() error {
	if t.cause == nil {
		return ErrTxDone
	}
	return fmt.Errorf("%w: %w", ErrTxDone, t.cause)
}

func (t *txn) Abort(cause error) {
	if t.doom(cause) {
		t.c.box.Post((*rejectRequest)(t))
	}
}

// doom marks an open transaction for its reject. It reports whether the caller
// must request that: a busy goroutine does so itself, behind its own message.
func (t *txn) doom(cause error) (idle bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.phase != open {
		return false
	}
	t.phase, t.cause = rejecting, cause
	t.changed.Broadcast()
	return !t.busy
}

// fail aborts the transaction, and returns the cause.
func (t *txn) fail(cause error) error {
	t.Abort(cause)
	return cause
}

func (t *txn) Reply(result message.Result) {
	t.mu.Lock()
	t.reply, t.replied = result, true
	t.mu.Unlock()
	t.changed.Broadcast()
}

// awaitReply returns early if the transaction is doomed.
func (t *txn) awaitReply() (message.Result, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for !t.replied && t.phase == open {
		t.changed.Wait()
	}
	switch {
	case t.cause != nil:
		return message.Result{}, t.cause
	case t.phase != open:
		return message.Result{}, ErrTxDone
	}
	result := t.reply
	t.reply, t.replied = message.Result{}, false
	return result, nil
}

func (t *txn) Rejected() {
	if t.undoing.Add(-1) == 0 {
		t.end()
	}
}

func (t *txn) end() {
	if t.watch != nil && !t.top.managed && t.abortCause() != nil {
		t.c.tasks.Go(t.report) // its user may never call again
	}
	t.c.forget(t)
	t.mu.Lock()
	t.phase = ended
	unwatch := t.unwatch
	t.mu.Unlock()
	if unwatch != nil {
		unwatch()
	}
	t.changed.Broadcast()
}

// awaitEnd returns the cause of the reject, if there was one.
func (t *txn) awaitEnd() (cause error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for t.phase != ended {
		t.changed.Wait()
	}
	return t.cause
}

// epochs returns those on which t's results rest, in a cluster.
func (t *txn) epochs() (epochs []arbiter.Epoch) {
	if t.c.config.Arbiter == nil {
		return nil
	}
	for _, p := range t.participants {
		if p.link != nil {
			epochs = p.link.AppendEpochs(epochs)
		}
	}
	slices.Sort(epochs)
	return slices.Compact(epochs)
}

// awaitSeen waits, after the end, until all that t saw is known to be durable
// and to have been current.
func (t *txn) awaitSeen() error {
	m := &t.c.commits
	request := &storeRequest{epochs: t.epochs(), check: m.mustConfirm(t)}
	sure := func() bool { return !request.check && (!m.traits.EarlyRelease || t.c.Durable(t.seen)) }
	if sure() {
		return nil
	}
	if err := m.submit(t.ctx, request); err != nil && !sure() {
		return unconfirmed(err)
	}
	return nil
}

// commitGrace is how long a commit in flight is waited for after its context has
// ended. A sound journal answers in that time, and a known outcome is worth it.
const commitGrace = 750 * time.Millisecond

// expire runs when the context ends.
func (t *txn) expire() {
	t.Abort(contextError(t.ctx))
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.phase != committing {
		return
	}
	grace := commitGrace
	if !t.writes {
		grace = 0
	}
	t.unwatch = time.AfterFunc(grace, func() {
		t.mu.Lock()
		t.overdue = true
		t.mu.Unlock()
		t.changed.Broadcast()
	}).Stop
}

// awaitCommit returns an error if its caller can wait no longer. The commit then goes
// on without it, and the transaction's work still belongs to the coordinator.
func (t *txn) awaitCommit() error {
	t.mu.Lock()
	defer t.mu.Unlock()
	for t.phase != ended && !t.overdue {
		t.changed.Wait()
	}
	switch {
	case t.phase == ended:
	case t.writes:
		t.inDoubt = fmt.Errorf("%w: the journal has not answered: %w", journal.ErrOutcomeUnknown, contextError(t.ctx))
	default:
		t.inDoubt = unconfirmed(contextError(t.ctx))
	}
	return t.inDoubt
}

// outlived reports whether the commit goes on without its caller, and may yet succeed.
func (t *txn) outlived() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.inDoubt != nil
}

// result is the outcome as the caller knows it.
func (t *txn) result() error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.inDoubt != nil {
		return t.inDoubt
	}
	return t.outcome
}
