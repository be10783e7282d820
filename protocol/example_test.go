package protocol_test

import (
	"fmt"

	"github.com/commute/commute/protocol"
)

// A record keeps the highest score that it was offered.
func Example() {
	type record struct{ Best int }
	t := protocol.NewType[record]("record")

	offer := protocol.Define(t, "offer", func(r *record, score int) (old int) {
		old, r.Best = r.Best, max(r.Best, score)
		return old
	})
	restore := protocol.Define(t, "restore", func(r *record, old int) protocol.None {
		r.Best = old
		return protocol.None{}
	}).InverseOnly()

	offer.Inverse(func(score, old int) protocol.Call {
		if score <= old {
			return protocol.Null
		}
		return restore.With(old)
	})
	// An offer that lost shows the record, so other losing offers need not run.
	protocol.Deduce(offer, offer, func(score, old, next int) (int, bool) {
		return old, score <= old && next <= old
	})

	// Give the kind to actors.WithKinds, and call offer.Do(tx, chess, 2882).
	records := t.Kind("records")
	chess := records.Ref("chess")
	fmt.Println(chess, t.Check())
	// Output: records "chess" <nil>
}
