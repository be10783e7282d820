package objects_test

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"testing"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/objects"
)

// lineup is something ordered, seen from one end. A place is a distance from that end.
type lineup struct {
	put, remove func(place int) txFunc
	// first is First or Last, and page the first n. They fail unless they give want.
	first func(want int) txFunc
	page  func(n int, want string) txFunc
}

// lineups makes one for each direction. put must change a key that is already there.
func lineups[E any](name string, s objects.Selection[int, E], keyOf func(E) int, put, remove func(*actors.Tx, int) error) map[string]lineup {
	from := func(sign int, first func(*actors.Tx) (E, bool, error), s objects.Selection[int, E]) lineup {
		return lineup{
			func(place int) txFunc { return func(tx *actors.Tx) error { return put(tx, sign*place) } },
			func(place int) txFunc { return func(tx *actors.Tx) error { return remove(tx, sign*place) } },
			func(want int) txFunc {
				return func(tx *actors.Tx) error {
					e, _, err := first(tx)
					return errors.Join(err, differs(sign*keyOf(e), want))
				}
			},
			func(n int, want string) txFunc {
				return func(tx *actors.Tx) error {
					var places []int
					all, err := collect(s.Limit(n).All(tx))
					for _, e := range all {
						places = append(places, sign*keyOf(e))
					}
					return errors.Join(err, differs(fmt.Sprint(places), want))
				}
			},
		}
	}
	return map[string]lineup{
		name:                from(1, func(tx *actors.Tx) (E, bool, error) { return s.First(tx) }, s),
		name + ", reversed": from(-1, func(tx *actors.Tx) (E, bool, error) { return s.Last(tx) }, s.Reverse()),
	}
}

func differs[T comparable](got, want T) error {
	if got != want {
		return fmt.Errorf("got %v, want %v", got, want)
	}
	return nil
}

// forEachLineup starts with the places 10, 20 and so on up to 100 taken.
func forEachLineup(t *testing.T, test func(*rig, lineup)) {
	cases := lineups("map", aMap.Select(), func(e objects.Entry[int, int]) int { return e.Key },
		func(tx *actors.Tx, key int) error {
			return aMap.Update(tx, key, func(n *int, _ bool) error { *n++; return nil })
		},
		func(tx *actors.Tx, key int) error { return errOf(aMap.Delete(tx, key)) })
	putRow := func(tx *actors.Tx, id int) error {
		e, _, err := staff.GetForUpdate(tx, id)
		return errors.Join(err, staff.Put(tx, employee{ID: id, Note: e.Note + "+"}))
	}
	removeRow := func(tx *actors.Tx, id int) error { return dismiss(id)(tx) }
	byID := objects.IndexBy("id", employeeID)
	maps.Copy(cases, lineups("relation", staff.Select(), employeeID, putRow, removeRow))
	maps.Copy(cases, lineups("index", byID.Select(staff), employeeID, putRow, removeRow))
	forEach(t, cases, func(r *rig, l lineup) {
		r.reopen(wMaps, objects.Relations("staff", employeeID, byID))
		for place := 10; place <= 100; place += 10 {
			r.ok(r.run(l.put(place)))
		}
		test(r, l)
	})
}

func TestSelectionsCoverOnlyWhatTheyReturn(t *testing.T) {
	forEachLineup(t, func(r *rig, l lineup) {
		for last, read := range map[int]txFunc{10: l.first(10), 30: l.page(3, "[10 20 30]")} {
			for _, beyond := range []txFunc{l.put(last + 1), l.put(last + 10), l.remove(last + 10), l.put(1000)} {
				writer := r.holding(beyond)
				reader := r.holding(read)
				r.ok(writer.Rollback())
				r.ok(errors.Join(r.holding(beyond).Rollback(), reader.Commit()))

				reader = r.holding(read)
				r.ok(errors.Join(r.holding(beyond).Rollback(), reader.Commit()))
			}
			for _, within := range []txFunc{l.put(-1000), l.put(last - 1), l.put(last), l.remove(last)} {
				far, writer, reader := r.holding(l.put(90)), r.holding(within), r.begin()
				p := r.waits(in(reader, read))
				r.ok(errors.Join(writer.Rollback(), p.result()))
				writer = r.begin()
				p = r.waits(in(writer, within))
				r.ok(errors.Join(reader.Commit(), p.result(), writer.Rollback(), far.Rollback()))
			}
		}
	})
}

func TestFirstFollowsTheEndAsItMoves(t *testing.T) {
	for name, scene := range map[string]func(*rig, lineup){
		"a deletion is rolled back": func(r *rig, l lineup) {
			t1, t2 := r.holding(l.remove(10)), r.holding(l.put(20))
			p := r.waits(in(r.begin(), l.first(10)))
			r.ok(errors.Join(t1.Rollback(), p.result(), t2.Commit()))
		},
		"a deletion is rolled back, and the other write was earlier": func(r *rig, l lineup) {
			t2, t1 := r.holding(l.put(20)), r.holding(l.remove(10))
			p := r.waits(in(r.begin(), l.first(10)))
			r.ok(errors.Join(t1.Rollback(), p.result(), t2.Commit()))
		},
		"a deletion commits": func(r *rig, l lineup) {
			t1, t2 := r.holding(l.remove(10)), r.holding(l.put(20))
			p := r.waits(in(r.begin(), l.first(20)))
			r.ok(t1.Commit())
			p.stillWaits()
			r.ok(errors.Join(t2.Commit(), p.result()))
		},
		"an insertion commits": func(r *rig, l lineup) {
			t1, t2 := r.holding(l.put(5)), r.holding(l.put(10))
			p := r.waits(in(r.begin(), l.first(5)))
			r.ok(errors.Join(t1.Commit(), p.result(), t2.Commit()))
		},
		"an insertion is rolled back": func(r *rig, l lineup) {
			t1, t2 := r.holding(l.put(5)), r.holding(l.put(20))
			p := r.waits(in(r.begin(), l.first(10)))
			r.ok(errors.Join(t1.Rollback(), p.result(), t2.Commit()))
		},
	} {
		t.Run(name, func(t *testing.T) { forEachLineup(t, scene) })
	}
}

func TestSelectionsSpanBatches(t *testing.T) {
	bothWays(t, func(r *rig) {
		r.fillCatalog(600)
		tx, all := r.begin(), catalog.Select()
		for want, s := range map[string]objects.Selection[int, objects.Entry[int, string]]{
			"600 from 5990 to 0":  all.Reverse(),
			"550 from 10 to 5500": all.After(0).Limit(550),
			"51 from 600 to 100":  all.From(100).Through(600).Reverse().Limit(math.MaxInt),
		} {
			got, err := collect(s.All(tx))
			r.ok(err)
			same(r, "entries", fmt.Sprint(len(got), " from ", got[0].Key, " to ", got[len(got)-1].Key), want)
		}
	}, catalogs)
}

func TestPrefixesOfStrings(t *testing.T) {
	kind := objects.Maps[string, int]("m")
	bothWays(t, func(r *rig) {
		tx, m := r.begin(), kind.Ref("x")
		for i, key := range []string{"", "a", "a\xff", "a\xff\xff", "b", "\xff", "\xff\xffz"} {
			r.ok(m.Put(tx, key, i))
		}
		for prefix, want := range map[string]string{"": "0123456", "a": "123", "a\xff": "23", "\xff": "56", "c": ""} {
			got := ""
			for e, err := range m.Select().Prefix(prefix).All(tx) {
				r.ok(err)
				got += fmt.Sprint(e.Value)
			}
			same(r, fmt.Sprintf("prefix %q", prefix), got, want)
		}
	}, kind)
}

func TestLastKeepsToTheLimit(t *testing.T) {
	bothWays(t, func(r *rig) {
		r.fillCatalog(6)
		tx, all := r.begin(), catalog.Select()
		for want, s := range map[int]objects.Selection[int, objects.Entry[int, string]]{
			10: all.Limit(2), 30: all.Reverse().Limit(3), 50: all.Limit(100),
		} {
			last, _, err := s.Last(tx)
			r.ok(err)
			same(r, "the last key", last.Key, want)
		}
	}, catalogs)
}

func TestPlainStringIsNoBoundOfCompoundKeys(t *testing.T) {
	kind := objects.Maps[objects.Key2[string, int], int]("m")
	bothWays(t, func(r *rig) {
		tx, all := r.begin(), kind.Ref("x").Select()
		r.says(errOf(collect(all.Prefix("alice").All(tx))), `"alice" is not a compound key`)
		r.says(errOf(collect(all.From("alice").All(tx))), `"alice" is not a compound key`)
		r.says(errOf(collect(all.Before("a").All(tx))), `"a" is not a compound key`)
	}, kind)
}

func TestSelectionsRefuseBadInput(t *testing.T) {
	bothWays(t, func(r *rig) {
		tx := r.begin()
		r.says(errOf(collect(aMap.Select().Prefix(1).All(tx))), "has no prefix")
		r.says(errOf(collect(staff.Select().Limit(-1).All(tx))), "negative")
		r.says(errOf(collect(byAge.Select(staff).After(math.NaN()).All(tx))), "NaN")
		r.says(errOf(collect(byAge.Select(nil).All(tx))), "nil or zero")
		r.says(errOf(collect(objects.Selection[int, int]{}.All(tx))), "selection is zero")
	}, wMaps, staffKind)
}
