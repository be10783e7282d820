package objects_test

import (
	"errors"
	"fmt"
	"iter"
	"math"
	"strings"
	"testing"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/objects"
)

type employee struct {
	ID    int
	Email string
	Desk  uint8
	Age   float64
	Note  string
}

func employeeID(e employee) int { return e.ID }

var (
	byEmail   = objects.UniqueBy("email", func(e employee) string { return e.Email })
	byDesk    = objects.UniqueBy("desk", func(e employee) uint8 { return e.Desk })
	byAge     = objects.IndexBy("age", func(e employee) float64 { return e.Age })
	staffKind = objects.Relations("staff", employeeID, byEmail, byAge, byDesk)
	staff     = staffKind.Ref("all")
)

func hire(id int, email string, desk uint8, age float64) txFunc {
	return func(tx *actors.Tx) error { return staff.Insert(tx, employee{id, email, desk, age, ""}) }
}

func amend(id int, email string, desk uint8, age float64) txFunc {
	return func(tx *actors.Tx) error { return staff.Put(tx, employee{id, email, desk, age, "amended"}) }
}

func dismiss(id int) txFunc {
	return func(tx *actors.Tx) error { return errOf(staff.Delete(tx, id)) }
}

func aged(from, to float64) txFunc {
	return func(tx *actors.Tx) error { return errOf(collect(byAge.Range(tx, staff, from, to))) }
}

func withEmail(email string) txFunc {
	return func(tx *actors.Tx) error { _, _, err := byEmail.Get(tx, staff, email); return err }
}

func withID(id int) txFunc {
	return func(tx *actors.Tx) error { _, _, err := staff.Get(tx, id); return err }
}

func headCount(tx *actors.Tx) error { return errOf(staff.Len(tx)) }

func duplicate(step txFunc) txFunc {
	return func(tx *actors.Tx) error {
		if err := step(tx); !errors.Is(err, objects.ErrDuplicate) {
			return errors.Join(errors.New("it was not refused"), err)
		}
		return nil
	}
}

func hireThree(tx *actors.Tx) error {
	return errors.Join(hire(1, "a", 1, 30)(tx), hire(2, "b", 2, 20)(tx), hire(3, "c", 3, 40)(tx))
}

func staffIDs(r *rig, rows iter.Seq2[employee, error]) string {
	r.Helper()
	var ids []int
	for e, err := range rows {
		r.ok(err)
		ids = append(ids, e.ID)
	}
	return fmt.Sprint(ids)
}

func TestRelationWaitsOnlyForConflicts(t *testing.T) {
	for _, c := range []struct {
		name        string
		first, then txFunc
		waits       bool
	}{
		{"inserts of different rows", hire(4, "d", 4, 30), hire(5, "e", 5, 30), false},
		{"a put and a delete of different rows", amend(1, "x", 9, 20), dismiss(2), false},
		{"a put and a get of different rows", amend(1, "x", 9, 20), withID(2), false},
		{"a put and another unique key", amend(1, "x", 9, 20), withEmail("b"), false},
		{"a put that keeps the key that was refused", duplicate(hire(4, "a", 4, 0)), amend(1, "a", 9, 20), false},
		{"two refusals of a unique key", duplicate(hire(4, "a", 4, 0)), duplicate(hire(5, "a", 5, 0)), false},
		{"two refusals of a primary key", duplicate(hire(1, "x", 4, 0)), duplicate(hire(1, "y", 5, 0)), false},
		{"a range and an insert at its end", aged(25, 35), hire(4, "d", 4, 35), false},
		{"a range and a move across it", aged(25, 35), amend(2, "b", 2, 50), false},
		{"a range and a delete outside it", aged(25, 35), dismiss(3), false},
		{"two ranges", aged(25, 35), aged(0, 99), false},
		{"Len and a put that replaces", headCount, amend(1, "x", 9, 20), false},

		{"puts of one row", amend(1, "a", 1, 31), amend(1, "a", 1, 32), true},
		{"a put and a get of one row", amend(1, "a", 1, 31), withID(1), true},
		{"a put and a get of its row by unique key", amend(1, "a", 1, 31), withEmail("a"), true},
		{"claims of one unique key", hire(4, "d", 4, 0), amend(1, "d", 1, 0), true},
		{"claims of one key of the second unique index", hire(4, "d", 4, 0), hire(5, "e", 4, 0), true},
		{"a missing unique key and its insert", withEmail("d"), hire(4, "d", 4, 0), true},
		{"a range and an insert at its start", aged(25, 35), hire(4, "d", 4, 25), true},
		{"a range and a move into it", aged(25, 35), amend(2, "b", 2, 26), true},
		{"a range and a move out of it", aged(25, 35), amend(1, "a", 1, 50), true},
		{"a range and another field of a row in it", aged(25, 35), amend(1, "a", 1, 30), true},
		{"a range and a delete in it", aged(25, 35), dismiss(1), true},
		{"Len and an insert", headCount, hire(4, "d", 4, 0), true},
		{"Len and a delete", headCount, dismiss(1), true},
	} {
		t.Run(c.name, func(t *testing.T) {
			bothWays(t, func(r *rig) {
				r.ok(r.run(hireThree))
				for _, order := range [][2]txFunc{{c.first, c.then}, {c.then, c.first}} {
					t1, t2 := r.begin(), r.begin()
					r.ok(order[0](t1))
					p := r.start(func() error { return order[1](t2) })
					if c.waits {
						p.stillWaits()
						r.ok(t1.Rollback())
					}
					r.ok(p.result())
					_ = t1.Rollback()
					r.ok(t2.Rollback())
				}
			}, staffKind)
		})
	}
}

func TestRelationUniqueKeyFollowsTheOutcomeOfItsHolder(t *testing.T) {
	commit, rollBack := (*actors.Tx).Commit, (*actors.Tx).Rollback
	for name, c := range map[string]struct{ first, end, then txFunc }{
		"taken":                 {hire(4, "d", 4, 0), commit, duplicate(hire(5, "d", 5, 0))},
		"freed by a delete":     {dismiss(1), commit, hire(5, "a", 5, 0)},
		"freed by a put":        {amend(1, "x", 1, 0), commit, hire(5, "a", 5, 0)},
		"a delete rolled back":  {dismiss(1), rollBack, duplicate(hire(5, "a", 5, 0))},
		"a put rolled back":     {amend(1, "x", 1, 0), rollBack, duplicate(hire(5, "a", 5, 0))},
		"a refusal stays true":  {duplicate(hire(5, "a", 5, 0)), commit, amend(1, "x", 1, 0)},
		"so does a primary one": {duplicate(hire(1, "x", 5, 0)), commit, dismiss(1)},
	} {
		t.Run(name, func(t *testing.T) {
			bothWays(t, func(r *rig) {
				r.ok(r.run(hireThree))
				tx := r.begin()
				r.ok(c.first(tx))
				p := r.waits(func() error { return r.run(c.then) })
				r.ok(c.end(tx))
				r.ok(p.result())
			}, staffKind)
		})
	}
}

func TestRelationRefusalsAndBadInputChangeNothing(t *testing.T) {
	touchy := objects.Relations("touchy", func(e employee) float64 { return e.Age / float64(1/e.Desk) },
		objects.IndexBy("initial", func(e employee) byte { return e.Email[0] }))
	twice := objects.Relations("twice", employeeID, byAge, byAge)
	blank := objects.Relations("blank", employeeID, nil)
	bothWays(t, func(r *rig) {
		r.ok(r.run(hireThree))
		tx, nan := r.begin(), math.NaN()
		r.is(hire(1, "x", 9, 0)(tx), objects.ErrDuplicate, `staff "all"`, "primary key 1")
		r.is(hire(4, "a", 9, 0)(tx), objects.ErrDuplicate, `index "email"`, "row 1")
		r.is(hire(4, "x", 2, 0)(tx), objects.ErrDuplicate, `index "desk"`, "row 2")
		r.is(amend(1, "x", 2, 0)(tx), objects.ErrDuplicate, `index "desk"`)
		r.says(amend(1, "x", 9, nan)(tx), `index "age": the key is NaN`)
		r.says(aged(nan, 1)(tx), "NaN")
		r.says(aged(2, 1)(tx), "reversed")
		r.says(errOf(collect(byAge.Lookup(tx, staff, nan))), "NaN")
		r.says(errOf(collect(byAge.All(tx, nil))), "Ref")
		r.says(errOf(collect(objects.Index[employee, int]{}.All(tx, staff))), "needs a name")
		r.says(errOf(collect(objects.IndexBy("age", employeeID).All(tx, staff))), "no such index")
		r.says(errOf(objects.Relation[int, employee]{}.Len(tx)), "Ref")
		r.says(errOf(twice.Ref("x").Len(tx)), `two indexes are named "age"`)
		r.says(blank.Ref("x").Put(tx, employee{}), "needs a name and a function")

		odd := touchy.Ref("x")
		r.says(odd.Put(tx, employee{Email: "a"}), "primary key: the key function panicked")
		r.says(odd.Put(tx, employee{Email: "a", Desk: 2}), "primary key: the key is NaN")
		r.says(odd.Put(tx, employee{Desk: 1}), `index "initial": the key function panicked`)
		r.says(errOf(odd.Delete(tx, nan)), "NaN")
		_, _, err := byEmail.Get(tx, odd, "a")
		r.says(err, "no such index")
		same(r, "rows", staffIDs(r, odd.All(tx)), "[]")

		same(r, "rows", staffIDs(r, byEmail.All(tx, staff)), "[1 2 3]")
		r.ok(hire(4, "x", 9, 0)(tx))
		r.is(hire(5, "a", 5, 0)(tx), objects.ErrDuplicate)
		rows := staff.All(tx)
		r.ok(tx.Commit())
		r.is(errOf(collect(rows)), actors.ErrTxDone)
	}, staffKind, touchy, twice, blank)
}

func TestRelationOrdersKeysOfEveryType(t *testing.T) {
	down := objects.IndexBy("down", func(e employee) int8 { return int8(2 - e.ID) })
	kind := objects.Relations("staff", employeeID, byEmail, byAge, byDesk, down)
	bothWays(t, func(r *rig) {
		tx := r.begin()
		for i, age := range []float64{math.Inf(-1), -2, -0.5, 0, math.Copysign(0, -1), 0.5, math.Inf(1)} {
			r.ok(hire(i-3, []string{"", "a", "a\x00", "ab", "b", "~", "\xff"}[i], uint8(40*i), age)(tx))
		}
		for _, rows := range []iter.Seq2[employee, error]{staff.All(tx), byEmail.All(tx, staff), byAge.All(tx, staff), byDesk.All(tx, staff)} {
			same(r, "rows", staffIDs(r, rows), "[-3 -2 -1 0 1 2 3]")
		}
		same(r, "signed keys", staffIDs(r, down.Range(tx, staff, -1, 3)), "[3 2 1 0]")
		same(r, "both zeros", staffIDs(r, byAge.Lookup(tx, staff, 0)), "[0 1]")
		same(r, "one string", staffIDs(r, byEmail.Lookup(tx, staff, "a")), "[-2]")
		same(r, "an empty range", staffIDs(r, byAge.Range(tx, staff, 0, 0)), "[]")
	}, kind)
}

func TestRelationQueryProtectsOnlyTheBatchesThatItFetched(t *testing.T) {
	for _, c := range []struct{ rows, bytes int }{{60, 0}, {12, 100 << 10}} {
		kind := objects.Relations("staff", employeeID, byAge)
		bothWays(t, func(r *rig) {
			tx := r.begin()
			for id := range c.rows {
				r.ok(staff.Insert(tx, employee{ID: id, Age: 30, Note: strings.Repeat("x", c.bytes)}))
			}
			r.ok(tx.Commit())

			tx = r.begin()
			for e, err := range byAge.Lookup(tx, staff, 30) {
				if r.ok(err); e.ID == c.rows/2-1 { // in the second batch
					break
				}
			}
			r.goesOn(func() error { return r.run(dismiss(c.rows - 1)) })
			first := r.waits(func() error { return r.run(hire(-1, "", 0, 30)) })
			second := r.waits(func() error { return r.run(dismiss(c.rows/2 - 1)) })
			r.ok(tx.Commit())
			r.ok(errors.Join(first.result(), second.result()))

			tx, seen := r.begin(), 0
			for e, err := range byAge.All(tx, staff) {
				r.ok(errors.Join(err, dismiss(e.ID)(tx)))
				seen++
			}
			same(r, "rows seen", seen, c.rows-1)
			same(r, "rows left", staffIDs(r, staff.All(tx)), "[]")
		}, kind)
	}
}

// BenchmarkRelationAdmission should take about as long with any number of open
// transactions.
func BenchmarkRelationAdmission(b *testing.B) {
	for _, open := range []int{10, 10_000} {
		b.Run(fmt.Sprint(open, " open"), func(b *testing.B) {
			rt, err := actors.Open(b.Context(), journal.Memory(), actors.WithKinds(objects.Relations("staff", employeeID, byEmail, byAge)))
			if err != nil {
				b.Fatal(err)
			}
			defer func() { _ = rt.Close() }()
			begin := func(id int) *actors.Tx {
				tx, err := rt.Begin(b.Context())
				if email := fmt.Sprint(id); err != nil || hire(id, email, 0, 0)(tx) != nil || withEmail(email)(tx) != nil {
					b.Fatal("cannot insert row", id, err)
				}
				return tx
			}
			for id := range open {
				begin(id)
			}
			for b.Loop() {
				if err := begin(open).Rollback(); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
