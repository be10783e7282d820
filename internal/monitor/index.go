package monitor

import (
	"sync"

	"github.com/commute/commute/internal/adt"
)

// index files a monitor's entries by operation, by key and by class, so that a
// new one is compared only with those that it might conflict with.
type index struct {
	byOp  []lockLists
	byKey map[any]*bucket
	// grown says that byKey was large, and so is worth dropping when empty.
	grown bool
}

// lockLists has the entries of one operation, or of one operation on one key.
type lockLists [classes]lockList

// bucket has the lock lists of one key.
type bucket struct {
	key       any
	entries   int
	op        *adt.Op
	lockLists lockLists
	more      *bucket // for the key's other operations
}

var buckets = sync.Pool{New: func() any { return new(bucket) }}

// An operation's entry is in a lock list of that operation, and in one of its key too if it
// has one. Only the first is searched by span, so claims and barriers use the second.
const (
	opSide = iota
	keySide
)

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
		b = buckets.Get().(*bucket)
		b.key, b.op = key, op
		x.byKey[key] = b
		x.grown = x.grown || len(x.byKey) > 1024
	}
	b.entries++
	e.bucket = b
}

func (b *bucket) listsOf(op *adt.Op) *lockLists {
	for ; b != nil; b = b.more {
		if b.op == op {
			return &b.lockLists
		}
	}
	return nil
}

// moveTo moves a located entry to the lock lists of a class, and wakes its watchers.
func (m *Monitor) moveTo(e *entry, as class) {
	m.detach(e)
	op := e.call.Op
	e.class = as
	m.byOp[op.Index][as].add(e, opSide)
	if b := e.bucket; b != nil {
		near := b.listsOf(op)
		if near == nil {
			more := buckets.Get().(*bucket)
			more.op, more.more, b.more = op, b.more, more
			near = &more.lockLists
		}
		near[as].add(e, keySide)
	}
}

func (m *Monitor) detach(e *entry) {
	e.unlink(opSide)
	e.unlink(keySide)
	dropNodes(&e.nodes)
	m.wakeWatchers(e)
}

// remove takes e out of the index, and wakes its watchers.
func (m *Monitor) remove(e *entry) {
	if m.byPlace.root != nil && e.links[opSide].lockList != nil && e.class != queued {
		m.wakeAround(e.call)
	}
	m.detach(e)
	b := e.bucket
	if b == nil {
		return
	}
	e.bucket = nil
	if b.entries--; b.entries == 0 {
		delete(m.byKey, b.key)
		for b != nil {
			next := b.more
			*b = bucket{}
			buckets.Put(b)
			b = next
		}
		if m.grown && len(m.byKey) == 0 {
			m.byKey, m.grown = nil, false
		}
	}
}

// near returns the lock lists of op that a located entry must be compared with, if any.
func (x *index) near(e *entry, op *adt.Op) *lockLists {
	if e.bucket != nil && op.Key != nil {
		return e.bucket.listsOf(op)
	}
	return &x.byOp[op.Index]
}

// apart reports whether two located entries have keys, and different ones.
func apart(a, b *entry) bool {
	return a.bucket != nil && b.bucket != nil && a.bucket != b.bucket
}

// candidates is a lock list whose entries may conflict with a later one.
type candidates struct {
	*lockList
	later *entry
	// total says that all of them do.
	total bool
}

// mayConflict yields the lock lists that may have a conflict for e, from class last down to
// class first, and reports whether it got through them. It rules out a whole lock list
// wherever one look can.
func (x *index) mayConflict(e *entry, first, last class, yield func(candidates) bool) bool {
	if e.call.Null() {
		return true
	}
	for _, op := range e.call.Op.MayConflict {
		rule := &op.Rules[e.call.Op.Index]
		near := x.near(e, op)
		if rule.Always || near == nil {
			continue
		}
		for i := range last - first + 1 {
			c := last - i
			l := &near[c]
			if l.size == 0 || c == unchanged && rule.Unchanged || l.belongsTo(e.holder) {
				continue
			}
			total := rule.In == nil && (c <= admitted || rule.Out == nil && rule.Deduce == nil)
			if !total && l.uniform() {
				if total = l.first.conflicts(e); !total {
					continue
				}
			}
			if !yield(candidates{l, e, total}) {
				return false
			}
		}
	}
	return true
}

// find returns the entry that conflicts and best fits q, or nil.
func (r candidates) find(q query) *entry {
	if !r.total {
		q.later = r.later
	}
	switch call := r.later.call; {
	case r.size == 0:
	case !r.total && r.hasSpans() && call.Op.Cover != nil:
		for _, q.span = range call.Op.Cover(call.In) {
			r.read().bySpan.search(&q)
		}
	case r.first.class == queued || q.before != noTicket:
		r.read().byTicket.search(&q)
	default:
		for x := range r.entries(q.newest, q.skips) {
			if q.accepts(x) {
				return x
			}
		}
	}
	return q.found
}
