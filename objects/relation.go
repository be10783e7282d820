package objects

import (
	"cmp"
	"errors"
	"iter"

	"github.com/commute/commute/protocol"
)

// ErrDuplicate refuses a row whose primary key, or whose key in a unique index,
// belongs to another row. The error that wraps it says which.
var ErrDuplicate = errors.New("duplicate key")

// RelationKind is a kind of relations of rows R, with primary keys K.
type RelationKind[K cmp.Ordered, R any] struct {
	container
	primary *func(R) K // a pointer, so that references stay comparable
}

// Relations makes a kind of relations. primary gives a row's primary key, and
// each index needs a name of its own.
//
// Changes to different rows do not wait for each other, unless one takes a
// unique key that the other takes, frees or was refused. A query waits only for
// changes to rows that were or will be in its range.
//
// Only rows are stored, each under the primary key that it had when it was
// written. Indexes are built when a relation is loaded, so a later release may
// add, drop or change them. No row is ever dropped for their sake: those that
// share a key of a new unique index all stay, and while a stored row has no key
// in an index, queries on that index fail and name the row.
func Relations[K cmp.Ordered, R any](name string, primary func(R) K, indexes ...AnyIndex[R]) RelationKind[K, R] {
	var mistake error
	if primary == nil {
		mistake = errors.New("its primary key has no function")
	}
	defs := make([]indexDef, len(indexes))
	for i, index := range indexes {
		if index != nil {
			defs[i], _ = index.definition()
		}
	}
	return RelationKind[K, R]{newRelations(name, keyTypeOf[K](), itemTypeOf[R](), defs, mistake), &primary}
}

// Ref refers to the relation with that id, which starts empty.
func (k RelationKind[K, R]) Ref(id string) Relation[K, R] {
	return Relation[K, R]{relationObject(k.object(id)), k.primary}
}

// Relation refers to one relation. Its indexes are queried through [Index] and
// [UniqueIndex].
type Relation[K cmp.Ordered, R any] struct {
	o       relationObject
	primary *func(R) K
}

// Get returns the row with that primary key, if there is one.
func (r Relation[K, R]) Get(tx protocol.Tx, id K) (row R, ok bool, err error) {
	v, err := r.o.at(eraseKey(id)).get(tx)
	return unpackAt[R](r.o.ref, id, v, err)
}

// GetForUpdate is Get for a transaction that will go on to change the row. It waits
// as that change would, so such transactions take turns and do not deadlock.
func (r Relation[K, R]) GetForUpdate(tx protocol.Tx, id K) (row R, ok bool, err error) {
	v, err := r.o.at(eraseKey(id)).getForUpdate(tx)
	return unpackAt[R](r.o.ref, id, v, err)
}

// Update calls change on a copy of the row, and stores the result. It is to one row
// what [Value.Update] is to an object, but if there is no such row it does not call
// change. A new primary key is an error, and a unique key is checked as by Put.
func (r Relation[K, R]) Update(tx protocol.Tx, id K, change func(*R) error) (found bool, err error) {
	if change == nil {
		return false, errNoChange
	}
	at := r.o.at(eraseKey(id))
	if at.mistake != nil {
		return false, at.mistake
	}
	err = update(tx, r.o.ref, at.getForUpdate, func(old raw) (v raw, err error) {
		var row R
		if row, found, err = unpackAt[R](r.o.ref, id, old, nil); !found {
			return v, err
		}
		if err := change(&row); err != nil {
			return v, err
		}
		now, v, err := r.pack(row)
		if err == nil && now != id {
			return raw{}, r.o.errorf("Update cannot change the primary key from %v to %v: delete the row and insert it", id, now)
		}
		return v, err
	}, at.put)
	return found, err
}

// Insert adds a row. It refuses with [ErrDuplicate] if another has its primary
// key or one of its unique keys. A row on which a key function panics or gives
// NaN is a bad argument.
func (r Relation[K, R]) Insert(tx protocol.Tx, row R) error {
	return r.store(tx, row, relationRow.insert)
}

// Put is Insert, but replaces the row that has the same primary key.
func (r Relation[K, R]) Put(tx protocol.Tx, row R) error { return r.store(tx, row, relationRow.put) }

// Delete removes the row with that primary key, and reports whether there was one.
func (r Relation[K, R]) Delete(tx protocol.Tx, id K) (found bool, err error) {
	return r.o.at(eraseKey(id)).change(tx, raw{}, false)
}

// Len returns the number of rows.
func (r Relation[K, R]) Len(tx protocol.Tx) (int, error) { return r.o.len(tx) }

// All gives the rows in the order of their primary keys, as [Index.All] does.
func (r Relation[K, R]) All(tx protocol.Tx) iter.Seq2[R, error] { return r.Select().All(tx) }

// Select returns all the rows in the order of their primary keys, as a selection
// that can be narrowed.
func (r Relation[K, R]) Select() Selection[K, R] {
	return Selection[K, R]{loop: r.o.loop, open: r.open, keepGoing: r.o.keepGoing}
}

// KeepGoing returns the same relation, whose loops give a [KeyError] for each row
// that cannot be read, and go on. A query on an index gives those errors first,
// whatever its range, since such a row has no key there. Any other error still ends a loop.
func (r Relation[K, R]) KeepGoing() Relation[K, R] {
	r.o.keepGoing = true
	return r
}

func (r Relation[K, R]) erased() relationObject { return r.o }

func (r Relation[K, R]) open(s stored) (row R, err error) {
	row, _, err = unpackAt[R](r.o.ref, restoreKey[K](s.key), s.value, nil)
	return row, err
}

func (r Relation[K, R]) pack(row R) (id K, v raw, err error) {
	if err := r.o.check(); err != nil {
		return id, v, err
	}
	if id, err = guarded(*r.primary, row); err != nil {
		return id, v, r.o.errorf("the primary key: %w", err)
	}
	v, err = packAt(r.o.ref, id, row)
	return id, v, err
}

func (r Relation[K, R]) store(tx protocol.Tx, row R, how func(relationRow, protocol.Tx, raw) error) error {
	id, v, err := r.pack(row)
	if err != nil {
		return err
	}
	return how(r.o.at(eraseKey(id)), tx, v)
}
