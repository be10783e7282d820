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
	sameMap := objects.Maps[int, string]("catalog").Ref("s")
	undone := errors.New("undone")
	bothWays(t, func(r *rig) {
		r.fillCatalog(5)
		tx, seen := r.begin(), ""
		for e, err := range catalog.All(tx) {
			r.ok(err)
			switch seen += fmt.Sprint(e); e.Key {
			case 0:
				r.ok(errors.Join(catalogDelete(0)(tx), catalogDelete(10)(tx), catalog.Put(tx, -1, "behind")))
			case 20:
				r.ok(sameMap.Put(tx, 30, "new"))
			case 30:
				r.is(tx.Nested(func(tx *actors.Tx) error { return errors.Join(catalogDelete(40)(tx), undone) }), undone)
			case 40:
				r.ok(tx.Nested(catalogPut(50, "ahead")))
			}
		}
		same(r, "entries", seen, "{0 old}{20 old}{30 new}{40 old}{50 ahead}")
	}, catalogs)
}

func TestLoopEndsWithItsTransaction(t *testing.T) {
	bothWays(t, func(r *rig) {
		r.fillCatalog(3)
		tx := r.begin()
		var errs []error
		for _, err := range catalog.All(tx) {
			if errs = append(errs, err); len(errs) == 1 {
				r.ok(tx.Commit())
			}
		}
		same(r, "turns", len(errs), 2)
		r.is(errs[1], actors.ErrTxDone)
	}, catalogs)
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
	kind := objects.Maps[int, string]("catalog")
	scan := typeOf(t, kind).Op("scan")
	merge := scan.Merge
	bothWays(t, func(r *rig) {
		var held []string
		scan.Merge = func(in1, out1, in2, out2 any) (any, bool) {
			out, ok := merge(in1, out1, in2, out2)
			held = append(held, fmt.Sprint(out, ok))
			return out, ok
		}
		r.fillCatalog(1200)
		r.ok(r.run(catalogAll))
		same(r, "what was held", strings.Join(held, "; "),
			"{[] true {{ 390} }} true; {[] true {{ 1670} }} true; {[] true {{ 6790} }} true; {[] true {{ 11910} }} true; {[] false {{ 0} }} true")
	}, kind)
}
