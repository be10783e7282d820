package protocol

import "github.com/commute/commute/internal/adt"

// index files a monitor's operations by name and by key, so that a new one is
// compared only with those that it might conflict with.
type index struct {
	byOp  []shelf
	byKey map[any]*bucket
	// grown says that byKey was large, and so is worth dropping when empty.
	grown bool
}

// shelf has the entries of one operation, or of one operation on one key.
type shelf struct {
	pending   list // blocked or in execution
	changed   list // executed, with an inverse
	unchanged list // executed or deduced, with none
}

// bucket has the shelves of one key.
type bucket struct {
	key     any
	entries int
	op      *adt.Op
	shelf   shelf
	more    *bucket // for the key's other operations
}

// An entry is on its operation's shelf, and on its key's too if it has one.
const (
	opSide = iota
	keySide
)

// list has runs of entries, newest first. A run belongs to one transaction,
// which skips it in one step however long it is.
type list struct{ first *entry }

// link is an entry's place in a list. Only the head of a run has list, prev and
// next. The rest hang from it by more, and leave with it.
type link struct {
	list             *list
	prev, next, more *entry
}

func (l *list) add(e *entry, side int) {
	first := l.first
	if first != nil && first.holder == e.holder {
		e.links[side] = link{more: first.links[side].more}
		first.links[side].more = e
		return
	}
	e.links[side] = link{list: l, next: first}
	if first != nil {
		first.links[side].prev = e
	}
	l.first = e
}

func (e *entry) unlink(side int) {
	at := &e.links[side]
	if at.list == nil {
		return
	}
	if at.prev != nil {
		at.prev.links[side].next = at.next
	} else {
		at.list.first = at.next
	}
	if at.next != nil {
		at.next.links[side].prev = at.prev
	}
	*at = link{}
}

// locate finds or makes the bucket of e's key.
func (x *index) locate(e *entry) {
	op := e.call.Op
	if op.Key == nil {
		return
	}
	key := op.Key(e.call.In)
	b := x.byKey[key]
	if b == nil {
		if x.byKey == nil {
			x.byKey = map[any]*bucket{}
		}
		b = &bucket{key: key, op: op}
		x.byKey[key] = b
		x.grown = x.grown || len(x.byKey) > 1024
	}
	b.entries++
	e.bucket = b
}

func (b *bucket) shelfOf(op *adt.Op) *shelf {
	for ; b != nil; b = b.more {
		if b.op == op {
			return &b.shelf
		}
	}
	return nil
}

// file moves a located entry to the list that its state calls for.
func (x *index) file(e *entry) {
	op := e.call.Op
	e.unlink(opSide)
	x.byOp[op.Index].listFor(e).add(e, opSide)
	if b := e.bucket; b != nil {
		s := b.shelfOf(op)
		if s == nil {
			b.more = &bucket{op: op, more: b.more}
			s = &b.more.shelf
		}
		e.unlink(keySide)
		s.listFor(e).add(e, keySide)
	}
}

func (s *shelf) listFor(e *entry) *list {
	switch {
	case e.state != executed:
		return &s.pending
	case e.changed:
		return &s.changed
	}
	return &s.unchanged
}

// remove takes e out of every list. An executed entry must leave together with
// all the others of its transaction.
func (x *index) remove(e *entry) {
	e.unlink(opSide)
	b := e.bucket
	if b == nil {
		return
	}
	e.unlink(keySide)
	e.bucket = nil
	if b.entries--; b.entries == 0 {
		delete(x.byKey, b.key)
		if x.grown && len(x.byKey) == 0 {
			x.byKey, x.grown = nil, false
		}
	}
}

// near returns the shelf of rival that a located entry must be compared with.
func (x *index) near(e *entry, rival *adt.Op) (s *shelf, side int) {
	if e.bucket != nil && rival.Key != nil {
		return e.bucket.shelfOf(rival), keySide
	}
	return &x.byOp[rival.Index], opSide
}

// apart reports whether two located entries have keys, and different ones.
func apart(a, b *entry) bool {
	return a.bucket != nil && b.bucket != nil && a.bucket != b.bucket
}
