package record

import (
	"iter"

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
