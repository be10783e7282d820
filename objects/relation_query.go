package objects

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"math"
	"reflect"

	"github.com/commute/commute/protocol"
)

// leastOf returns the K that sorts first.
func leastOf[K cmp.Ordered]() (least K) {
	switch v := reflect.ValueOf(&least).Elem(); {
	case v.CanInt():
		v.SetInt(-1 << (v.Type().Bits() - 1))
	case v.CanFloat():
		v.SetFloat(math.Inf(-1))
	}
	return least
}

func (s schema[K, R]) has(index indexName) bool {
	i := s.ordinal(index.Name)
	return i >= 0 && s[i].indexName == index
}

const noSuchIndex = "the kind that was given to Open has no such index"

// keysBetween is the entries of an index from one key on, and before another.
func keysBetween[K cmp.Ordered, R any](index int, from, to string) scanRange[indexEntry[K, R]] {
	return scanRange[indexEntry[K, R]]{
		From: indexEntry[K, R]{Index: index, Key: from, Bound: true}, HasFrom: true,
		To: indexEntry[K, R]{Index: index, Key: to, Bound: true}, HasTo: true,
	}
}

// indexLocation says where an index is in the schema of the kind given to Open.
// The caller must ask, because its Ref may come from another kind of the same name
// with other indexes. Foreign means that there is no such index.
type indexLocation struct {
	At      int
	Foreign bool
	// Keyless says that some stored rows have no key in it.
	Keyless bool
}

func (s schema[K, R]) locate(t *relationState[K, R], index indexName) indexLocation {
	if !s.has(index) {
		return indexLocation{Foreign: true}
	}
	i := s.ordinal(index.Name)
	return indexLocation{At: i, Keyless: len(scanTree(&t.entries, keysBetween[K, R](i, noKey, leastKey)).Items) > 0}
}

// touches reports whether any of the row's index entries, before or after the
// change, satisfies matters.
func (c rowChange[K, R]) touches(matters func(indexEntry[K, R]) bool) bool {
	for _, keys := range [][]string{c.Was, c.Now} {
		for i, key := range keys {
			if matters(indexEntry[K, R]{Index: i, Key: key, ID: c.ID}) {
				return true
			}
		}
	}
	return false
}

func (c rowChange[K, R]) resizes() bool { return (c.Old.Size() == 0) != (c.New.Size() == 0) }

// sizeSpan is a point outside every index, which stands for the number of rows.
func sizeSpan[K cmp.Ordered, R any]() protocol.Span[position[indexEntry[K, R]]] {
	return pointAt(indexEntry[K, R]{Index: -1})
}

// spans gives the row's index entries before and after the change.
func (c rowChange[K, R]) spans() (spans []protocol.Span[position[indexEntry[K, R]]]) {
	c.touches(func(e indexEntry[K, R]) bool {
		if e.Index >= len(spans) || spans[e.Index].From.at.compare(e) != 0 {
			spans = append(spans, pointAt(e))
		}
		return false
	})
	if c.resizes() {
		spans = append(spans, sizeSpan[K, R]())
	}
	return spans
}

// loop reads a range of primary keys.
func (r Relation[K, R]) loop(tx protocol.Tx, ids keyRange[K]) iter.Seq2[R, error] {
	err := r.check()
	if err == nil && ids.mistake != nil {
		err = r.errorf("%w", ids.mistake)
	}
	if err != nil || ids.empty {
		return failing[R](cmp.Or(err, r.ref.Null(tx)))
	}
	at := func(id K) indexEntry[K, R] { return indexEntry[K, R]{Key: samePrimary, ID: id} }
	return r.rows(tx, narrow(keysBetween[K, R](0, leastKey, pastAllKeys), ids, at))
}

func (r Relation[K, R]) rows(tx protocol.Tx, entries scanRange[indexEntry[K, R]]) iter.Seq2[R, error] {
	open := func(e indexEntry[K, R]) (R, error) { return protocol.ReadKey(r.ref, e.ID, e.Row) }
	return opening(r.ops.loop(tx, r.ref, entries), open, r.keepGoing)
}

// query reads a range of an index. keys includes its lower bound, and excludes its upper one.
func (r Relation[K, R]) query(tx protocol.Tx, index indexName, keys keyRange[string]) iter.Seq2[R, error] {
	return endingInError(func(yield func(R, error) bool) error {
		loc, err := r.locate(tx, index, keys.mistake)
		if err != nil || keys.empty {
			return err
		}
		if loc.Keyless {
			refuse := func(e indexEntry[K, R]) (row R, _ error) { return row, r.keyless(index, e.ID, e.Row) }
			for row, err := range opening(r.ops.loop(tx, r.ref, keysBetween[K, R](loc.At, noKey, leastKey)), refuse, true) {
				if _, aboutRow := errors.AsType[*ValueError](err); !yield(row, err) || !aboutRow || !r.keepGoing {
					return nil
				}
			}
		}
		at := func(key string) indexEntry[K, R] { return indexEntry[K, R]{Index: loc.At, Key: key, Bound: true} }
		r.rows(tx, narrow(keysBetween[K, R](loc.At, leastKey, pastAllKeys), keys, at))(yield)
		return nil
	})
}

func (r Relation[K, R]) locate(tx protocol.Tx, index indexName, bad error) (indexLocation, error) {
	if err := r.checkIndex(index, bad); err != nil {
		return indexLocation{}, err
	}
	loc, err := r.ops.locate.Do(tx, r.ref, index)
	if loc.Foreign {
		return loc, r.indexError(index, noSuchIndex)
	}
	return loc, err
}

// keyless is the error for a stored row that has no key in an index.
func (r Relation[K, R]) keyless(index indexName, id K, row protocol.Value[R]) error {
	_, err := row.Get()
	err = fmt.Errorf("row %v has no key in index %q, so put or delete it: %w", id, index.Name, cmp.Or(err, errKeyFunction))
	return &KeyError[K]{Key: id, ValueError: protocol.Unreadable(r.ref, row, err)}
}

var errKeyFunction = errors.New("the key function fails on it")

func (r Relation[K, R]) find(tx protocol.Tx, index indexName, key string, bad error) (row R, ok bool, err error) {
	if err := r.checkIndex(index, bad); err != nil {
		return row, false, err
	}
	err = r.ref.Steps(tx, func(tx protocol.Tx) error {
		found, err := r.ops.owners.Do(tx, r.ref, ownerQuery{index, key})
		switch {
		case err != nil:
			return err
		case found.Foreign:
			return r.indexError(index, noSuchIndex)
		case len(found.IDs) > 1:
			return r.errorf("%w in index %q: rows %v and %v are older than the index", ErrDuplicate, index.Name, found.IDs[0], found.IDs[1])
		case len(found.IDs) == 1:
			row, ok, err = r.Get(tx, found.IDs[0])
			return err
		}
		// A row that has no key might be the one that was meant.
		if found, err = r.ops.owners.Do(tx, r.ref, ownerQuery{index, noKey}); len(found.IDs) > 0 {
			var value protocol.Value[R]
			if value, err = r.ops.get.Do(tx, r.ref, found.IDs[0]); err == nil {
				return r.keyless(index, found.IDs[0], value)
			}
		}
		return err
	})
	return row, ok, err
}

// ownerQuery asks which rows have a key of a unique index.
type ownerQuery struct {
	Index indexName
	Key   string
}

type ownerList[K cmp.Ordered] struct {
	IDs     []K
	Foreign bool
}

func (s schema[K, R]) owners(t *relationState[K, R], q ownerQuery) ownerList[K] {
	if !s.has(q.Index) {
		return ownerList[K]{Foreign: true}
	}
	return ownerList[K]{IDs: t.owners(uniqueKey{q.Index.Name, q.Key})}
}

func (r Relation[K, R]) checkIndex(index indexName, bad error) error {
	if bad != nil {
		return r.indexError(index, bad.Error())
	}
	return r.check()
}

func (r Relation[K, R]) indexError(index indexName, why string) error {
	return r.errorf("index %q: %s", index.Name, why)
}
