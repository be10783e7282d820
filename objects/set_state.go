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
type member struct{ protocol.Item[any] }

func (m member) compare(n member) int { return strings.Compare(m.Identity(), n.Identity()) }

func (m member) keyOnly() member { return m }

func (m member) size() int { return m.Value().Size() }

func (m member) none() bool { return m.size() == 0 }

// memberType is what a set's definition knows of the type of its items.
type memberType struct {
	itemType
	parse   func([]byte) member
	dropped func(a, b member) (field string)
	merged  func(a, b member) bool
}

func memberTypeOf[T any]() memberType {
	typed := func(m member) protocol.Item[T] { return protocol.RetypeItem[T](m.Item) }
	erased := func(i protocol.Item[T]) member { return member{protocol.RetypeItem[any](i)} }
	return memberType{
		itemType{protocol.Bind(typed, erased), itemTypeOf[T]().decode},
		func(data []byte) member {
			var i protocol.Item[T]
			_ = i.UnmarshalBinary(data) // it takes any bytes
			return erased(i)
		},
		func(a, b member) string { return typed(a).Dropped(typed(b)) },
		func(a, b member) bool { return merged(typed(a).Value(), typed(b).Value()) },
	}
}

// merged reports whether two encodings of one item were two items, until T came to read
// them alike. That is not so of 0 and −0, which read back apart, nor certain of what the
// first release wrote, whose first byte is not today's.
func merged[T any](a, b protocol.Value[T]) bool {
	afresh := func(v protocol.Value[T]) (_ protocol.Value[T], current bool) {
		item, errRead := v.Get()
		fresh, err := protocol.ValueOf(item)
		was, _ := v.MarshalBinary()
		is, _ := fresh.MarshalBinary()
		return fresh, errRead == nil && err == nil && was[0] == is[0]
	}
	a, currentA := afresh(a)
	b, currentB := afresh(b)
	return currentA && currentB && a == b
}

func (t memberType) show(m member) any {
	item, _ := t.decode(m.Value()) // an item that has an equal is readable
	return item
}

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
type setState struct {
	items  tree[member]
	loaded bool

	mu sync.Mutex
	// aliases has, by identity, the other stored encodings of an item in the tree,
	// such as −0 beside 0.
	aliases map[string][]member
}

// lookup is the result of each operation on an item.
type lookup struct {
	// Found says that the item was present, and for a delete that it was removed.
	Found bool
	// Equal is, after a delete, an encoding of the item that remains.
	Equal member
	// Unreadable is a stored item that might be the one which was not found.
	Unreadable member
}

func (l lookup) absent() bool { return l == lookup{} }

func (m *setState) contains(item member) lookup {
	if _, found := m.items.get(item); found {
		return lookup{Found: true}
	}
	if first := m.items.first(); m.loaded && !first.Readable() {
		return lookup{Unreadable: first}
	}
	return lookup{}
}

func (m *setState) insert(item member) lookup {
	was := m.contains(item)
	if was.absent() || !m.loaded {
		m.restore(item)
	}
	return was
}

// restore adds an encoding, even if the set has an equal item.
func (m *setState) restore(item member) none {
	m.mu.Lock()
	defer m.mu.Unlock()
	id := item.Identity()
	switch stored, found := m.items.get(item); {
	case !found:
		m.items.set(item)
	case stored != item && !slices.Contains(m.aliases[id], item):
		if m.aliases == nil {
			m.aliases = map[string][]member{}
		}
		m.aliases[id] = append(slices.Clip(m.aliases[id]), item)
	}
	return none{}
}

// delete removes that encoding of the item, and leaves any equal ones.
func (m *setState) delete(item member) lookup {
	m.mu.Lock()
	defer m.mu.Unlock()
	stored, found := m.items.get(item)
	if !found {
		return m.contains(item)
	}
	id := item.Identity()
	all := append([]member{stored}, m.aliases[id]...)
	i := slices.Index(all, item)
	if i < 0 && m.loaded {
		return lookup{Equal: stored}
	}
	if i >= 0 {
		all = slices.Delete(all, i, i+1)
	} else { // the first release logged the caller's encoding, and took equal items for one
		all = nil
	}
	if delete(m.aliases, id); len(all) == 0 {
		m.items.delete(item)
		return lookup{Found: true}
	}
	if m.items.set(all[0]); len(all) > 1 {
		m.aliases[id] = all[1:]
	}
	return lookup{Found: true, Equal: all[0]}
}

func (m *setState) len(none) int { return m.items.len() }

func (m *setState) parts() iter.Seq[member] {
	items, aliases := m.items.all(), maps.Clone(m.aliases)
	return func(yield func(member) bool) {
		for item := range items {
			if !yield(item) || slices.ContainsFunc(aliases[item.Identity()], func(alias member) bool { return !yield(alias) }) {
				return
			}
		}
	}
}

func (m *setState) finishLoading(items memberType) error {
	m.loaded = true
	for _, aliases := range m.aliases {
		item, _ := m.items.get(aliases[0])
		for _, alias := range aliases {
			if field := items.dropped(item, alias); field != "" {
				return fmt.Errorf("two stored items would become the one item %v, since they differ only in the field %s, which the type no longer has: put it back", items.show(item), field)
			}
			if items.merged(item, alias) {
				return fmt.Errorf("two stored items would become the one item %v, since the type now reads them alike: revert the edit, and delete one", items.show(item))
			}
		}
	}
	return nil
}
