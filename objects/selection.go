package objects

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"reflect"

	"github.com/commute/commute/protocol"
)

// Selection is a range of the keys K of a map, a relation or an index, with a
// direction. Its elements E are entries or rows. Get one from a Select method.
//
// It holds nothing, and each method returns a new one. Bounds are in the order of
// the keys, whatever the direction. Each can only narrow the range, so bounds
// that cross select nothing.
//
// Reading a selection protects the keys that it covered, and the gaps between
// them, until the transaction ends. It waits only for changes in that same part.
type Selection[K cmp.Ordered, E any] struct {
	keys keyRange[K]
	loop func(protocol.Tx, keyRange[K]) iter.Seq2[E, error]
}

// keyRange is a scanRange in the user's own keys.
type keyRange[K cmp.Ordered] struct {
	from, to       K
	hasFrom, hasTo bool
	after, through bool
	reverse        bool
	limit          int // zero for none
	empty          bool
	mistake        error
}

// From keeps the keys that are at least key.
func (s Selection[K, E]) From(key K) Selection[K, E] { return s.lower(key, false) }

// After keeps the keys that are greater than key. It gives the next page.
func (s Selection[K, E]) After(key K) Selection[K, E] { return s.lower(key, true) }

// Before keeps the keys that are less than key. It gives the next page in reverse.
func (s Selection[K, E]) Before(key K) Selection[K, E] { return s.upper(key, false) }

// Through keeps the keys that are at most key.
func (s Selection[K, E]) Through(key K) Selection[K, E] { return s.upper(key, true) }

// Prefix keeps the keys that start with prefix. The keys must be strings, or
// compound keys, whose prefixes come from [Prefix1], [Prefix2] and [Prefix3].
func (s Selection[K, E]) Prefix(prefix K) Selection[K, E] {
	v := reflect.ValueOf(&prefix).Elem()
	if v.Kind() != reflect.String {
		return s.mistaken(fmt.Errorf("a key of type %v has no prefix", v.Type()))
	}
	s = s.From(prefix)
	for end := []byte(v.String()); len(end) > 0; end = end[:len(end)-1] {
		if end[len(end)-1]++; end[len(end)-1] != 0 {
			v.SetString(string(end))
			return s.Before(prefix)
		}
	}
	return s
}

// Reverse turns the direction round.
func (s Selection[K, E]) Reverse() Selection[K, E] {
	s.keys.reverse = !s.keys.reverse
	return s
}

// Limit ends a loop after n elements. Unlike a break, it fetches and protects no more.
func (s Selection[K, E]) Limit(n int) Selection[K, E] {
	switch {
	case n < 0:
		return s.mistaken(fmt.Errorf("the limit is %d, and cannot be negative", n))
	case n == 0:
		s.keys.empty = true
	case s.keys.limit == 0 || n < s.keys.limit:
		s.keys.limit = n
	}
	return s
}

// All gives the elements, which it fetches in batches. An error ends the loop.
//
// The loop's body may change the object. Each turn gives the next element as the
// object is then.
func (s Selection[K, E]) All(tx protocol.Tx) iter.Seq2[E, error] {
	if s.loop == nil {
		return failing[E](errNoSelection)
	}
	k := &s.keys
	k.empty = k.empty || k.hasFrom && k.hasTo && (k.from > k.to || k.from == k.to && (k.after || !k.through))
	return s.loop(tx, *k)
}

var errNoSelection = errors.New("commute: the selection is zero: get one from a Select method")

// First returns the element that All would give first, and reports whether there is one.
func (s Selection[K, E]) First(tx protocol.Tx) (first E, ok bool, err error) {
	for first, err = range s.Limit(1).All(tx) {
		return first, err == nil, err
	}
	return first, false, nil
}

// Last returns the element at the other end of the range. It is First of the reverse.
func (s Selection[K, E]) Last(tx protocol.Tx) (last E, ok bool, err error) {
	return s.Reverse().First(tx)
}

func (s Selection[K, E]) lower(key K, excluded bool) Selection[K, E] {
	if k := &s.keys; isNaN(key) {
		return s.mistaken(errNaNKey)
	} else if !k.hasFrom || key > k.from || key == k.from && excluded {
		k.from, k.hasFrom, k.after = key, true, excluded
	}
	return s
}

func (s Selection[K, E]) upper(key K, included bool) Selection[K, E] {
	if k := &s.keys; isNaN(key) {
		return s.mistaken(errNaNKey)
	} else if !k.hasTo || key < k.to || key == k.to && !included {
		k.to, k.hasTo, k.through = key, true, included
	}
	return s
}

// between is the Range methods' half-open interval, where crossed bounds are a mistake.
func (s Selection[K, E]) between(from, to K) Selection[K, E] {
	if from > to {
		return s.mistaken(fmt.Errorf("the range from %v to %v is reversed", from, to))
	}
	return s.From(from).Before(to)
}

func (s Selection[K, E]) mistaken(why error) Selection[K, E] {
	s.keys.mistake = cmp.Or(s.keys.mistake, why)
	return s
}

// narrow applies the selection to the range of all the items. item makes one from a key.
func narrow[K cmp.Ordered, T scannable[T]](all scanRange[T], k keyRange[K], item func(K) T) scanRange[T] {
	if k.hasFrom {
		all.From, all.HasFrom, all.After = item(k.from), true, k.after
	}
	if k.hasTo {
		all.To, all.HasTo, all.Through = item(k.to), true, k.through
	}
	all.Reverse, all.Limit = k.reverse, k.limit
	return all
}
