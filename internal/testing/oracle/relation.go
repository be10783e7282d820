package oracle

import (
	"cmp"
	"fmt"
	"iter"
	"math/rand/v2"
	"slices"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/objects"
)

// person is a row. The model of a relation is its rows in the order of ID.
type person struct{ ID, Badge, Desk, Age int }

// place is a person's age and desk.
type place = objects.Key2[int, int]

func readPeople(rows iter.Seq2[person, error]) (all []person, _ error) {
	for row, err := range rows {
		if err != nil {
			return nil, err
		}
		all = append(all, row)
	}
	return all, nil
}

func peopleWhere(s []person, keep func(person) bool) []person {
	return slices.DeleteFunc(slices.Clone(s), func(p person) bool { return !keep(p) })
}

func relations() subject {
	byBadge := objects.UniqueBy("badge", func(p person) int { return p.Badge })
	byDesk := objects.UniqueBy("desk", func(p person) int { return p.Desk })
	byAge := objects.IndexBy("age", func(p person) int { return p.Age })
	byPlace := objects.IndexBy("place", func(p person) place { return objects.KeyOf2(p.Age, p.Desk) })
	kind := objects.Relations("relation", func(p person) int { return p.ID }, byBadge, byAge, byDesk, byPlace)
	rows, small := func(s []person) []person { return s }, func(rank int) int { return rank - 2 }
	idOrder := ordering[[]person, int, person]{name: "by id", ranks: 5, key: small, rank: func(p person) int { return p.ID + 2 }, elements: rows}
	ageOrder := ordering[[]person, int, person]{name: "by age", ranks: 5, key: small, rank: func(p person) int { return p.Age + 2 }, elements: rows}
	placeOrder := ordering[[]person, place, person]{
		name: "by place", ranks: 5 * 8, elements: rows,
		key:       func(rank int) place { return objects.KeyOf2(small(rank/8), rank%8) },
		rank:      func(p person) int { return (p.Age+2)*8 + p.Desk },
		perPrefix: 8, prefix: func(run int) place { return objects.Prefix1[place](small(run)) },
	}
	read := func(id string) step {
		return reading("all", func(tx *actors.Tx) (any, error) { return readPeople(kind.Ref(id).All(tx)) }, func(s []person) any { return s })
	}
	return subject{kind, func(r *rand.Rand, id string) step {
		rel, x := kind.Ref(id), person{r.IntN(5) - 2, r.IntN(6), r.IntN(8), r.IntN(5) - 2}
		to := x.Age + r.IntN(3)
		others := func(s []person) []person { return peopleWhere(s, func(p person) bool { return p.ID != x.ID }) }
		store := func(replace bool) func([]person) ([]person, any) {
			return func(s []person) ([]person, any) {
				next := others(s)
				if !replace && len(next) < len(s) || slices.ContainsFunc(next, func(p person) bool { return p.Badge == x.Badge || p.Desk == x.Desk }) {
					return s, objects.ErrDuplicate
				}
				return slices.SortedFunc(slices.Values(append(next, x)), func(a, b person) int { return cmp.Compare(a.ID, b.ID) }), nil
			}
		}
		one := func(match func(person) bool) func([]person) any {
			return func(s []person) any {
				if i := slices.IndexFunc(s, match); i >= 0 {
					return s[i]
				}
				return nil
			}
		}
		put := writing(fmt.Sprint("put ", x), func(tx *actors.Tx) (any, error) { return refused(rel.Put(tx, x), objects.ErrDuplicate) }, store(true))
		update := writing(fmt.Sprint("update ", x), func(tx *actors.Tx) (any, error) {
			var was person
			found, err := rel.Update(tx, x.ID, func(p *person) error { was, *p = *p, x; return nil })
			result, err := refused(err, objects.ErrDuplicate)
			return []any{found, was, result}, err
		}, func(s []person) ([]person, any) {
			i := slices.IndexFunc(s, func(p person) bool { return p.ID == x.ID })
			if i < 0 {
				return s, []any{false, person{}, nil}
			}
			next, result := store(true)(s)
			return next, []any{true, s[i], result}
		})
		return oneOf(r, put, put, put, put, update, update, read(id),
			idOrder.selecting(r, rel.Select()), ageOrder.selecting(r, byAge.Select(rel)), placeOrder.selecting(r, byPlace.Select(rel)),
			writing(fmt.Sprint("get for update ", x.ID), func(tx *actors.Tx) (any, error) { return maybe(rel.GetForUpdate(tx, x.ID)) },
				func(s []person) ([]person, any) { return s, one(func(p person) bool { return p.ID == x.ID })(s) }),
			writing(fmt.Sprint("insert ", x), func(tx *actors.Tx) (any, error) { return refused(rel.Insert(tx, x), objects.ErrDuplicate) }, store(false)),
			writing(fmt.Sprint("delete ", x.ID), func(tx *actors.Tx) (any, error) { return rel.Delete(tx, x.ID) },
				func(s []person) ([]person, any) { return others(s), len(others(s)) < len(s) }),
			reading(fmt.Sprint("get ", x.ID), func(tx *actors.Tx) (any, error) { return maybe(rel.Get(tx, x.ID)) },
				one(func(p person) bool { return p.ID == x.ID })),
			reading(fmt.Sprint("badge ", x.Badge), func(tx *actors.Tx) (any, error) { return maybe(byBadge.Get(tx, rel, x.Badge)) },
				one(func(p person) bool { return p.Badge == x.Badge })),
			reading("len", func(tx *actors.Tx) (any, error) { return rel.Len(tx) }, func(s []person) any { return len(s) }),
			reading(fmt.Sprint("aged ", x.Age), func(tx *actors.Tx) (any, error) { return readPeople(byAge.Lookup(tx, rel, x.Age)) },
				func(s []person) any { return peopleWhere(s, func(p person) bool { return p.Age == x.Age }) }),
			reading(fmt.Sprint("aged ", x.Age, " to ", to), func(tx *actors.Tx) (any, error) { return readPeople(byAge.Range(tx, rel, x.Age, to)) },
				func(s []person) any {
					s = peopleWhere(s, func(p person) bool { return x.Age <= p.Age && p.Age < to })
					slices.SortStableFunc(s, func(a, b person) int { return cmp.Compare(a.Age, b.Age) })
					return s
				}))
	}, read}
}
