package record

import (
	"slices"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/internal/codec"
	"github.com/commute/commute/journal"
)

// upgrade follows a recovery from the first release's records, and is given its results.
//
// That recovery has left each value's bytes alone, so that an operation which goes by their
// size, order or equality has done what it did then. But the state's values must equal those
// that callers make from now on. So they are encoded afresh, by saving and restoring it.
func upgrade(t *adt.Type, records []journal.Record, state any, h History, err error) (any, History, error) {
	// Only changes are logged, so an idle operation shows that the redo went astray. It does if
	// operations make values themselves, since those are in today's encoding.
	if err != nil || h.idle > 0 {
		if other, its, failed := rebuild(t, records, codec.Memo{}); failed == nil && (err != nil || its.idle < h.idle) {
			state, h, err = other, its, nil
		}
	}
	if err != nil {
		return nil, h, err
	}
	// A state that cannot be saved lives in its commits, as it did in the first release.
	if fresh, err := refresh(t, state); err == nil {
		state, h.Refreshed = fresh, true
	}
	return state, h, nil
}

func refresh(t *adt.Type, state any) (fresh any, err error) {
	defer contain(t, &err)
	fresh, memo := t.New(), codec.Memo{}
	for part, err := range t.Save(state) {
		if err == nil {
			err = t.Restore(fresh, slices.Clone(part), memo)
		}
		if err != nil {
			return nil, err
		}
	}
	return fresh, finishLoading(t, fresh)
}
