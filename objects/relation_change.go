package objects

import (
	"errors"
	"fmt"

	"github.com/commute/commute/protocol"
)

type relationObject object

// relationRow is one primary key of a relation, or else why it cannot be used.
type relationRow struct {
	of      relationObject
	id      orderedKey
	mistake error
}

func (r relationObject) at(id orderedKey, err error) relationRow {
	if mistake := r.check(); mistake != nil {
		return relationRow{mistake: mistake}
	}
	if errors.Is(err, errNaNKey) {
		err = errNaNIndexKey
	}
	if err = r.ops.(*relationOps).schema.ids.accept(id, err); err != nil {
		err = r.errorf("the primary key: %w", err)
	}
	return relationRow{r, id, err}
}

func (w relationRow) get(tx protocol.Tx) (raw, error) {
	if w.mistake != nil {
		return raw{}, w.mistake
	}
	ref, ops := unwrap[relationState, relationOps](object(w.of))
	return ops.get.Do(tx, ref, w.id)
}

// getForUpdate announces a write at the primary key. The row's other keys are not known yet.
func (w relationRow) getForUpdate(tx protocol.Tx) (raw, error) {
	if w.mistake != nil {
		return raw{}, w.mistake
	}
	ref, ops := unwrap[relationState, relationOps](object(w.of))
	return ops.get.Announce(tx, ref, w.id, ops.write.With(rowChange{ID: w.id, Was: []string{samePrimary}}))
}

func (w relationRow) put(tx protocol.Tx, row raw) error {
	_, err := w.change(tx, row, false)
	return err
}

func (w relationRow) insert(tx protocol.Tx, row raw) error {
	found, err := w.change(tx, row, true)
	if found {
		return w.of.errorf("%w: the primary key %v is taken", ErrDuplicate, w.of.show(w.id))
	}
	return err
}

func (w relationRow) change(tx protocol.Tx, row raw, ifAbsent bool) (found bool, _ error) {
	if w.mistake != nil {
		return false, w.mistake
	}
	return w.of.change(tx, rowIntent{w.id, row, ifAbsent})
}

// change makes every check before its first change. Whatever fails after that
// rolls the transaction back, so nothing stays half done.
func (r relationObject) change(tx protocol.Tx, in rowIntent) (found bool, err error) {
	ref, ops := unwrap[relationState, relationOps](object(r))
	if err := ref.Writable(tx); err != nil {
		return false, err
	}
	err = ref.Steps(tx, func(tx protocol.Tx) error {
		p, err := ops.plan.Do(tx, ref, in)
		if p.Refusal != "" {
			return r.errorf("row %v: %s", r.show(in.ID), p.Refusal)
		}
		if found = p.Change.Old.Size() > 0; err != nil || p.unchanged() {
			return err
		}
		if err := r.checkClaims(tx, p.Claims); err != nil {
			return err
		}
		for _, c := range p.Claims {
			if _, err := ops.claim.Do(tx, ref, c); err != nil {
				return err
			}
		}
		_, err = ops.write.Do(tx, ref, p.Change)
		return err
	})
	return found && err == nil, err
}

func (r relationObject) checkClaims(tx protocol.Tx, claims []keyClaim) error {
	ref, ops := unwrap[relationState, relationOps](object(r))
	for _, c := range claims {
		if c.Count < 0 {
			continue
		}
		owners, err := ops.taken.Do(tx, ref, c.On)
		if err != nil {
			return err
		}
		if len(owners) > 0 {
			return r.errorf("%w in index %q: row %v would share it with row %v", ErrDuplicate, c.On.Index, r.show(c.ID), r.show(owners[0]))
		}
	}
	return nil
}

func (r relationObject) len(tx protocol.Tx) (int, error) {
	if err := r.check(); err != nil {
		return 0, err
	}
	ref, ops := unwrap[relationState, relationOps](object(r))
	return ops.len.Do(tx, ref, none{})
}

func (r relationObject) check() error {
	switch ops, ok := r.ops.(*relationOps); {
	case !ok:
		return errNoRelation
	case ops.mistake != nil:
		return r.errorf("%w", ops.mistake)
	}
	return nil
}

func (r relationObject) show(id orderedKey) any { return r.ops.(*relationOps).schema.ids.restore(id) }

func (r relationObject) errorf(format string, args ...any) error {
	return fmt.Errorf("commute: %v: %w", r.ref, fmt.Errorf(format, args...))
}
