package coordinator

import (
	"github.com/google/uuid"

	"github.com/commute/commute/internal/adt"
)

type txHandle = adt.TxHandle

// Tx is a transaction, or a nested one. Goroutines may share it: it runs one
// operation at a time.
//
// A type's refusal or a bad argument changes nothing, and the transaction may go
// on. A deadlock, the wait limit, a size limit or the end of its context rolls
// it back, and later calls return [ErrTxDone] joined with that cause.
type Tx struct {
	txHandle
	t       *txn
	parent  *Tx
	managed bool // its function's return ends it

	hooks []func() // under t.mu
	level          // part of t.work
}

func (tx *Tx) init(t *txn, parent *Tx) {
	tx.t, tx.parent = t, parent
	tx.txHandle = adt.NewTxHandle((*session)(tx))
}

func (tx *Tx) missing() bool { return tx == nil || tx.t == nil }

// ID returns the UUID by which errors and the journal name the transaction. A
// nested transaction has its parent's, and each attempt under Run has its own.
func (tx *Tx) ID() uuid.UUID {
	if tx.missing() {
		return uuid.Nil
	}
	return tx.t.id.ID
}

// OnCommit adds a hook that runs once the commit is durable and released, on the
// committer's goroutine, before Commit or Run returns. Hooks run in the order in
// which they were added. Those of a transaction that is rolled back never run.
func (tx *Tx) OnCommit(hook func()) {
	if tx.missing() || hook == nil {
		return
	}
	tx.t.mu.Lock()
	defer tx.t.mu.Unlock()
	if tx.t.phase == open {
		tx.hooks = append(tx.hooks, hook)
	}
}

// Commit ends a transaction that Begin started. Nil means committed and durable,
// an error that wraps ErrOutcomeUnknown means unknown, and any other error means
// not committed. If the context ends meanwhile, it waits less than a second more.
func (tx *Tx) Commit() error {
	if tx.missing() {
		return adt.ErrNoTx
	}
	if tx.managed {
		return tx.refuseEnd()
	}
	err := tx.t.commit()
	if tx.t.report(); err != nil {
		return err
	}
	tx.runHooks()
	return nil
}

// Rollback undoes a transaction, and returns once it holds nothing. After the
// transaction's end it returns [ErrTxDone], so it is safe to defer. A nested
// transaction is rolled back by returning an error instead.
func (tx *Tx) Rollback() error {
	if tx.missing() {
		return adt.ErrNoTx
	}
	if tx.parent != nil {
		return tx.refuseEnd()
	}
	t := tx.t
	if !tx.managed {
		defer t.report()
	}
	over := t.check()
	if t.Abort(nil); t.wasCommitting() {
		_ = t.awaitCommit() // the outcome is for the caller of Commit
		return t.check()
	}
	if cause := t.awaitEnd(); over != nil || cause != nil {
		return t.check()
	}
	return t.awaitSeen()
}

func (tx *Tx) refuseEnd() error {
	if err := tx.t.check(); err != nil {
		return err
	}
	return errManaged
}

// check returns the error for a transaction that is no longer open.
func (t *txn) check() error {
	if err := contextError(t.ctx); err != nil {
		t.Abort(err)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.phase != open {
		return t.doneError()
	}
	return nil
}

func (t *txn) wasCommitting() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.submitted
}

func (tx *Tx) runHooks() {
	for _, hook := range tx.hooks {
		hook()
	}
}

// commit returns once the transaction has ended, either way.
func (t *txn) commit() error {
	if err := t.submit(); err != nil {
		t.Abort(err)
		_ = t.awaitEnd() // err already has the cause
		return err
	}
	t.c.box.Post((*commitRequest)(t))
	if err := t.awaitCommit(); err != nil {
		return err
	}
	if t.outcome == nil {
		t.returnScratch()
	}
	return t.outcome
}

func (c *coordinator) RunDeferred(tx *Tx) error {
	t := tx.t
	t.exclusive.Lock()
	defer t.exclusive.Unlock()
	if err := t.enter(); err != nil {
		return err
	}
	defer t.leave()
	return t.runDeferred()
}

// submit runs the deferred operations and encodes the records. If it returns
// nil, only the coordinator can still refuse the commit.
func (t *txn) submit() error {
	t.exclusive.Lock()
	defer t.exclusive.Unlock()
	if err := t.enter(); err != nil {
		return err
	}
	defer t.leave()
	if t.current != &t.top {
		return t.fail(errChildOpen)
	}
	if err := t.runDeferred(); err != nil {
		return err
	}
	if err := t.encode(); err != nil {
		return t.fail(err)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.phase != open {
		return t.doneError()
	}
	t.phase, t.submitted, t.writes = committing, true, len(t.records) > 0
	return nil
}
