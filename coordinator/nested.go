package coordinator

import (
	"errors"
	"fmt"
	"slices"

	"github.com/commute/commute/internal/adt"
)

// level is one level of nesting.
type level struct {
	depth    int
	since    int            // the number of its first request
	touched  []*participant // empty at the top, which is never undone alone
	finished bool
}

var errNoFunction = errors.New("commute: the transaction's function is nil")

// Nested runs fn as a child transaction. If fn returns an error or panics, the
// child's work is undone, its hooks are dropped, and the parent may go on. What
// the child touched stays held until the top-level transaction ends, and a
// deadlock in the child rejects that whole transaction.
//
// Until fn returns, operations on the parent are refused.
func (tx *Tx) Nested(fn func(*Tx) error) (err error) {
	if tx.missing() {
		return adt.ErrNoTx
	}
	if fn == nil {
		return errNoFunction
	}
	child, err := tx.openChild()
	if err != nil {
		return err
	}
	returned := false
	defer func() {
		if over := child.finish(returned && err == nil); err == nil {
			err = over
		} else if over != nil && !errors.Is(err, tx.t.abortCause()) {
			err = errors.Join(err, over)
		}
	}()
	err = fn(child)
	returned = true
	return err
}

func (t *txn) abortCause() error {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.cause
}

func (tx *Tx) checkLevel() error {
	switch {
	case tx.finished:
		return ErrTxDone
	case tx.t.current != tx:
		return errChildOpen
	}
	return nil
}

func (tx *Tx) openChild() (*Tx, error) {
	t := tx.t
	t.exclusive.Lock()
	defer t.exclusive.Unlock()
	if err := t.enter(); err != nil {
		return nil, err
	}
	defer t.leave()
	if err := tx.checkLevel(); err != nil {
		return nil, err
	}
	if limit := t.c.config.Limits.Nesting; tx.depth == limit {
		return nil, t.fail(fmt.Errorf("%w: the transaction is past the limit of %d levels of nesting", ErrTooLarge, limit))
	}
	child := &Tx{managed: true, level: level{depth: tx.depth + 1, since: t.number + 1}}
	child.init(t, tx)
	t.current = child
	return child, nil
}

func (tx *Tx) touch(p *participant) {
	if tx.parent != nil && p.last < tx.since {
		tx.touched = append(tx.touched, p)
	}
}

// finish hands a child's work to its parent, or undoes it.
func (tx *Tx) finish(keep bool) error {
	t, parent := tx.t, tx.parent
	t.exclusive.Lock()
	defer t.exclusive.Unlock()
	if err := t.enter(); err != nil {
		return err
	}
	defer t.leave()
	if t.current != tx {
		return t.fail(errors.New("commute: a nested transaction ended while its own child was open"))
	}
	tx.finished, t.current = true, parent
	if parent.parent != nil {
		parent.touched = append(parent.touched, tx.touched...)
	}
	if keep {
		t.mu.Lock()
		parent.hooks = append(parent.hooks, tx.hooks...)
		t.mu.Unlock()
		return nil
	}
	t.number++
	for _, p := range slices.Backward(tx.touched) {
		if p.last != t.number {
			p.last = t.number
			if err := t.undo(p, tx.since, adt.Changes); err != nil {
				return err
			}
		}
	}
	return nil
}

// undo takes back what was issued to an object from number since on.
func (t *txn) undo(p *participant, since int, what adt.Retraction) error {
	if what != adt.Intents {
		p.deferred, p.log = dropSince(p.deferred, since), dropSince(p.log, since)
		p.changes++
	}
	if p.link == nil {
		return nil
	}
	p.link.Undo(since, what)
	_, err := t.awaitReply()
	return err
}

func dropSince(requests []issued, since int) []issued {
	start := len(requests)
	for start > 0 && requests[start-1].number >= since {
		start--
	}
	kept := slices.DeleteFunc(requests[start:], func(r issued) bool { return r.issued >= since })
	return requests[:start+len(kept)]
}
