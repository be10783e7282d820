package objects

import (
	"cmp"
	"iter"

	"github.com/commute/commute/protocol"
)

// MapKind is a kind of maps from K to V.
type MapKind[K cmp.Ordered, V any] struct{ container }

// Maps makes a kind of ordered maps. Operations on different keys do not wait
// for each other. Neither do a loop and writes outside its range, nor Len and a
// Put that only replaces a value.
//
// A NaN key is an error, and a negative zero is the key 0.
func Maps[K cmp.Ordered, V any](name string) MapKind[K, V] {
	return MapKind[K, V]{newMaps(name, keyTypeOf[K](), itemTypeOf[V]())}
}

// Ref refers to the map with that id, which starts empty.
func (k MapKind[K, V]) Ref(id string) Map[K, V] { return Map[K, V]{mapObject(k.object(id))} }

// Map refers to one map.
type Map[K cmp.Ordered, V any] struct{ o mapObject }

// Entry is a key of a [Map], with its value.
type Entry[K cmp.Ordered, V any] struct {
	Key   K
	Value V
}

// Get returns the value of key, and reports whether it has one.
func (m Map[K, V]) Get(tx protocol.Tx, key K) (value V, ok bool, err error) {
	v, err := m.o.at(eraseKey(key)).get(tx)
	return unpackAt[V](m.o.ref, key, v, err)
}

// GetForUpdate is Get for a transaction that will go on to change the key. It waits
// as that change would, so such transactions take turns and do not deadlock.
func (m Map[K, V]) GetForUpdate(tx protocol.Tx, key K) (value V, ok bool, err error) {
	v, err := m.o.at(eraseKey(key)).getForUpdate(tx)
	return unpackAt[V](m.o.ref, key, v, err)
}

// Update calls change on a copy of the key's value, or on the zero V if it has none,
// and stores the result. It is to one key what [Value.Update] is to an object.
func (m Map[K, V]) Update(tx protocol.Tx, key K, change func(v *V, found bool) error) error {
	if change == nil {
		return errNoChange
	}
	slot := m.o.at(eraseKey(key))
	return update(tx, m.o.ref, slot.getForUpdate, func(old raw) (raw, error) {
		value, found, err := unpackAt[V](m.o.ref, key, old, nil)
		if err == nil {
			err = change(&value, found)
		}
		if err != nil {
			return raw{}, err
		}
		return packAt(m.o.ref, key, value)
	}, slot.put)
}

// Put gives key a value, in place of any that it had.
func (m Map[K, V]) Put(tx protocol.Tx, key K, value V) error {
	v, err := packAt(m.o.ref, key, value)
	if err != nil {
		return err
	}
	return m.o.at(eraseKey(key)).put(tx, v)
}

// Delete removes key, and reports whether it was present.
func (m Map[K, V]) Delete(tx protocol.Tx, key K) (found bool, err error) {
	return m.o.at(eraseKey(key)).delete(tx)
}

// Len returns the number of entries.
func (m Map[K, V]) Len(tx protocol.Tx) (int, error) { return m.o.len(tx) }

// Select returns all the entries in key order, as a selection that can be narrowed.
func (m Map[K, V]) Select() Selection[K, Entry[K, V]] {
	return Selection[K, Entry[K, V]]{loop: m.o.loop, keepGoing: m.o.keepGoing, open: func(s stored) (e Entry[K, V], err error) {
		e.Key = restoreKey[K](s.key)
		e.Value, _, err = unpackAt[V](m.o.ref, e.Key, s.value, nil)
		return e, err
	}}
}

// All gives all the entries in key order. See [Selection.All].
func (m Map[K, V]) All(tx protocol.Tx) iter.Seq2[Entry[K, V], error] { return m.Select().All(tx) }

// Range gives the entries with from <= key < to, in key order. from > to is an error.
// [Map.Select] has other ranges.
func (m Map[K, V]) Range(tx protocol.Tx, from, to K) iter.Seq2[Entry[K, V], error] {
	s := m.Select()
	s.keys.between(from, to)
	return s.All(tx)
}

// KeepGoing returns the same map, whose loops give the key and a [KeyError] for
// each value that cannot be read, and go on. Any other error still ends them.
func (m Map[K, V]) KeepGoing() Map[K, V] {
	m.o.keepGoing = true
	return m
}
