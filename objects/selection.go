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
	keys      keyRange
	loop      func(protocol.Tx, keyRange) iter.Seq2[stored, error]
	open      func(stored) (E, error)
	keepGoing bool
}

// stored is an entry or a row, under its own key.
type stored struct {
	key   orderedKey
	value raw
}

// From keeps the keys that are at least key.
func (s Selection[K, E]) From(key K) Selection[K, E] {
	s.keys.lower(reflect.ValueOf(&key).Elem(), false)
	return s
}

// After keeps the keys that are greater than key. It gives the next page.
func (s Selection[K, E]) After(key K) Selection[K, E] {
	s.keys.lower(reflect.ValueOf(&key).Elem(), true)
	return s
}

// Before keeps the keys that are less than key. It gives the next page in reverse.
func (s Selection[K, E]) Before(key K) Selection[K, E] {
	s.keys.upper(reflect.ValueOf(&key).Elem(), false)
	return s
}

// Through keeps the keys that are at most key.
func (s Selection[K, E]) Through(key K) Selection[K, E] {
	s.keys.upper(reflect.ValueOf(&key).Elem(), true)
	return s
}

// Prefix keeps the keys that start with prefix. The keys must be strings, or
// compound keys, whose prefixes come from [Prefix1], [Prefix2] and [Prefix3].
func (s Selection[K, E]) Prefix(prefix K) Selection[K, E] {
	s.keys.prefix(reflect.ValueOf(&prefix).Elem())
	return s
}

// Reverse turns the direction round.
func (s Selection[K, E]) Reverse() Selection[K, E] {
	s.keys.reverse = !s.keys.reverse
	return s
}

// Limit ends a loop after n elements. Unlike a break, it fetches and protects no more.
func (s Selection[K, E]) Limit(n int) Selection[K, E] {
	s.keys.atMost(n)
	return s
}

// All gives the elements, which it fetches in batches. An error ends the loop.
//
// The loop's body may change the object. Each turn gives the next element as the
// object is then.
func (s Selection[K, E]) All(tx protocol.Tx) iter.Seq2[E, error] {
	return opening(s.keys.read(tx, s.loop), s.open, s.keepGoing)
}

// First returns the element that All would give first, and reports whether there is one.
func (s Selection[K, E]) First(tx protocol.Tx) (first E, ok bool, err error) {
	s.keys.atMost(1)
	for first, err = range s.All(tx) {
		return first, err == nil, err
	}
	return first, false, nil
}

// Last returns the element that All would give last. It is First of the reverse, unless
// there is a limit: then it reads, and protects, all that All would.
func (s Selection[K, E]) Last(tx protocol.Tx) (last E, ok bool, err error) {
	if s.keys.limit == 0 {
		s.keys.reverse = !s.keys.reverse
		return s.First(tx)
	}
	s.keepGoing = false
	for last, err = range s.All(tx) {
		ok = err == nil
	}
	return last, ok, err
}

// keyRange is a scanRange before it is known what the items are. Its methods take
// variables that hold the user's keys.
type keyRange struct {
	from, to       orderedKey
	hasFrom, hasTo bool
	after, through bool
	reverse        bool
	limit          int // zero for none
	empty          bool
	mistake        error
}

// boundIn is keyIn for a bound. An untyped string constant compiles as a compound key,
// and would sort after every real one.
func boundIn(key reflect.Value) (orderedKey, error) {
	if compound, ok := reflect.TypeAssert[compoundKey](key); ok {
		if _, err := decodeKey(key.String(), compound.parts()...); err != nil {
			return orderedKey{}, err
		}
	}
	return keyIn(key)
}

func (r *keyRange) lower(key reflect.Value, excluded bool) {
	k, err := boundIn(key)
	if c := k.compare(r.from); !r.hasFrom || c > 0 || c == 0 && excluded {
		r.from, r.hasFrom, r.after = k, true, excluded
	}
	r.mistaken(err)
}

func (r *keyRange) upper(key reflect.Value, included bool) {
	k, err := boundIn(key)
	if c := k.compare(r.to); !r.hasTo || c < 0 || c == 0 && !included {
		r.to, r.hasTo, r.through = k, true, included
	}
	r.mistaken(err)
}

func (r *keyRange) prefix(key reflect.Value) {
	if key.Kind() != reflect.String {
		r.mistaken(fmt.Errorf("a key of type %v has no prefix", key.Type()))
		return
	}
	r.lower(key, false)
	if _, compound := reflect.TypeAssert[compoundKey](key); compound && key.Len() > 0 {
		r.upper(reflect.ValueOf(key.String()+afterParts), false)
		return
	}
	for end := []byte(key.String()); len(end) > 0; end = end[:len(end)-1] {
		if end[len(end)-1]++; end[len(end)-1] != 0 {
			r.upper(reflect.ValueOf(string(end)), false)
			return
		}
	}
}

// between is the Range methods' half-open interval, where crossed bounds are a mistake.
func (r *keyRange) between(from, to any) {
	r.lower(reflect.ValueOf(from), false)
	if r.upper(reflect.ValueOf(to), false); r.from.compare(r.to) > 0 {
		r.mistaken(fmt.Errorf("the range from %v to %v is reversed", from, to))
	}
}

func (r *keyRange) atMost(n int) {
	switch {
	case n < 0:
		r.mistaken(fmt.Errorf("the limit is %d, and cannot be negative", n))
	case n == 0:
		r.empty = true
	case r.limit == 0 || n < r.limit:
		r.limit = n
	}
}

func (r *keyRange) mistaken(why error) { r.mistake = cmp.Or(r.mistake, why) }

func (r keyRange) read(tx protocol.Tx, loop func(protocol.Tx, keyRange) iter.Seq2[stored, error]) iter.Seq2[stored, error] {
	if loop == nil {
		return failing[stored](errors.New("commute: the selection is zero: get one from a Select method"))
	}
	c := r.from.compare(r.to)
	r.empty = r.empty || r.hasFrom && r.hasTo && (c > 0 || c == 0 && (r.after || !r.through))
	return loop(tx, r)
}

// narrow applies the selection to the range of all the items. item makes one from a key.
func narrow[T scannable[T]](all scanRange[T], k keyRange, item func(orderedKey) T) scanRange[T] {
	if k.hasFrom {
		all.From, all.HasFrom, all.After = item(k.from), true, k.after
	}
	if k.hasTo {
		all.To, all.HasTo, all.Through = item(k.to), true, k.through
	}
	all.Reverse, all.Limit = k.reverse, k.limit
	return all
}
