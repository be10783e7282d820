package objects

import (
	"cmp"
	"errors"
	"fmt"
	"iter"

	"github.com/commute/commute/protocol"
)

func (s *schema) has(index indexName) bool {
	i := s.ordinal(index.Name)
	return i >= 0 && s.indexes[i].indexName == index
}

const noSuchIndex = "the kind that was given to Open has no such index"

// keysBetween is the entries of an index from one key on, and before another.
func keysBetween(index int, from, to string) scanRange[indexEntry] {
	return scanRange[indexEntry]{
		From: indexEntry{Index: index, Key: from, Bound: true}, HasFrom: true,
		To: indexEntry{Index: index, Key: to, Bound: true}, HasTo: true,
	}
}

// indexQuestion asks where an index is in the schema of the kind given to Open.
// The caller must ask, because its Ref may come from another kind of the same name
// with other indexes, and its node may be of another release.
type indexQuestion struct {
	Index indexName
	// Bounds, where not empty, are stored keys that the caller needs as keys of the index.
	Bounds [2]string
}

type indexLocation struct {
	At      int
	Bounds  [2]string
	Refusal string // why the index cannot be used
	// Keyless says that some stored rows have no key in it.
	Keyless bool
}

func (s *schema) locate(t *relationState, q indexQuestion) (loc indexLocation) {
	if !s.has(q.Index) {
		return indexLocation{Refusal: noSuchIndex}
	}
	loc.At = s.ordinal(q.Index.Name)
	loc.Keyless = len(scanTree(&t.entries, keysBetween(loc.At, noKey, leastKey)).Items) > 0
	for i, stored := range q.Bounds {
		var err error
		if load := s.indexes[loc.At].load; stored != "" && load != nil {
			loc.Bounds[i], err = load(stored)
		}
		if err != nil {
			return indexLocation{Refusal: err.Error()}
		}
	}
	return loc
}

// touches reports whether any of the row's index entries, before or after the
// change, satisfies matters.
func (c rowChange) touches(matters func(indexEntry) bool) bool {
	for _, keys := range [][]string{c.Was, c.Now} {
		for i, key := range keys {
			if matters(indexEntry{Index: i, Key: key, ID: c.ID}) {
				return true
			}
		}
	}
	return false
}

func (c rowChange) resizes() bool { return (c.Old.Size() == 0) != (c.New.Size() == 0) }

// sizeSpan is a point outside every index, which stands for the number of rows.
func sizeSpan() protocol.Span[position[indexEntry]] {
	return pointAt(indexEntry{Index: -1})
}

// spans gives the row's index entries before and after the change.
func (c rowChange) spans() (spans []protocol.Span[position[indexEntry]]) {
	c.touches(func(e indexEntry) bool {
		if e.Index >= len(spans) || spans[e.Index].From.at.compare(e) != 0 {
			spans = append(spans, pointAt(e))
		}
		return false
	})
	if c.resizes() {
		spans = append(spans, sizeSpan())
	}
	return spans
}

// loop reads a range of primary keys.
func (r relationObject) loop(tx protocol.Tx, ids keyRange) iter.Seq2[stored, error] {
	err := r.check()
	if err == nil && ids.mistake != nil {
		err = r.errorf("%w", ids.mistake)
	}
	if err != nil || ids.empty {
		return endingInError(func(func(stored, error) bool) error { return cmp.Or(err, r.ref.Null(tx)) })
	}
	at := func(id orderedKey) indexEntry { return indexEntry{Key: samePrimary, ID: id} }
	return r.rows(tx, narrow(keysBetween(0, leastKey, pastAllKeys), ids, at))
}

func (r relationObject) rows(tx protocol.Tx, entries scanRange[indexEntry]) iter.Seq2[stored, error] {
	ref, ops := unwrap[relationState, relationOps](object(r))
	return opening(ops.loop(tx, ref, entries), func(e indexEntry) (stored, error) { return stored{e.ID, e.Row}, nil }, false)
}

// query reads a range of an index.
func (r relationObject) query(tx protocol.Tx, index indexDef, keys keyRange) iter.Seq2[stored, error] {
	ref, ops := unwrap[relationState, relationOps](object(r))
	return endingInError(func(yield func(stored, error) bool) error {
		loc, err := r.locate(tx, index, keys)
		if err != nil || keys.empty {
			return err
		}
		if loc.Keyless {
			refuse := func(e indexEntry) (row stored, _ error) { return row, r.keyless(index.indexName, e.ID, e.Row) }
			for row, err := range opening(ops.loop(tx, ref, keysBetween(loc.At, noKey, leastKey)), refuse, true) {
				if _, aboutRow := errors.AsType[*ValueError](err); !yield(row, err) || !aboutRow || !r.keepGoing {
					return nil
				}
			}
		}
		at := func(key orderedKey) indexEntry { return indexEntry{Index: loc.At, Key: key.Text, Bound: true} }
		r.rows(tx, narrow(keysBetween(loc.At, leastKey, pastAllKeys), keys.inIndex(loc.Bounds), at))(yield)
		return nil
	})
}

// inIndex gives the same range as a half-open one of an index's encoded keys.
func (r keyRange) inIndex(bounds [2]string) keyRange {
	past := func(key string, yes bool) orderedKey { return orderedKey{Text: key + "\x00"[:oneIf(yes)]} }
	r.from, r.to = past(bounds[0], r.after), past(bounds[1], r.through)
	r.after, r.through = false, false
	return r
}

// locate gives the index's place, and the ends of a range as keys of it.
func (r relationObject) locate(tx protocol.Tx, index indexDef, keys keyRange) (loc indexLocation, err error) {
	ref, ops := unwrap[relationState, relationOps](object(r))
	q, ends := indexQuestion{Index: index.indexName}, [2]orderedKey{keys.from, keys.to}
	for i, has := range [2]bool{keys.hasFrom, keys.hasTo} {
		if has && index.store != nil && keys.mistake == nil {
			q.Bounds[i], keys.mistake = index.store(ends[i])
		}
	}
	if err := r.checkIndex(index.indexName, keys.mistake); err != nil {
		return loc, err
	}
	if loc, err = ops.locate.Do(tx, ref, q); loc.Refusal != "" {
		return loc, r.indexError(index.indexName, loc.Refusal)
	}
	for i, end := range ends {
		if loc.Bounds[i] == "" {
			loc.Bounds[i] = sortable(end, index.Type)
		}
	}
	return loc, err
}

// keyless is the error for a stored row that has no key in an index.
func (r relationObject) keyless(index indexName, id orderedKey, row raw) error {
	ref, ops := unwrap[relationState, relationOps](object(r))
	ids := ops.schema.ids
	_, err := ops.schema.rows.decode(row)
	err = fmt.Errorf("row %v has no key in index %q, so put or delete it: %w", ids.restore(id), index.Name, cmp.Or(err, errKeyFunction))
	return ids.blame(id, protocol.Unreadable(ref, row, err))
}

var errKeyFunction = errors.New("the key function fails on it")

func (r relationObject) find(tx protocol.Tx, def indexDef, k orderedKey, bad error) (row stored, err error) {
	ref, ops := unwrap[relationState, relationOps](object(r))
	index, key := def.indexName, sortable(k, def.Type)
	if err := r.checkIndex(index, bad); err != nil {
		return row, err
	}
	if def.store != nil {
		loc, err := r.locate(tx, def, keyRange{from: k, hasFrom: true})
		if key = loc.Bounds[0]; err != nil {
			return row, err
		}
	}
	err = ref.Steps(tx, func(tx protocol.Tx) error {
		row = stored{}
		found, err := ops.owners.Do(tx, ref, ownerQuery{index, key})
		switch {
		case err != nil:
			return err
		case found.Foreign:
			return r.indexError(index, noSuchIndex)
		case len(found.IDs) > 1:
			return r.errorf("%w in index %q: rows %v and %v are older than the index", ErrDuplicate, index.Name, r.show(found.IDs[0]), r.show(found.IDs[1]))
		case len(found.IDs) == 1:
			row.key = found.IDs[0]
			row.value, err = ops.get.Do(tx, ref, row.key)
			return err
		}
		// A row that has no key might be the one that was meant.
		if found, err = ops.owners.Do(tx, ref, ownerQuery{index, noKey}); len(found.IDs) > 0 {
			var value raw
			if value, err = ops.get.Do(tx, ref, found.IDs[0]); err == nil {
				return r.keyless(index, found.IDs[0], value)
			}
		}
		return err
	})
	return row, err
}

// ownerQuery asks which rows have a key of a unique index.
type ownerQuery struct {
	Index indexName
	Key   string
}

type ownerList struct {
	IDs     []orderedKey
	Foreign bool
}

func (s *schema) owners(t *relationState, q ownerQuery) ownerList {
	if !s.has(q.Index) {
		return ownerList{Foreign: true}
	}
	return ownerList{IDs: t.owners(uniqueKey{q.Index.Name, q.Key})}
}

func (r relationObject) checkIndex(index indexName, bad error) error {
	if bad != nil {
		return r.indexError(index, bad.Error())
	}
	return r.check()
}

func (r relationObject) indexError(index indexName, why string) error {
	return r.errorf("index %q: %s", index.Name, why)
}
