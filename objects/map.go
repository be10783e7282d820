package objects

import (
	"cmp"
	"fmt"
	"iter"

	"github.com/commute/commute/protocol"
)

// MapKind is a kind of maps from K to V.
type MapKind[K cmp.Ordered, V any] struct {
	kind[mapState[K, V]]
	ops mapOps[K, V]
}

// Maps makes a kind of ordered maps. Operations on different keys do not wait
// for each other. Neither do a loop and writes outside its range, nor Len and a
// Put that only replaces a value.
//
// A NaN key is an error, and a negative zero is the key 0.
func Maps[K cmp.Ordered, V any](name string) MapKind[K, V] {
	ops := defineMap[K, V]()
	return MapKind[K, V]{ops.t.Kind(name), ops}
}

// Ref refers to the map with that id, which starts empty.
func (k MapKind[K, V]) Ref(id string) Map[K, V] { return Map[K, V]{ref: k.kind.Ref(id), ops: k.ops} }

// Map refers to one map.
type Map[K cmp.Ordered, V any] struct {
	ref protocol.Ref[mapState[K, V]]
	ops mapOps[K, V]

	keepGoing bool
}

// Entry is a key of a [Map], with its value.
type Entry[K cmp.Ordered, V any] struct {
	Key   K
	Value V
}

// Get returns the value of key, and reports whether it has one.
func (m Map[K, V]) Get(tx protocol.Tx, key K) (value V, ok bool, err error) {
	if key, err = m.canonical(key); err != nil {
		return value, false, err
	}
	was, err := m.ops.get.Do(tx, m.ref, key)
	return m.valueOf(key, was, err)
}

// GetForUpdate is Get for a transaction that will go on to change the key. It waits
// as that change would, so such transactions take turns and do not deadlock.
func (m Map[K, V]) GetForUpdate(tx protocol.Tx, key K) (value V, ok bool, err error) {
	was, err := m.readForUpdate(tx, key)
	return m.valueOf(key, was, err)
}

// Update calls change on a copy of the key's value, or on the zero V if it has none,
// and stores the result. It is to one key what [Value.Update] is to an object.
func (m Map[K, V]) Update(tx protocol.Tx, key K, change func(v *V, found bool) error) error {
	if change == nil {
		return errNoChange
	}
	read := func(tx protocol.Tx) (prior[V], error) { return m.readForUpdate(tx, key) }
	return protocol.Update(tx, m.ref, read, func(was prior[V]) (func(protocol.Tx) error, error) {
		value, found, err := m.valueOf(key, was, nil)
		if err == nil {
			err = change(&value, found)
		}
		return func(tx protocol.Tx) error { return m.Put(tx, key, value) }, err
	})
}

// readForUpdate announces a replace and no insert, which would wait for every Len.
func (m Map[K, V]) readForUpdate(tx protocol.Tx, key K) (was prior[V], err error) {
	if key, err = m.canonical(key); err != nil {
		return was, err
	}
	return m.ops.get.Announce(tx, m.ref, key, m.ops.replace.With(mapEntry[K, V]{Key: key}))
}

func (m Map[K, V]) valueOf(key K, was prior[V], failure error) (value V, ok bool, err error) {
	if failure != nil || !was.Found {
		return value, false, failure
	}
	value, err = protocol.ReadKey(m.ref, key, was.Value)
	return value, err == nil, err
}

// Put gives key a value, in place of any that it had.
func (m Map[K, V]) Put(tx protocol.Tx, key K, value V) (err error) {
	var b mapEntry[K, V]
	if b.Key, err = m.canonical(key); err != nil {
		return err
	}
	if b.Value, err = protocol.ValueOf(value); err != nil {
		return unstorable{fmt.Sprintf("%v: key %v", m.ref, key), err}
	}
	return m.ref.Steps(tx, func(tx protocol.Tx) error {
		was, err := m.ops.replace.Do(tx, m.ref, b)
		if err == nil && !was.Found {
			_, err = m.ops.insert.Do(tx, m.ref, b)
		}
		return err
	})
}

// Delete removes key, and reports whether it was present.
func (m Map[K, V]) Delete(tx protocol.Tx, key K) (found bool, err error) {
	if key, err = m.canonical(key); err != nil {
		return false, err
	}
	was, err := writeIfNeeded(tx, m.ref, key, m.ops.delete, m.ops.get, func(was prior[V]) (prior[V], bool) { return was, !was.Found })
	return was.Found, err
}

// Len returns the number of entries.
func (m Map[K, V]) Len(tx protocol.Tx) (int, error) { return m.ops.len.Do(tx, m.ref, none{}) }

// Select returns all the entries in key order, as a selection that can be narrowed.
func (m Map[K, V]) Select() Selection[K, Entry[K, V]] { return Selection[K, Entry[K, V]]{loop: m.loop} }

// All gives all the entries in key order. See [Selection.All].
func (m Map[K, V]) All(tx protocol.Tx) iter.Seq2[Entry[K, V], error] { return m.Select().All(tx) }

// Range gives the entries with from <= key < to, in key order. from > to is an error.
// [Map.Select] has other ranges.
func (m Map[K, V]) Range(tx protocol.Tx, from, to K) iter.Seq2[Entry[K, V], error] {
	return m.Select().between(from, to).All(tx)
}

func (m Map[K, V]) loop(tx protocol.Tx, keys keyRange[K]) iter.Seq2[Entry[K, V], error] {
	switch {
	case keys.mistake != nil:
		return failing[Entry[K, V]](fmt.Errorf("commute: %v: %w", m.ref, keys.mistake))
	case keys.empty:
		return endingInError(func(func(Entry[K, V], error) bool) error { return m.ref.Null(tx) })
	}
	s := narrow(scanRange[mapEntry[K, V]]{}, keys, func(key K) mapEntry[K, V] { return mapEntry[K, V]{Key: key} })
	return opening(m.ops.loop(tx, m.ref, s), m.open, m.keepGoing)
}

// KeepGoing returns the same map, whose loops give the key and a [KeyError] for
// each value that cannot be read, and go on. Any other error still ends them.
func (m Map[K, V]) KeepGoing() Map[K, V] {
	m.keepGoing = true
	return m
}

func (m Map[K, V]) canonical(key K) (K, error) {
	key, err := canonical(key)
	if err != nil {
		err = fmt.Errorf("commute: %v: %w", m.ref, err)
	}
	return key, err
}

func (m Map[K, V]) open(b mapEntry[K, V]) (Entry[K, V], error) {
	value, err := protocol.ReadKey(m.ref, b.Key, b.Value)
	return Entry[K, V]{b.Key, value}, err
}
