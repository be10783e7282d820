package objects

import (
	"cmp"
	"fmt"
	"iter"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
)

// relationState is the state of a relation.
//
// The monitor finds conflicts by one key per operation, and a change involves a
// primary key and several unique ones. So each unique key is claimed by an
// operation of its own, and between public operations the claims mirror the
// entries of the unique indexes.
type relationState struct {
	entries tree[indexEntry]
	size    atomic.Int64
	keys    keyCheck

	claiming sync.Mutex
	claims   tree[keyClaim]
}

// indexEntry is a row in one index. The zero Value stands for no row.
type indexEntry struct {
	Index int // its ordinal in the schema
	Key   string
	ID    orderedKey
	Bound bool // marks a bound of a range, which sorts before every row with its key
	Row   raw
	Keys  []string // in index 0 only: the row's key in each index
}

func (a indexEntry) compare(b indexEntry) int {
	if a.Index != b.Index {
		return a.Index - b.Index
	}
	if c := cmp.Or(strings.Compare(a.Key, b.Key), oneIf(b.Bound)-oneIf(a.Bound)); c != 0 {
		return c
	}
	return a.ID.compare(b.ID)
}

func (a indexEntry) size() int { return len(a.Key) + a.Row.Size() }

func (a indexEntry) keyOnly() indexEntry {
	return indexEntry{Index: a.Index, Key: a.Key, ID: a.ID}
}

// samePrimary is the key of every row in index 0, which is thus ordered by id.
const samePrimary = "p"

func (t *relationState) entry(id orderedKey) indexEntry {
	e, _ := t.entries.get(indexEntry{Key: samePrimary, ID: id})
	return e
}

func (t *relationState) get(id orderedKey) raw { return t.entry(id).Row }

func (t *relationState) len(none) int { return int(t.size.Load()) }

// uniqueKey is a key of the unique index of that name.
type uniqueKey struct{ Index, Key string }

// keyClaim counts a row's claims on a key, or adds to that count.
type keyClaim struct {
	On    uniqueKey
	ID    orderedKey
	Count int
}

func (a keyClaim) compare(b keyClaim) int {
	return cmp.Or(cmp.Compare(a.On.Index, b.On.Index), cmp.Compare(a.On.Key, b.On.Key), a.ID.compare(b.ID))
}

func (a keyClaim) negated() keyClaim { return keyClaim{a.On, a.ID, -a.Count} }

func (t *relationState) claim(c keyClaim) none {
	t.claiming.Lock()
	defer t.claiming.Unlock()
	old, _ := t.claims.get(c)
	if c.Count += old.Count; c.Count == 0 {
		t.claims.delete(c)
	} else {
		t.claims.set(c)
	}
	return none{}
}

// owners returns two at most of the rows that claim a key.
func (t *relationState) owners(key uniqueKey) (ids []orderedKey) {
	t.claims.walk(&keyClaim{On: key, ID: leastOrderedKey}, false, func(c keyClaim) bool {
		if c.On == key {
			ids = append(ids, c.ID)
		}
		return c.On == key && len(ids) < 2
	})
	return ids
}

// schema is the indexes of a kind, the primary key first. They are worked out
// from the rows and never stored, so each release may have its own.
type schema struct {
	indexes []indexDef
	ids     keyType
	rows    itemType
}

func (s *schema) ordinal(name string) int {
	return slices.IndexFunc(s.indexes, func(x indexDef) bool { return x.Name == name })
}

// keysOf gives a row's key in each index, or nil for no row. Where that fails
// the key is noKey, and the error is for the first such index.
func (s *schema) keysOf(value raw) (keys []string, first error) {
	if value.Size() == 0 {
		return nil, nil
	}
	keys = make([]string, len(s.indexes))
	if keys[0] = samePrimary; len(s.indexes) == 1 {
		return keys, nil
	}
	row, err := s.rows.decode(value)
	if err != nil {
		return keys, err
	}
	for i := 1; i < len(s.indexes); i++ {
		if keys[i], err = s.indexes[i].key(row); err != nil && first == nil {
			first = fmt.Errorf("index %q: %w", s.indexes[i].Name, err)
		}
	}
	return keys, first
}

// rowChange turns the row Old into New. Was and Now are their index keys. Only the
// commutativity tables use those, since a later release may replay the change
// under other indexes.
type rowChange struct {
	ID       orderedKey
	Old, New raw
	Was, Now []string
}

// write does nothing unless the stored row is Old. So whenever it changes a row,
// Was really holds that row's keys.
func (s *schema) write(t *relationState, c rowChange) (changed bool) {
	old := t.entry(c.ID)
	if old.Row != c.Old {
		t.keys.collided(c.ID)
	}
	if old.Row != c.Old || c.Old == c.New {
		return false
	}
	keys, _ := s.keysOf(c.New) // a stored row is kept, whatever the indexes make of it
	for i, key := range keys {
		e := indexEntry{Index: i, Key: key, ID: c.ID, Row: c.New}
		if i == 0 {
			e.Keys = keys
		}
		t.entries.set(e)
	}
	for i, key := range old.Keys {
		if keys == nil || keys[i] != key {
			t.entries.delete(indexEntry{Index: i, Key: key, ID: c.ID})
		}
	}
	t.size.Add(int64((len(keys) - len(old.Keys)) / len(s.indexes)))
	return true
}

// rowIntent is a change that a public operation means to make.
type rowIntent struct {
	ID       orderedKey
	New      raw
	IfAbsent bool
}

// rowPlan is the write and the claims that carry out a rowIntent.
type rowPlan struct {
	Change  rowChange
	Claims  []keyClaim
	Refusal string // why New has no key in some index
}

func (p rowPlan) unchanged() bool { return p.Change.Old == p.Change.New }

func (s *schema) plan(t *relationState, in rowIntent) (p rowPlan) {
	old := t.entry(in.ID)
	p.Change = rowChange{ID: in.ID, Old: old.Row, New: old.Row}
	keys, err := s.keysOf(in.New)
	if err != nil {
		p.Refusal = err.Error()
	}
	if err != nil || in.IfAbsent && old.Keys != nil {
		return p
	}
	p.Change.New, p.Change.Was, p.Change.Now = in.New, old.Keys, keys
	for i, x := range s.indexes {
		if !x.Unique || keys != nil && old.Keys != nil && keys[i] == old.Keys[i] {
			continue
		}
		if keys != nil {
			p.Claims = append(p.Claims, keyClaim{uniqueKey{x.Name, keys[i]}, in.ID, 1})
		}
		if old.Keys != nil {
			p.Claims = append(p.Claims, keyClaim{uniqueKey{x.Name, old.Keys[i]}, in.ID, -1})
		}
	}
	return p
}

// tablePart is a saved row, or a claim that the rows do not account for.
type tablePart struct {
	ID    orderedKey
	Row   raw
	Stray []keyClaim
}

func (s *schema) parts(t *relationState) iter.Seq[tablePart] {
	entries, strays := t.entries.all(), s.strays(t)
	return func(yield func(tablePart) bool) {
		for e := range entries {
			if e.Index > 0 {
				break
			}
			if !yield(tablePart{ID: e.ID, Row: e.Row}) {
				return
			}
		}
		for c := range strays {
			if !yield(tablePart{Stray: []keyClaim{c}}) {
				return
			}
		}
	}
}

func (s *schema) restore(t *relationState, part tablePart) {
	for _, c := range part.Stray {
		t.claim(c)
	}
	if part.Stray == nil && s.write(t, rowChange{ID: part.ID, New: part.Row}) {
		for i, key := range t.entry(part.ID).Keys {
			if s.indexes[i].Unique {
				t.claim(keyClaim{uniqueKey{s.indexes[i].Name, key}, part.ID, 1})
			}
		}
	}
}

// strays gives the claims that do not match the entries of the unique indexes, each
// with the difference as its Count. A checkpoint taken between a claim and its
// write has some. It reads a snapshot.
func (s *schema) strays(t *relationState) iter.Seq[keyClaim] {
	entries, claims := t.entries.snapshot(), t.claims.snapshot()
	return func(yield func(keyClaim) bool) {
		for e := range entries.Scan {
			if x := s.indexes[e.Index]; x.Unique {
				c := keyClaim{On: uniqueKey{x.Name, e.Key}, ID: e.ID}
				held, _ := claims.Get(c)
				if c.Count = held.Count - 1; c.Count != 0 && !yield(c) {
					return
				}
			}
		}
		for c := range claims.Scan {
			i := s.ordinal(c.On.Index)
			_, found := entries.Get(indexEntry{Index: i, Key: c.On.Key, ID: c.ID})
			if (!found || !s.indexes[i].Unique) && !yield(c) {
				return
			}
		}
	}
}

// reconcile runs once an object is loaded. No change is half done then, so a
// stray claim comes from the journal of a release that had other indexes.
func (s *schema) reconcile(t *relationState) error {
	for c := range s.strays(t) {
		t.claim(c.negated())
	}
	return t.keys.finishLoading(s.ids, func(yield func(orderedKey) bool) {
		t.entries.walk(nil, false, func(e indexEntry) bool { return e.Index == 0 && yield(e.ID) })
	})
}
