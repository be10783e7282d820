package objects_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/objects"
)

func TestLoopSeesItsOwnChanges(t *testing.T) {
	twin := objects.Maps[int, string]("shelf").Ref("s")
	undone := errors.New("undone")
	bothWays(t, func(r *rig) {
		r.stockShelf(5)
		tx, seen := r.begin(), ""
		for e, err := range shelf.All(tx) {
			r.ok(err)
			switch seen += fmt.Sprint(e); e.Key {
			case 0:
				r.ok(errors.Join(shelfDelete(0)(tx), shelfDelete(10)(tx), shelf.Put(tx, -1, "behind")))
			case 20:
				r.ok(twin.Put(tx, 30, "new"))
			case 30:
				r.is(tx.Nested(func(tx *actors.Tx) error { return errors.Join(shelfDelete(40)(tx), undone) }), undone)
			case 40:
				r.ok(tx.Nested(shelfPut(50, "ahead")))
			}
		}
		same(r, "entries", seen, "{0 old}{20 old}{30 new}{40 old}{50 ahead}")
	}, shelves)
}

func TestLoopEndsWithItsTransaction(t *testing.T) {
	bothWays(t, func(r *rig) {
		r.stockShelf(3)
		tx := r.begin()
		var errs []error
		for _, err := range shelf.All(tx) {
			if errs = append(errs, err); len(errs) == 1 {
				r.ok(tx.Commit())
			}
		}
		same(r, "turns", len(errs), 2)
		r.is(errs[1], actors.ErrTxDone)
	}, shelves)
}

func TestBatchesAreBoundedInBytes(t *testing.T) {
	kind := objects.Maps[string, string]("large")
	m, half := kind.Ref("m"), strings.Repeat("x", 150<<10)
	bothWays(t, func(r *rig) {
		r.ok(r.run(func(tx *actors.Tx) error {
			return errors.Join(m.Put(tx, "a", half), m.Put(tx, "b"+half, ""), m.Put(tx, "c", ""))
		}))
		reader, writer := r.begin(), r.begin()
		for _, err := range m.All(reader) {
			r.ok(err)
			break
		}
		r.goesOn(func() error { return m.Put(writer, "c", "new") })
		p := r.waits(func() error { return m.Put(writer, "b", "new") })
		r.ok(errors.Join(reader.Commit(), p.result()))
	}, kind)
}

func TestMonitorHoldsALoopAsOneRangeWithoutItems(t *testing.T) {
	kind := objects.Maps[int, string]("shelf")
	scan := typeOf(t, kind).Op("scan")
	merge := scan.Merge
	bothWays(t, func(r *rig) {
		var held []string
		scan.Merge = func(in1, out1, in2, out2 any) (any, bool) {
			out, ok := merge(in1, out1, in2, out2)
			held = append(held, fmt.Sprint(out, ok))
			return out, ok
		}
		r.stockShelf(1200)
		r.ok(r.run(shelfAll))
		same(r, "what was held", strings.Join(held, "; "),
			"{[] true {390 }} true; {[] true {1670 }} true; {[] true {6790 }} true; {[] true {11910 }} true; {[] false {0 }} true")
	}, kind)
}
