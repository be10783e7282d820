package objects

import (
	"cmp"
	"errors"
	"fmt"
	"iter"

	"github.com/commute/commute/protocol"
)

// ErrDuplicate refuses a row whose primary key, or whose key in a unique index,
// belongs to another row. The error that wraps it says which.
var ErrDuplicate = errors.New("duplicate key")

// RelationKind is a kind of relations of rows R, with primary keys K.
type RelationKind[K cmp.Ordered, R any] struct {
	kind[relationState[K, R]]
	ops *relationOps[K, R]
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
	s := schema[K, R]{{}}
	for _, index := range indexes {
		var x indexDef[R]
		if index != nil {
			x = index.definition()
		}
		switch {
		case x.check() != nil:
			mistake = x.check()
		case s.ordinal(x.Name) >= 0:
			mistake = fmt.Errorf("two indexes are named %q", x.Name)
		default:
			s = append(s, x)
		}
	}
	ops := defineRelation(s)
	// reconcile is sound only because the public methods never commit a claim without its write.
	ops.t.Loaded(s.reconcile)
	ops.primary, ops.mistake = primary, mistake
	return RelationKind[K, R]{ops.t.Kind(name), &ops}
}

// Ref refers to the relation with that id, which starts empty.
func (k RelationKind[K, R]) Ref(id string) Relation[K, R] {
	return Relation[K, R]{ref: k.kind.Ref(id), ops: k.ops}
}

// Relation refers to one relation. Its indexes are queried through [Index] and
// [UniqueIndex].
type Relation[K cmp.Ordered, R any] struct {
	ref protocol.Ref[relationState[K, R]]
	ops *relationOps[K, R]

	keepGoing bool
}

// Get returns the row with that primary key, if there is one.
func (r Relation[K, R]) Get(tx protocol.Tx, id K) (row R, ok bool, err error) {
	if id, err = r.checkID(id); err != nil {
		return row, false, err
	}
	value, err := r.ops.get.Do(tx, r.ref, id)
	return r.rowOf(id, value, err)
}

// GetForUpdate is Get for a transaction that will go on to change the row. It waits
// as that change would, so such transactions take turns and do not deadlock.
func (r Relation[K, R]) GetForUpdate(tx protocol.Tx, id K) (row R, ok bool, err error) {
	value, err := r.readForUpdate(tx, id)
	return r.rowOf(id, value, err)
}

// Update calls change on a copy of the row, and stores the result. It is to one row
// what [Value.Update] is to an object, but if there is no such row it does not call
// change. A new primary key is an error, and a unique key is checked as by Put.
func (r Relation[K, R]) Update(tx protocol.Tx, id K, change func(*R) error) (found bool, err error) {
	if change == nil {
		return false, errNoChange
	}
	read := func(tx protocol.Tx) (protocol.Value[R], error) { return r.readForUpdate(tx, id) }
	err = protocol.Update(tx, r.ref, read, func(old protocol.Value[R]) (_ func(protocol.Tx) error, err error) {
		var row R
		if row, found, err = r.rowOf(id, old, nil); !found {
			return nil, err
		}
		if err := change(&row); err != nil {
			return nil, err
		}
		if now, err := guarded(r.ops.primary, row); err == nil && now != id {
			return nil, r.errorf("Update cannot change the primary key from %v to %v: delete the row and insert it", id, now)
		}
		return func(tx protocol.Tx) error { return r.Put(tx, row) }, nil
	})
	return found, err
}

// readForUpdate announces a write at the primary key. The row's other keys are not known yet.
func (r Relation[K, R]) readForUpdate(tx protocol.Tx, id K) (row protocol.Value[R], err error) {
	if id, err = r.checkID(id); err != nil {
		return row, err
	}
	return r.ops.get.Announce(tx, r.ref, id, r.ops.write.With(rowChange[K, R]{ID: id, Was: []string{samePrimary}}))
}

func (r Relation[K, R]) rowOf(id K, value protocol.Value[R], failure error) (row R, ok bool, err error) {
	if failure != nil || value.Size() == 0 {
		return row, false, failure
	}
	row, err = protocol.ReadKey(r.ref, id, value)
	return row, err == nil, err
}

// Insert adds a row. It refuses with [ErrDuplicate] if another has its primary
// key or one of its unique keys. A row on which a key function panics or gives
// NaN is a bad argument.
func (r Relation[K, R]) Insert(tx protocol.Tx, row R) error { return r.store(tx, row, true) }

// Put is Insert, but replaces the row that has the same primary key.
func (r Relation[K, R]) Put(tx protocol.Tx, row R) error { return r.store(tx, row, false) }

// Delete removes the row with that primary key, and reports whether there was one.
func (r Relation[K, R]) Delete(tx protocol.Tx, id K) (found bool, err error) {
	return r.change(tx, rowIntent[K, R]{ID: id})
}

// Len returns the number of rows.
func (r Relation[K, R]) Len(tx protocol.Tx) (int, error) {
	if err := r.check(); err != nil {
		return 0, err
	}
	return r.ops.len.Do(tx, r.ref, none{})
}

// All gives the rows in the order of their primary keys, as [Index.All] does.
func (r Relation[K, R]) All(tx protocol.Tx) iter.Seq2[R, error] { return r.Select().All(tx) }

// Select returns all the rows in the order of their primary keys, as a selection
// that can be narrowed.
func (r Relation[K, R]) Select() Selection[K, R] { return Selection[K, R]{loop: r.loop} }

// KeepGoing returns the same relation, whose loops give a [KeyError] for each row
// that cannot be read, and go on. A query on an index gives those errors first,
// whatever its range, since such a row has no key there. Any other error still ends a loop.
func (r Relation[K, R]) KeepGoing() Relation[K, R] {
	r.keepGoing = true
	return r
}

func (r Relation[K, R]) store(tx protocol.Tx, row R, ifAbsent bool) error {
	if err := r.check(); err != nil {
		return err
	}
	id, err := guarded(r.ops.primary, row)
	if err != nil {
		return r.errorf("the primary key: %w", err)
	}
	value, err := protocol.ValueOf(row)
	if err != nil {
		return unstorable{fmt.Sprintf("%v: key %v", r.ref, id), err}
	}
	found, err := r.change(tx, rowIntent[K, R]{id, value, ifAbsent})
	if found && ifAbsent {
		return r.errorf("%w: the primary key %v is taken", ErrDuplicate, id)
	}
	return err
}

// change makes every check before its first change. Whatever fails after that
// rolls the transaction back, so nothing stays half done.
func (r Relation[K, R]) change(tx protocol.Tx, in rowIntent[K, R]) (found bool, err error) {
	if in.ID, err = r.checkID(in.ID); err != nil {
		return false, err
	}
	if err := r.ref.Writable(tx); err != nil {
		return false, err
	}
	err = r.ref.Steps(tx, func(tx protocol.Tx) error {
		p, err := r.ops.plan.Do(tx, r.ref, in)
		if p.Refusal != "" {
			return r.errorf("row %v: %s", in.ID, p.Refusal)
		}
		if found = p.Change.Old.Size() > 0; err != nil || p.unchanged() {
			return err
		}
		if err := r.checkClaims(tx, p.Claims); err != nil {
			return err
		}
		for _, c := range p.Claims {
			if _, err := r.ops.claim.Do(tx, r.ref, c); err != nil {
				return err
			}
		}
		_, err = r.ops.write.Do(tx, r.ref, p.Change)
		return err
	})
	return found && err == nil, err
}

func (r Relation[K, R]) checkClaims(tx protocol.Tx, claims []keyClaim[K]) error {
	for _, c := range claims {
		if c.Count < 0 {
			continue
		}
		owners, err := r.ops.taken.Do(tx, r.ref, c.On)
		if err != nil {
			return err
		}
		if len(owners) > 0 {
			return r.errorf("%w in index %q: row %v would share it with row %v", ErrDuplicate, c.On.Index, c.ID, owners[0])
		}
	}
	return nil
}

func (r Relation[K, R]) check() error {
	switch {
	case r.ops == nil:
		return errNoRelation
	case r.ops.mistake != nil:
		return r.errorf("%w", r.ops.mistake)
	}
	return nil
}

func (r Relation[K, R]) checkID(id K) (K, error) {
	id, err := canonical(id)
	if isNaN(id) {
		err = errNaNIndexKey
	}
	if err != nil {
		return id, r.errorf("the primary key: %w", err)
	}
	return id, r.check()
}

func (r Relation[K, R]) errorf(format string, args ...any) error {
	return fmt.Errorf("commute: %v: %w", r.ref, fmt.Errorf(format, args...))
}
