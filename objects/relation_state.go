package objects

import (
	"cmp"
	"fmt"
	"iter"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/commute/commute/protocol"
)

// relationState is the state of a relation.
//
// The monitor finds conflicts by one key per operation, and a change involves a
// primary key and several unique ones. So each unique key is claimed by an
// operation of its own, and between public operations the claims mirror the
// entries of the unique indexes.
type relationState[K cmp.Ordered, R any] struct {
	entries tree[indexEntry[K, R]]
	size    atomic.Int64
	keys    keyCheck[K]

	claiming sync.Mutex
	claims   tree[keyClaim[K]]
}

// indexEntry is a row in one index. The zero Value stands for no row.
type indexEntry[K cmp.Ordered, R any] struct {
	Index int // its ordinal in the schema
	Key   string
	ID    K
	Bound bool // marks a bound of a range, which sorts before every row with its key
	Row   protocol.Value[R]
	Keys  []string // in index 0 only: the row's key in each index
}

func (a indexEntry[K, R]) compare(b indexEntry[K, R]) int {
	if c := cmp.Or(a.Index-b.Index, cmp.Compare(a.Key, b.Key), oneIf(b.Bound)-oneIf(a.Bound)); c != 0 {
		return c
	}
	return cmp.Compare(a.ID, b.ID)
}

func (a indexEntry[K, R]) size() int { return len(a.Key) + a.Row.Size() }

func (a indexEntry[K, R]) keyOnly() indexEntry[K, R] {
	return indexEntry[K, R]{Index: a.Index, Key: a.Key, ID: a.ID}
}

// samePrimary is the key of every row in index 0, which is thus ordered by id.
const samePrimary = "p"

func (t *relationState[K, R]) entry(id K) indexEntry[K, R] {
	e, _ := t.entries.get(indexEntry[K, R]{Key: samePrimary, ID: id})
	return e
}

func (t *relationState[K, R]) get(id K) protocol.Value[R] { return t.entry(id).Row }

func (t *relationState[K, R]) len(none) int { return int(t.size.Load()) }

// uniqueKey is a key of the unique index of that name.
type uniqueKey struct{ Index, Key string }

// keyClaim counts a row's claims on a key, or adds to that count.
type keyClaim[K cmp.Ordered] struct {
	On    uniqueKey
	ID    K
	Count int
}

func (a keyClaim[K]) compare(b keyClaim[K]) int {
	return cmp.Or(cmp.Compare(a.On.Index, b.On.Index), cmp.Compare(a.On.Key, b.On.Key), cmp.Compare(a.ID, b.ID))
}

func (a keyClaim[K]) negated() keyClaim[K] { return keyClaim[K]{a.On, a.ID, -a.Count} }

func (t *relationState[K, R]) claim(c keyClaim[K]) none {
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
func (t *relationState[K, R]) owners(key uniqueKey) (ids []K) {
	t.claims.walk(&keyClaim[K]{On: key, ID: leastOf[K]()}, false, func(c keyClaim[K]) bool {
		if c.On == key {
			ids = append(ids, c.ID)
		}
		return c.On == key && len(ids) < 2
	})
	return ids
}

// schema is the indexes of a kind, the primary key first. They are worked out
// from the rows and never stored, so each release may have its own.
type schema[K cmp.Ordered, R any] []indexDef[R]

func (s schema[K, R]) ordinal(name string) int {
	return slices.IndexFunc(s, func(x indexDef[R]) bool { return x.Name == name })
}

// keysOf gives a row's key in each index, or nil for no row. Where that fails
// the key is noKey, and the error is for the first such index.
func (s schema[K, R]) keysOf(value protocol.Value[R]) (keys []string, first error) {
	if value.Size() == 0 {
		return nil, nil
	}
	keys = make([]string, len(s))
	if keys[0] = samePrimary; len(s) == 1 {
		return keys, nil
	}
	row, err := value.Get()
	if err != nil {
		return keys, err
	}
	for i := 1; i < len(s); i++ {
		if keys[i], err = s[i].key(row); err != nil && first == nil {
			first = fmt.Errorf("index %q: %w", s[i].Name, err)
		}
	}
	return keys, first
}

// rowChange turns the row Old into New. Was and Now are their index keys. Only the
// commutativity tables use those, since a later release may replay the change
// under other indexes.
type rowChange[K cmp.Ordered, R any] struct {
	ID       K
	Old, New protocol.Value[R]
	Was, Now []string
}

// write does nothing unless the stored row is Old. So whenever it changes a row,
// Was really holds that row's keys.
func (s schema[K, R]) write(t *relationState[K, R], c rowChange[K, R]) (changed bool) {
	old := t.entry(c.ID)
	if old.Row != c.Old {
		t.keys.collided(c.ID)
	}
	if old.Row != c.Old || c.Old == c.New {
		return false
	}
	t.keys.added(c.ID)
	keys, _ := s.keysOf(c.New) // a stored row is kept, whatever the indexes make of it
	for i, key := range keys {
		e := indexEntry[K, R]{Index: i, Key: key, ID: c.ID, Row: c.New}
		if i == 0 {
			e.Keys = keys
		}
		t.entries.set(e)
	}
	for i, key := range old.Keys {
		if keys == nil || keys[i] != key {
			t.entries.delete(indexEntry[K, R]{Index: i, Key: key, ID: c.ID})
		}
	}
	t.size.Add(int64((len(keys) - len(old.Keys)) / len(s)))
	return true
}

// rowIntent is a change that a public operation means to make.
type rowIntent[K cmp.Ordered, R any] struct {
	ID       K
	New      protocol.Value[R]
	IfAbsent bool
}

// rowPlan is the write and the claims that carry out a rowIntent.
type rowPlan[K cmp.Ordered, R any] struct {
	Change  rowChange[K, R]
	Claims  []keyClaim[K]
	Refusal string // why New has no key in some index
}

func (p rowPlan[K, R]) unchanged() bool { return p.Change.Old == p.Change.New }

func (s schema[K, R]) plan(t *relationState[K, R], in rowIntent[K, R]) (p rowPlan[K, R]) {
	old := t.entry(in.ID)
	p.Change = rowChange[K, R]{ID: in.ID, Old: old.Row, New: old.Row}
	keys, err := s.keysOf(in.New)
	if err != nil {
		p.Refusal = err.Error()
	}
	if err != nil || in.IfAbsent && old.Keys != nil {
		return p
	}
	p.Change.New, p.Change.Was, p.Change.Now = in.New, old.Keys, keys
	for i, x := range s {
		if !x.Unique || keys != nil && old.Keys != nil && keys[i] == old.Keys[i] {
			continue
		}
		if keys != nil {
			p.Claims = append(p.Claims, keyClaim[K]{uniqueKey{x.Name, keys[i]}, in.ID, 1})
		}
		if old.Keys != nil {
			p.Claims = append(p.Claims, keyClaim[K]{uniqueKey{x.Name, old.Keys[i]}, in.ID, -1})
		}
	}
	return p
}

// tablePart is a saved row, or a claim that the rows do not account for.
type tablePart[K cmp.Ordered, R any] struct {
	ID    K
	Row   protocol.Value[R]
	Stray []keyClaim[K]
}

func (s schema[K, R]) parts(t *relationState[K, R]) iter.Seq[tablePart[K, R]] {
	entries, strays := t.entries.all(), s.strays(t)
	return func(yield func(tablePart[K, R]) bool) {
		for e := range entries {
			if e.Index > 0 {
				break
			}
			if !yield(tablePart[K, R]{ID: e.ID, Row: e.Row}) {
				return
			}
		}
		for c := range strays {
			if !yield(tablePart[K, R]{Stray: []keyClaim[K]{c}}) {
				return
			}
		}
	}
}

func (s schema[K, R]) restore(t *relationState[K, R], part tablePart[K, R]) {
	for _, c := range part.Stray {
		t.claim(c)
	}
	if part.Stray == nil && s.write(t, rowChange[K, R]{ID: part.ID, New: part.Row}) {
		for i, key := range t.entry(part.ID).Keys {
			if s[i].Unique {
				t.claim(keyClaim[K]{uniqueKey{s[i].Name, key}, part.ID, 1})
			}
		}
	}
}

// strays gives the claims that do not match the entries of the unique indexes, each
// with the difference as its Count. A checkpoint taken between a claim and its
// write has some. It reads a snapshot.
func (s schema[K, R]) strays(t *relationState[K, R]) iter.Seq[keyClaim[K]] {
	entries, claims := t.entries.snapshot(), t.claims.snapshot()
	return func(yield func(keyClaim[K]) bool) {
		for e := range entries.Scan {
			if x := s[e.Index]; x.Unique {
				c := keyClaim[K]{On: uniqueKey{x.Name, e.Key}, ID: e.ID}
				held, _ := claims.Get(c)
				if c.Count = held.Count - 1; c.Count != 0 && !yield(c) {
					return
				}
			}
		}
		for c := range claims.Scan {
			i := s.ordinal(c.On.Index)
			_, found := entries.Get(indexEntry[K, R]{Index: i, Key: c.On.Key, ID: c.ID})
			if (!found || !s[i].Unique) && !yield(c) {
				return
			}
		}
	}
}

// reconcile runs once an object is loaded. No change is half done then, so a
// stray claim comes from the journal of a release that had other indexes.
func (s schema[K, R]) reconcile(t *relationState[K, R]) error {
	for c := range s.strays(t) {
		t.claim(c.negated())
	}
	return t.keys.finishLoading()
}
