package oracle

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/objects"
)

// ordering describes the keys K of elements E in a model S. The model knows a key
// only by its rank, so it does not depend on how keys are encoded.
type ordering[S any, K cmp.Ordered, E any] struct {
	name     string
	ranks    int
	key      func(rank int) K
	rank     func(E) int
	elements func(S) []E // those of equal rank in their own order

	// Each run of perPrefix ranks shares a prefix, if the keys have any.
	perPrefix int
	prefix    func(run int) K
}

// selecting reads a random part of s.
func (o ordering[S, K, E]) selecting(r *rand.Rand, s objects.Selection[K, E]) step {
	text, low, high, reverse, limit := o.name, 0, o.ranks, false, keyCount
	for range r.IntN(4) {
		switch n, dice := r.IntN(o.ranks), r.IntN(8); {
		case dice == 0:
			s, low, text = s.From(o.key(n)), max(low, n), fmt.Sprint(text, " from ", o.key(n))
		case dice == 1:
			s, low, text = s.After(o.key(n)), max(low, n+1), fmt.Sprint(text, " after ", o.key(n))
		case dice == 2:
			s, high, text = s.Before(o.key(n)), min(high, n), fmt.Sprint(text, " before ", o.key(n))
		case dice == 3:
			s, high, text = s.Through(o.key(n)), min(high, n+1), fmt.Sprint(text, " through ", o.key(n))
		case dice == 4:
			s, limit, text = s.Limit(n/2), min(limit, n/2), fmt.Sprint(text, " limit ", n/2)
		case dice == 5 || o.prefix == nil:
			s, reverse, text = s.Reverse(), !reverse, text+" reverse"
		default:
			run := n / o.perPrefix
			s, text = s.Prefix(o.prefix(run)), fmt.Sprint(text, " prefix ", o.prefix(run))
			low, high = max(low, run*o.perPrefix), min(high, (run+1)*o.perPrefix)
		}
	}
	selected := func(state S) []E {
		all := slices.DeleteFunc(slices.Clone(o.elements(state)), func(e E) bool { return o.rank(e) < low || o.rank(e) >= high })
		if slices.SortStableFunc(all, func(a, b E) int { return o.rank(a) - o.rank(b) }); reverse {
			slices.Reverse(all)
		}
		return all[:min(limit, len(all))]
	}
	return oneOf(r,
		reading(text, func(tx *actors.Tx) (any, error) { return upTo(keyCount+1, s.All(tx)) },
			func(state S) any { return selected(state) }),
		reading(text+" first", func(tx *actors.Tx) (any, error) { return maybe(s.First(tx)) },
			func(state S) any { return firstOf(selected(state)) }),
		reading(text+" last", func(tx *actors.Tx) (any, error) { return maybe(s.Last(tx)) },
			func(state S) any { return lastOf(selected(state)) }))
}

func firstOf[E any](all []E) any {
	if len(all) == 0 {
		return nil
	}
	return all[0]
}

func lastOf[E any](all []E) any { return firstOf(all[max(len(all)-1, 0):]) }

// compoundMaps has the same model as orderedMaps: a slot is the rank of a key.
func compoundMaps() subject {
	type (
		key   = objects.Key2[string, int]
		entry = objects.Entry[key, int]
	)
	names, numbers := []string{"", "a", "a\x00", "\xff"}, []int{-300, -1, 0, 15, 16}
	keyAt := func(n int) key { return objects.KeyOf2(names[n/len(numbers)], numbers[n%len(numbers)]) }
	order := ordering[slots, key, entry]{
		name: "select", ranks: keyCount, key: keyAt,
		rank: func(e entry) int {
			name, number := e.Key.Parts()
			return slices.Index(names, name)*len(numbers) + slices.Index(numbers, number)
		},
		elements: func(s slots) (entries []entry) {
			for _, n := range s.keys(keyCount) {
				entries = append(entries, entry{Key: keyAt(n), Value: s[n]})
			}
			return entries
		},
		perPrefix: len(numbers), prefix: func(run int) key { return objects.Prefix1[key](names[run]) },
	}
	kind := objects.Maps[key, int]("compound")
	return subject{kind, func(r *rand.Rand, id string) step {
		m, n := kind.Ref(id), someKey(r)
		update, selection := updatingSlot(r, m, keyAt(n), n), order.selecting(r, m.Select())
		return oneOf(r, update, update, update, selection, selection, selection,
			writing(fmt.Sprint("delete ", keyAt(n)), func(tx *actors.Tx) (any, error) { return m.Delete(tx, keyAt(n)) },
				func(s slots) (slots, any) { return s.with(n, 0), s[n] != 0 }))
	}, func(id string) step {
		return reading("all", func(tx *actors.Tx) (any, error) { return upTo(keyCount+1, kind.Ref(id).All(tx)) },
			func(s slots) any { return order.elements(s) })
	}}
}
