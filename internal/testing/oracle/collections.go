package oracle

import (
	"fmt"
	"iter"
	"math/rand/v2"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/objects"
)

// keyCount is the number of keys or items: enough for a loop to span batches. The
// set's model relies on its order, which for ints this small is their own.
const keyCount = 20

// slots is the model of a map from ints to positive ints, and of a set. Zero
// means absent.
type slots [keyCount]int

// between returns at most limit entries with from <= key < to.
func (s slots) between(from, to, limit int) (entries []objects.Entry[int, int]) {
	for key := from; key < to && len(entries) < limit; key++ {
		if s[key] != 0 {
			entries = append(entries, objects.Entry[int, int]{Key: key, Value: s[key]})
		}
	}
	return entries
}

func (s slots) keys(limit int) (keys []int) {
	for _, e := range s.between(0, keyCount, limit) {
		keys = append(keys, e.Key)
	}
	return keys
}

func (s slots) with(key, value int) slots {
	s[key] = value
	return s
}

// upTo stops a loop after limit items.
func upTo[T any](limit int, seq iter.Seq2[T, error]) (items []T, _ error) {
	for item, err := range seq {
		if err != nil {
			return nil, err
		}
		if items = append(items, item); len(items) == limit {
			break
		}
	}
	return items, nil
}

// someKey favours a few keys, so that transactions meet on them.
func someKey(r *rand.Rand) int { return oneOf(r, r.IntN(keyCount), 6*r.IntN(4)) }

func sets() subject {
	kind := objects.Sets[int]("set")
	all := func(id string, limit int) step {
		return reading(fmt.Sprint("all, up to ", limit), func(tx *actors.Tx) (any, error) { return upTo(limit, kind.Ref(id).All(tx)) },
			func(s slots) any { return s.keys(limit) })
	}
	return subject{kind, func(r *rand.Rand, id string) step {
		set, x := kind.Ref(id), someKey(r)
		insert := writing(fmt.Sprint("insert ", x), func(tx *actors.Tx) (any, error) { return set.Insert(tx, x) },
			func(s slots) (slots, any) { return s.with(x, 1), s[x] == 0 })
		return oneOf(r, insert, insert, all(id, 1+r.IntN(keyCount)),
			writing(fmt.Sprint("delete ", x), func(tx *actors.Tx) (any, error) { return set.Delete(tx, x) },
				func(s slots) (slots, any) { return s.with(x, 0), s[x] != 0 }),
			reading(fmt.Sprint("contains ", x), func(tx *actors.Tx) (any, error) { return set.Contains(tx, x) },
				func(s slots) any { return s[x] != 0 }),
			reading("len", func(tx *actors.Tx) (any, error) { return set.Len(tx) },
				func(s slots) any { return len(s.keys(keyCount)) }))
	}, func(id string) step { return all(id, keyCount) }}
}

func orderedMaps() subject {
	kind := objects.Maps[int, int]("map")
	order := ordering[slots, int, objects.Entry[int, int]]{
		name: "select", ranks: keyCount, key: func(n int) int { return n },
		rank:     func(e objects.Entry[int, int]) int { return e.Key },
		elements: func(s slots) []objects.Entry[int, int] { return s.between(0, keyCount, keyCount) },
	}
	all := func(id string, limit int) step {
		return reading(fmt.Sprint("all, up to ", limit), func(tx *actors.Tx) (any, error) { return upTo(limit, kind.Ref(id).All(tx)) },
			func(s slots) any { return s.between(0, keyCount, limit) })
	}
	return subject{kind, func(r *rand.Rand, id string) step {
		m, key, value, limit := kind.Ref(id), someKey(r), 1+r.IntN(3), 1+r.IntN(keyCount)
		to := key + r.IntN(keyCount-key+1)
		put := writing(fmt.Sprint("put ", key, value), func(tx *actors.Tx) (any, error) { return nil, m.Put(tx, key, value) },
			func(s slots) (slots, any) { return s.with(key, value), nil })
		return oneOf(r, put, put, put, put, all(id, limit), spread(m, key, to),
			updatingSlot(r, m, key, key), order.selecting(r, m.Select()), order.selecting(r, m.Select()),
			writing(fmt.Sprint("delete ", key), func(tx *actors.Tx) (any, error) { return m.Delete(tx, key) },
				func(s slots) (slots, any) { return s.with(key, 0), s[key] != 0 }),
			reading(fmt.Sprint("get ", key), func(tx *actors.Tx) (any, error) {
				value, ok, err := m.Get(tx, key)
				return fmt.Sprint(value, ok), err
			}, func(s slots) any { return fmt.Sprint(s[key], s[key] != 0) }),
			reading("len", func(tx *actors.Tx) (any, error) { return m.Len(tx) },
				func(s slots) any { return len(s.keys(keyCount)) }),
			reading(fmt.Sprint("range ", key, to, ", up to ", limit), func(tx *actors.Tx) (any, error) { return upTo(limit, m.Range(tx, key, to)) },
				func(s slots) any { return s.between(key, to, limit) }))
	}, func(id string) step { return all(id, keyCount) }}
}

// spread is a loop that writes ahead of itself: each entry gives the next key its
// value less one, or deletes it if that leaves zero.
func spread(m objects.Map[int, int], from, to int) step {
	return writing(fmt.Sprint("spread ", from, to), func(tx *actors.Tx) (any, error) {
		var seen []int
		for e, err := range m.Range(tx, from, to) {
			if next := (e.Key + 1) % keyCount; err == nil && e.Value > 1 {
				err = m.Put(tx, next, e.Value-1)
			} else if err == nil {
				_, err = m.Delete(tx, next)
			}
			if err != nil {
				return nil, err
			}
			seen = append(seen, e.Key)
		}
		return seen, nil
	}, func(s slots) (slots, any) {
		var seen []int
		for key := from; key < to; key++ {
			if s[key] != 0 {
				s[(key+1)%keyCount], seen = s[key]-1, append(seen, key)
			}
		}
		return s, seen
	})
}
