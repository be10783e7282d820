package record

import (
	"bytes"
	"fmt"
	"iter"
	"sync"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/journal"
)

// Objects groups the records of a scan by object. An error ends it.
func Objects(scan iter.Seq2[journal.Record, error]) iter.Seq2[[]journal.Record, error] {
	return func(yield func([]journal.Record, error) bool) {
		var records []journal.Record
		for r, err := range scan {
			if err != nil {
				yield(nil, err)
				return
			}
			if len(records) > 0 && records[0].Object != r.Object {
				if !yield(records, nil) {
					return
				}
				records = nil
			}
			records = append(records, r)
		}
		if len(records) > 0 {
			yield(records, nil)
		}
	}
}

// IDs gives the ids of the objects in a scan of one kind, but for those in their initial
// state. An error ends it.
func IDs(t *adt.Type, scan iter.Seq2[journal.Record, error]) iter.Seq2[string, error] {
	return func(yield func(string, error) bool) {
		isInitial := InitialTest(t)
		for records, err := range Objects(scan) {
			var state any
			var initial bool
			if err == nil {
				if state, _, err = Recover(t, records); err == nil {
					initial, err = isInitial(state)
				}
				if err != nil {
					err = fmt.Errorf("commute: %v cannot be loaded: %w", records[0].Object, err)
				}
			}
			if err != nil {
				yield("", err)
				return
			}
			if !initial && !yield(records[0].Object.ID, nil) {
				return
			}
		}
	}
}

// InitialTest returns a function that reports whether a state saves as a new one does.
func InitialTest(t *adt.Type) func(state any) (bool, error) {
	initial := sync.OnceValues(func() (parts [][]byte, _ error) {
		for part, err := range t.Save(t.New()) {
			if err != nil {
				return nil, err
			}
			parts = append(parts, bytes.Clone(part))
		}
		return parts, nil
	})
	return func(state any) (_ bool, err error) {
		defer func() {
			if r := recover(); r != nil {
				err = fmt.Errorf("type %q panicked: %v", t.Name, r)
			}
		}()
		rest, err := initial()
		if err != nil {
			return false, err
		}
		for part, err := range t.Save(state) {
			if err != nil || len(rest) == 0 || !bytes.Equal(part, rest[0]) {
				return false, err
			}
			rest = rest[1:]
		}
		return len(rest) == 0, nil
	}
}
