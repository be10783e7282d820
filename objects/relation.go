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

type relationOps[K cmp.Ordered, R any] struct {
	t      *protocol.Type[relationState[K, R]]
	get    *protocol.Op[relationState[K, R], K, protocol.Value[R]]
	len    *protocol.Op[relationState[K, R], none, int]
	locate *protocol.Op[relationState[K, R], indexName, indexLocation]
	scan   *protocol.Op[relationState[K, R], scanRange[indexEntry[K, R]], scanBatch[indexEntry[K, R]]]
	owners *protocol.Op[relationState[K, R], ownerQuery, ownerList[K]]
	plan   *protocol.Op[relationState[K, R], rowIntent[K, R], rowPlan[K, R]]
	taken  *protocol.Op[relationState[K, R], uniqueKey, []K]
	claim  *protocol.Op[relationState[K, R], keyClaim[K], none]
	write  *protocol.Op[relationState[K, R], rowChange[K, R], bool]

	primary func(R) K
	mistake error // in what Relations was given
}

func defineRelation[K cmp.Ordered, R any](s schema[K, R]) relationOps[K, R] {
	type (
		change      = rowChange[K, R]
		intent      = rowIntent[K, R]
		entry       = indexEntry[K, R]
		conflictKey struct {
			id     K
			unique uniqueKey
		}
	)
	t := protocol.NewType[relationState[K, R]]("relation")
	t.Concurrent()
	protocol.Store(t, s.parts, s.restore)

	get := protocol.Define(t, "get", (*relationState[K, R]).get).Short().ReadOnly()
	count := protocol.Define(t, "len", (*relationState[K, R]).len).Short().ReadOnly()
	locate := protocol.Define(t, "locate", s.locate).Short().ReadOnly()
	scan, places := defineScan(t, func(t *relationState[K, R]) *tree[entry] { return &t.entries })
	owners := protocol.Define(t, "owners", s.owners).Short().ReadOnly()
	plan := protocol.Define(t, "plan", s.plan).Short().ReadOnly()
	taken := protocol.Define(t, "taken", (*relationState[K, R]).owners).Short().ReadOnly()
	claim := protocol.Define(t, "claim", (*relationState[K, R]).claim).Short()
	write := protocol.Define(t, "write", s.write).Short()

	claim.Inverse(func(c keyClaim[K], _ none) protocol.Call { return claim.With(c.negated()) })
	write.Inverse(func(c change, changed bool) protocol.Call {
		return unless(!changed, write.With(change{c.ID, c.New, c.Old, c.Now, c.Was}))
	})

	protocol.Key(get, func(id K) conflictKey { return conflictKey{id: id} })
	protocol.Key(plan, func(in intent) conflictKey { return conflictKey{id: in.ID} })
	protocol.Key(write, func(c change) conflictKey { return conflictKey{id: c.ID} })
	protocol.Key(owners, func(q ownerQuery) conflictKey { return conflictKey{unique: uniqueKey{q.Index.Name, q.Key}} })
	protocol.Key(taken, func(key uniqueKey) conflictKey { return conflictKey{unique: key} })
	protocol.Key(claim, func(c keyClaim[K]) conflictKey { return conflictKey{unique: c.On} })

	// Operations on the same row or unique key. plan and taken only read, but a
	// write follows them, so like update locks they conflict with themselves. If
	// two were admitted, their writes would deadlock.
	protocol.Commute(get, get)
	protocol.Commute(get, plan)
	protocol.CommuteOut(plan, plan, func(_ intent, p rowPlan[K, R], _ intent) bool { return p.unchanged() })
	protocol.Commute(owners, owners)
	protocol.Commute(owners, taken)
	protocol.Deduce(taken, taken, func(_ uniqueKey, ids []K, _ uniqueKey) ([]K, bool) { return ids, len(ids) > 0 })
	protocol.Commute(claim, claim)

	// On the whole relation.
	ops := relationOps[K, R]{t: t, get: get, len: count, locate: locate, scan: scan, owners: owners, plan: plan, taken: taken, claim: claim, write: write}
	commuteWithQueries(ops, get)
	commuteWithQueries(ops, plan)
	commuteWithQueries(ops, owners)
	commuteWithQueries(ops, taken)
	commuteWithQueries(ops, claim)
	commuteWithQueries(ops, count)
	commuteWithQueries(ops, locate)
	protocol.CommuteIn(count, write, func(_ none, c change) bool { return !c.resizes() })
	protocol.CommuteIn(locate, write, func(x indexName, c change) bool {
		return !c.touches(func(e entry) bool { return e.Key == noKey && s[e.Index].indexName == x })
	})
	protocol.CommuteIn(scan, write, func(in scanRange[entry], c change) bool { return !c.touches(in.contains) })
	protocol.CommuteOut(scan, write, func(in scanRange[entry], b scanBatch[entry], c change) bool {
		return b.Full && !c.touches(func(e entry) bool { return in.contains(e) && e.compare(b.Last) <= 0 })
	})
	protocol.Cover(places, write, change.spans)
	protocol.Cover(places, count, func(none) []protocol.Span[position[entry]] { return []protocol.Span[position[entry]]{sizeSpan[K, R]()} })
	protocol.Cover(places, locate, func(x indexName) []protocol.Span[position[entry]] {
		return keysBetween[K, R](s.ordinal(x.Name), noKey, leastKey).spans(scanBatch[entry]{})
	})
	return ops
}

func commuteWithQueries[K cmp.Ordered, R, In, Out any](ops relationOps[K, R], op *protocol.Op[relationState[K, R], In, Out]) {
	protocol.Commute(op, ops.len)
	protocol.Commute(op, ops.locate)
	protocol.Commute(op, ops.scan)
}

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
	if err != nil || value.Size() == 0 {
		return row, false, err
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
func (r Relation[K, R]) All(tx protocol.Tx) iter.Seq2[R, error] {
	return r.query(tx, indexRange{To: pastAllKeys}, nil)
}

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

// checkID refuses NaN, and turns a negative zero into the zero that it equals.
func (r Relation[K, R]) checkID(id K) (zero K, _ error) {
	switch {
	case id == zero:
		return zero, r.check()
	case id < zero || id > zero:
		return id, r.check()
	}
	return zero, r.errorf("the primary key: %w", errNaNIndexKey)
}

func (r Relation[K, R]) errorf(format string, args ...any) error {
	return fmt.Errorf("commute: %v: %w", r.ref, fmt.Errorf(format, args...))
}
