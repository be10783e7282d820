package coordinator

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/protocol"
)

// A view is a transaction with no participants. Its operations go to package views and
// not to the objects, so it holds nothing, and its commit has nothing to do.

func (c *coordinator) View(ctx context.Context, fn func(*Tx) error) error {
	return c.run(ctx, fn, true)
}

func (t *txn) openView() (err error) {
	t.exclusive.Lock()
	defer t.exclusive.Unlock()
	if err := t.enter(); err != nil {
		return err
	}
	defer t.leave()
	if t.view, err = t.c.config.Views.Open(t.ctx); err != nil {
		return t.fail(cmp.Or(contextError(t.ctx), err))
	}
	return nil
}

func (t *txn) closeView() {
	if t.view != nil {
		t.view.Close(t.ctx)
	}
}

// read is Invoke in a view.
func (t *txn) read(kind *adt.Kind, id string, call adt.Call, mode adt.Mode) (out any, err error) {
	switch {
	case mode.Writes, len(mode.Intents) > 0, !call.Null() && !call.Op.ReadOnly && call.Op.Choose == nil:
		err = ErrReadOnly
	case !call.Null():
		if _, err := adopt(kind, id, &call); err != nil {
			return nil, err
		}
		out, err = t.view.Read(t.ctx, kind, id, call)
	}
	switch {
	case errors.Is(err, ErrReadOnly):
		return nil, fmt.Errorf("%w: this call could change %s %q, so make it under Run", err, kind.Name, id)
	case err != nil:
		return nil, t.fail(cmp.Or(contextError(t.ctx), err))
	}
	return out, nil
}

// IDs gives, in a view, the ids of the kind's objects that are not in their initial
// state, as of the view's instant. They are sorted byte by byte. An error ends the loop.
//
// Outside a view it gives only an error, since no transaction can hold a whole kind.
func (tx *Tx) IDs(kind protocol.AnyKind) iter.Seq2[string, error] {
	return func(yield func(string, error) bool) {
		own, err := tx.kindInView(kind)
		if err != nil {
			yield("", err)
			return
		}
		// The loop's body may use the view, so it runs outside the steps.
		next, stop := iter.Pull2(tx.t.view.IDs(tx.t.ctx, own))
		defer stop()
		for {
			id, more, err := tx.nextID(next)
			if err != nil {
				yield("", err)
			}
			if err != nil || !more || !yield(id, nil) {
				return
			}
		}
	}
}

func (tx *Tx) kindInView(k protocol.AnyKind) (*adt.Kind, error) {
	kind, err := adt.KindOf(k)
	switch {
	case tx.missing():
		return nil, adt.ErrNoTx
	case !tx.t.readOnly:
		return nil, errors.New("commute: IDs works only in a view: use Runtime.View, or Runtime.IDs")
	case err != nil:
		return nil, err
	}
	return tx.t.c.ownKind(kind)
}

func (tx *Tx) nextID(next func() (string, error, bool)) (id string, more bool, err error) {
	t := tx.t
	t.exclusive.Lock()
	defer t.exclusive.Unlock()
	if err := t.enter(); err != nil {
		return "", false, err
	}
	defer t.leave()
	if err := tx.checkLevel(); err != nil {
		return "", false, err
	}
	if id, err, more = next(); err != nil {
		return "", false, t.fail(cmp.Or(contextError(t.ctx), err))
	}
	return id, more, nil
}
