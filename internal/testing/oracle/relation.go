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
	kind := objects.Relations("relation", func(p person) int { return p.ID }, byBadge, byAge, byDesk)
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
		return oneOf(r, put, put, put, read(id),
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
