package monitor

import (
	"iter"
	"reflect"

	"github.com/commute/commute/internal/adt"
)

// lockList has the entries of one operation and class. Entries that one transaction
// added in a row form a run, and the runs form a ring with the newest first. A search
// can thus skip a transaction's own entries in one step, however many they are.
//
// Most entries leave before anybody searches their lock list, so adding one only
// links it. The summary that makes a search cheap is brought up to date by read.
type lockList struct {
	first        *entry
	size, unread int32
	summary      *summary
}

// summary describes the entries of a lock list that have been read.
type summary struct {
	bySpan   tree // if the operation has Cover, and the lock list is not a key's
	byTicket tree // if the entries are queued, or are claims

	// A streak is entries, read in a row, that have equal parameters. These are the last
	// streak's parameters, its number, and how many of its entries are still here.
	in, out any
	streak  uint64
	alike   int32
}

// link is an entry's place in a lock list. The head of a run is in the ring, by prev
// and next. The rest hang from it by more, and point back by prev.
type link struct {
	lockList         *lockList
	prev, next, more *entry
	streak           uint64 // zero until it is read
}

// maxUnread bounds the spans that one search may have to index before it starts.
const maxUnread = 256

func (l *lockList) add(e *entry, side int) {
	at := &e.links[side]
	at.lockList = l
	switch first := l.first; {
	case first == nil:
		at.prev, at.next, l.first = e, e, e
	case first.holder == e.holder:
		at.prev, at.more = first, first.links[side].more
		if first.links[side].more = e; at.more != nil {
			at.more.links[side].prev = e
		}
	default:
		at.prev, at.next = first.links[side].prev, first
		at.prev.links[side].next, first.links[side].prev, l.first = e, e, e
	}
	l.size++
	l.unread++
	if l.unread > maxUnread && l.hasSpans() && (e.class == changed || e.call.Op.ReadOnly) {
		l.read()
	}
}

func (e *entry) unlink(side int) {
	at := e.links[side]
	l := at.lockList
	if l == nil {
		return
	}
	e.links[side] = link{}
	if l.size--; l.size == 0 {
		*l = lockList{}
		return
	}
	switch at.streak {
	case 0:
		l.unread--
	case l.summary.streak:
		l.summary.alike--
	}

	heir := at.next // takes e's place in the ring
	switch {
	case at.next == nil:
		if at.prev.links[side].more = at.more; at.more != nil {
			at.more.links[side].prev = at.prev
		}
	case at.more == nil:
		at.prev.links[side].next, at.next.links[side].prev = at.next, at.prev
	default:
		if heir = at.more; at.next == e {
			at.prev, at.next = heir, heir
		}
		heir.links[side].prev, heir.links[side].next = at.prev, at.next
		at.prev.links[side].next, at.next.links[side].prev = heir, heir
	}
	if l.first == e {
		l.first = heir
	}
}

// side returns which of their links hold the entries of a lock list together.
func (l *lockList) side() int {
	if l.first != nil && l.first.links[opSide].lockList == l {
		return opSide
	}
	return keySide
}

func (l *lockList) hasSpans() bool { return l.side() == opSide && l.first.call.Op.Cover != nil }

// belongsTo reports whether a lock list that is not empty is a single run of h's.
func (l *lockList) belongsTo(h *Holder) bool {
	return l.first.holder == h && l.first.links[l.side()].next == l.first
}

// entries goes through the runs from one end. It leaves a run as soon as skip
// is true of its transaction.
func (l *lockList) entries(newestFirst bool, skip func(*Holder) bool) iter.Seq[*entry] {
	return func(yield func(*entry) bool) {
		side := l.side()
		for run, more := l.first, l.first != nil; more; more = run != l.first {
			head := run
			if newestFirst {
				run = run.links[side].next
			} else {
				run = run.links[side].prev
				head = run
			}
			for e := head; e != nil && !skip(e.holder); e = e.links[side].more {
				if !yield(e) {
					return
				}
			}
		}
	}
}

// read adds the newest entries to the summary.
func (l *lockList) read() *summary {
	if l.summary == nil {
		l.summary = &summary{bySpan: tree{compare: l.first.call.Op.Type.Compare}}
	}
	s, side := l.summary, l.side()
	for e := range l.entries(true, func(*Holder) bool { return false }) {
		if l.unread == 0 {
			break
		}
		if e.links[side].streak != 0 {
			continue
		}
		l.unread--
		if s.streak == 0 || !reflect.DeepEqual(s.in, e.call.In) || !reflect.DeepEqual(s.out, e.out) {
			s.in, s.out, s.streak, s.alike = e.call.In, e.out, s.streak+1, 0
		}
		e.links[side].streak, s.alike = s.streak, s.alike+1
		if e.class == queued || e.class == claimed {
			s.byTicket.add(e, adt.Span{}, &e.nodes)
		}
		if l.hasSpans() {
			for _, span := range e.spans() {
				s.bySpan.add(e, span, &e.nodes)
			}
		}
	}
	return s
}

func (e *entry) spans() []adt.Span {
	if e.class <= admitted {
		return e.call.Op.Cover(e.call.In)
	}
	return e.call.Covered(e.out)
}

// uniform reports whether all the entries are known to have equal parameters, so
// that what the tables say of one holds for all.
func (l *lockList) uniform() bool { return l.size == 1 || l.read().alike == l.size }
