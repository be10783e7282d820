package objects

import (
	"fmt"
	"iter"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/commute/commute/protocol"
)

// member is an item of a set.
type member[T any] struct{ protocol.Item[T] }

func (m member[T]) compare(n member[T]) int { return strings.Compare(m.Identity(), n.Identity()) }

func (m member[T]) keyOnly() member[T] { return m }

func (m member[T]) size() int { return m.Value().Size() }

func (m member[T]) none() bool { return m.size() == 0 }

// setState is the state of a set. Its contents must not depend on when a
// checkpoint was taken, even if T has been edited since. So recovery compares items
// by their stored encodings, which no edit changes. Only once it is loaded does the
// set compare them by identity, that is, as values of today's T:
//
//	The journal inserts {A:1, B:1} and {A:1, B:2}, and deletes the first. T drops B.
//	Recovery adds both and removes one. The set loads, with the item {A:1}.
//	Delete({A:1}) learns the encoding that is stored, and logs the deletion of that.
//
// Without the journal's delete, two items would have become one, and loading fails.
type setState[T any] struct {
	items  tree[member[T]]
	loaded bool

	mu sync.Mutex
	// aliases has, by identity, the other stored encodings of an item in the tree,
	// such as −0 beside 0.
	aliases map[string][]member[T]
}

// lookup is the result of each operation on an item.
type lookup[T any] struct {
	// Found says that the item was present, and for a delete that it was removed.
	Found bool
	// Equal is, after a delete, an encoding of the item that remains.
	Equal member[T]
	// Unreadable is a stored item that might be the one which was not found.
	Unreadable member[T]
}

func (l lookup[T]) absent() bool { return l == lookup[T]{} }

func (m *setState[T]) contains(item member[T]) lookup[T] {
	if _, found := m.items.get(item); found {
		return lookup[T]{Found: true}
	}
	if first := m.items.first(); m.loaded && !first.Readable() {
		return lookup[T]{Unreadable: first}
	}
	return lookup[T]{}
}

func (m *setState[T]) insert(item member[T]) lookup[T] {
	was := m.contains(item)
	if was.absent() || !m.loaded {
		m.restore(item)
	}
	return was
}

// restore adds an encoding, even if the set has an equal item.
func (m *setState[T]) restore(item member[T]) none {
	m.mu.Lock()
	defer m.mu.Unlock()
	id := item.Identity()
	switch stored, found := m.items.get(item); {
	case !found:
		m.items.set(item)
	case stored != item && !slices.Contains(m.aliases[id], item):
		if m.aliases == nil {
			m.aliases = map[string][]member[T]{}
		}
		m.aliases[id] = append(slices.Clip(m.aliases[id]), item)
	}
	return none{}
}

// delete removes that encoding of the item, and leaves any equal ones.
func (m *setState[T]) delete(item member[T]) lookup[T] {
	m.mu.Lock()
	defer m.mu.Unlock()
	stored, found := m.items.get(item)
	if !found {
		return m.contains(item)
	}
	id := item.Identity()
	all := append([]member[T]{stored}, m.aliases[id]...)
	i := slices.Index(all, item)
	if i < 0 && m.loaded {
		return lookup[T]{Equal: stored}
	}
	// The first release logged the caller's encoding, which may not be the stored one.
	all = slices.Delete(all, max(i, 0), max(i, 0)+1)
	if delete(m.aliases, id); len(all) == 0 {
		m.items.delete(item)
		return lookup[T]{Found: true}
	}
	if m.items.set(all[0]); len(all) > 1 {
		m.aliases[id] = all[1:]
	}
	return lookup[T]{Found: true, Equal: all[0]}
}

func (m *setState[T]) len(none) int { return m.items.len() }

func (m *setState[T]) parts() iter.Seq[member[T]] {
	items, aliases := m.items.all(), maps.Clone(m.aliases)
	return func(yield func(member[T]) bool) {
		for item := range items {
			if !yield(item) || slices.ContainsFunc(aliases[item.Identity()], func(alias member[T]) bool { return !yield(alias) }) {
				return
			}
		}
	}
}

func (m *setState[T]) finishLoading() error {
	m.loaded = true
	for _, aliases := range m.aliases {
		item, _ := m.items.get(aliases[0])
		for _, alias := range aliases {
			if field := item.Dropped(alias.Item); field != "" {
				return fmt.Errorf("two stored items would become the one item %v, since they differ only in the field %s, which the type no longer has: put it back", item, field)
			}
		}
	}
	return nil
}
