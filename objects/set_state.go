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

func (m member[T]) place() member[T] { return m }

func (m member[T]) size() int { return m.Value().Size() }

func (m member[T]) none() bool { return m.size() == 0 }

// members is the state of a set. What it holds must not depend on where a
// checkpoint fell, so the journal speaks only of encodings, which no edit of T
// changes. Only a loaded set goes by identity:
//
//	The journal inserts {A:1, B:1} and {A:1, B:2}, and deletes the first. T drops B.
//	Recovery adds both and removes one. The set loads, with the item {A:1}.
//	Delete({A:1}) learns the encoding that is stored, and logs the deletion of that.
//
// Without the journal's delete, two items would have become one, and loading fails.
type members[T any] struct {
	items  tree[member[T]]
	loaded bool

	mu sync.Mutex
	// twins has the further encodings of an identity, as of 0 and −0.
	twins map[string][]member[T]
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

func (m *members[T]) contains(item member[T]) lookup[T] {
	if _, found := m.items.get(item); found {
		return lookup[T]{Found: true}
	}
	if first := m.items.first(); m.loaded && !first.Readable() {
		return lookup[T]{Unreadable: first}
	}
	return lookup[T]{}
}

func (m *members[T]) insert(item member[T]) lookup[T] {
	was := m.contains(item)
	if was.absent() || !m.loaded {
		m.restore(item)
	}
	return was
}

// restore adds an encoding, even if the set has an equal item.
func (m *members[T]) restore(item member[T]) none {
	m.mu.Lock()
	defer m.mu.Unlock()
	id := item.Identity()
	switch stored, found := m.items.get(item); {
	case !found:
		m.items.set(item)
	case stored != item && !slices.Contains(m.twins[id], item):
		if m.twins == nil {
			m.twins = map[string][]member[T]{}
		}
		m.twins[id] = append(slices.Clip(m.twins[id]), item)
	}
	return none{}
}

// delete removes just that encoding.
func (m *members[T]) delete(item member[T]) lookup[T] {
	m.mu.Lock()
	defer m.mu.Unlock()
	stored, found := m.items.get(item)
	if !found {
		return m.contains(item)
	}
	id := item.Identity()
	all := append([]member[T]{stored}, m.twins[id]...)
	i := slices.Index(all, item)
	if i < 0 && m.loaded {
		return lookup[T]{Equal: stored}
	}
	// The first release logged the caller's encoding, which may not be the stored one.
	all = slices.Delete(all, max(i, 0), max(i, 0)+1)
	if delete(m.twins, id); len(all) == 0 {
		m.items.delete(item)
		return lookup[T]{Found: true}
	}
	if m.items.set(all[0]); len(all) > 1 {
		m.twins[id] = all[1:]
	}
	return lookup[T]{Found: true, Equal: all[0]}
}

func (m *members[T]) len(none) int { return m.items.len() }

func (m *members[T]) parts() iter.Seq[member[T]] {
	items, twins := m.items.all(), maps.Clone(m.twins)
	return func(yield func(member[T]) bool) {
		for item := range items {
			if !yield(item) || slices.ContainsFunc(twins[item.Identity()], func(twin member[T]) bool { return !yield(twin) }) {
				return
			}
		}
	}
}

func (m *members[T]) finishLoading() error {
	m.loaded = true
	for _, twins := range m.twins {
		item, _ := m.items.get(twins[0])
		for _, twin := range twins {
			if field := item.Dropped(twin.Item); field != "" {
				return fmt.Errorf("two stored items would become the one item %v, since they differ only in the field %s, which the type no longer has: put it back", item, field)
			}
		}
	}
	return nil
}
