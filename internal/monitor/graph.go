package monitor

import (
	"iter"
	"math"
	"slices"
	"sort"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/internal/monitor/deadlock"
)

// obstacles is the entries of one lock list that are in a waiter's way: the
// candidates that conflict with it, and whose tickets are lower than before.
type obstacles struct {
	candidates
	before uint64
	soft   bool   // a promotion would let it pass them
	firm   *entry // if set, the one waiter that it may not pass, since others can share that ticket
}

// obstacles is the one definition of whom a transaction waits for. Holders come first.
func (h *Holder) obstacles() iter.Seq[obstacles] {
	return func(yield func(obstacles) bool) {
		w := h.wait
		if w == nil {
			return
		}
		for r := range h.mayHoldUp() {
			if !yield(obstacles{r, noTicket, false, nil}) {
				return
			}
		}
		for r, oldest := range h.precedences(w.ticket) {
			if oldest.holder.wait.noBarging() && !yield(obstacles{r, oldest.ticket + 1, false, oldest}) ||
				!w.promoted && !yield(obstacles{r, w.ticket, true, nil}) {
				return
			}
		}
	}
}

// blockerSet gathers one entry of each transaction. A monitor makes one at a time.
type blockerSet struct {
	id     uint64
	limit  int
	wanted func(owner any) bool // nil wants all
	found  []*entry
}

func (m *Monitor) newBlockerSet(limit int, wanted func(owner any) bool) *blockerSet {
	m.blockerSet++
	return &blockerSet{id: m.blockerSet, limit: limit, wanted: wanted}
}

func (l *blockerSet) skips(h *Holder) bool {
	return h.listed == l.id || l.wanted != nil && !l.wanted(h.owner)
}

func (l *blockerSet) add(e *entry) (full bool) {
	if len(l.found) < l.limit {
		e.holder.listed, l.found = l.id, append(l.found, e)
	}
	return len(l.found) == l.limit
}

// Blockers lists up to limit of the transactions that h waits for now, by their owners.
func (h *Holder) Blockers(limit int) (blockers []deadlock.Member[any]) {
	l := h.m.newBlockerSet(limit, nil)
	for o := range h.obstacles() {
		if o.find(query{before: o.before, own: h, list: l}); len(l.found) == limit {
			break
		}
	}
	if w := h.wait; len(l.found) == 0 && w != nil && w.watching != nil && w.reason != awaiting {
		l.add(w.watching) // it waits for its turn in a line
	}
	for _, e := range l.found {
		blockers = append(blockers, deadlock.Member[any]{Tx: e.holder.owner, Op: e.call.Op.Name})
	}
	return blockers
}

// MayBeWaitedFor reports whether something that h holds could be in a waiter's way. It
// says yes wherever no could be out of date, or would take long to find out.
func (h *Holder) MayBeWaitedFor() bool {
	const few = 16
	if h.m.choosers > 0 || len(h.held) > few {
		return h.Holds()
	}
	return slices.ContainsFunc(h.held, func(e *entry) bool {
		return slices.ContainsFunc(e.call.Op.MayConflict, func(op *adt.Op) bool {
			near := h.m.near(e, op)
			return near != nil && near[queued].size > 0
		})
	})
}

// Refresh comes before [Graph], and may have effects. It asks again about the waits that can
// have gone out of date unnoticed: a request's choice can change, and so can what rule 6 allows.
// That goes also for the waiters whom they may not pass, or an edge to one could outlive its
// reason. Each answer can uncover another such waiter, and an admission outdates them all.
func (m *Monitor) Refresh(among []*Holder) {
	if m.idle() {
		return
	}
	m.version++
	for again := true; again; {
		again = false
		for _, h := range among {
			for w := h.outdated(); w != nil; w = h.outdated() {
				m.wake(w)
				m.resumeWoken()
				again = true
			}
		}
	}
}

// outdated returns a wait that h's edges rest on, and that must be asked about again, or nil.
func (h *Holder) outdated() *wait {
	w := h.wait
	if w == nil || w.reason == awaiting && w.watching == nil { // one that follows a twin may be blocked by now
		return nil
	}
	if w.version != h.m.version && (h.mayPass() || h.chooses() > 0) {
		return w
	}
	for _, oldest := range h.precedences(w.ticket) {
		if ahead := oldest.holder.wait; ahead.version != h.m.version && ahead.noBarging() && ahead.holder.chooses() > 0 {
			return ahead
		}
	}
	return nil
}

// Graph returns the edges of those among some transactions that wait here: the hard ones,
// or with soft all. name gives a transaction's vertex, or false if it is known to wait for
// nothing, and so to be on no cycle.
//
// Waiters that conflict with a whole lock list, or whose calls are equal, share one group, so
// N holders and M waiters take room for N + M. A soft edge leads to all the older waiters of a
// lock list, even if only some conflict: at worst that changes the order for nothing.
//
// Where two wait for each other, the later one in among gets no other edge: the search
// ends one of them, and then another search follows. With the oldest first, N readers
// that each ask for a write of their own thus have 2N edges, and not N².
func Graph[T comparable](m *Monitor, among []*Holder, soft bool, name func(owner any) (T, bool)) (graph []*deadlock.Waiter[T]) {
	b := graphBuilder[T]{m: m, name: name, whole: map[*lockList]*group[T]{}, part: map[*lockList]*group[T]{}, mutual: map[*Holder]*entry{}}
	for _, h := range among {
		if tx, ok := name(h.owner); ok && h.wait != nil && h.wait.reason != awaiting {
			graph = append(graph, &deadlock.Waiter[T]{Tx: tx, Edges: b.edges(h, soft)})
		}
	}
	return graph
}

type graphBuilder[T comparable] struct {
	m    *Monitor
	name func(owner any) (T, bool)
	// whole has a group of all the entries in a lock list. part has the last group that was
	// made of only some, for the next waiter with the same call.
	whole, part map[*lockList]*group[T]
	// mutual has the waiters that an earlier one waits for and also blocks, each with the entry that blocks it.
	mutual map[*Holder]*entry
}

type group[T comparable] struct {
	deadlock.Group[T]
	entries []*entry // of the members; in the order of their tickets, if they are queued
	call    adt.Call // that they conflict with
}

func (b *graphBuilder[T]) edges(h *Holder, soft bool) (edges []deadlock.Edge[T]) {
	if e := b.mutual[h]; e != nil {
		return []deadlock.Edge[T]{{To: &b.groupOf([]*entry{e}).Group, Count: 1}}
	}
	for o := range h.obstacles() {
		if o.soft && !soft {
			continue
		}
		g := b.inTheWay(h, o)
		if count := sort.Search(len(g.entries), func(i int) bool { return g.entries[i].ticket >= o.before }); count > 0 {
			edges = append(edges, deadlock.Edge[T]{To: &g.Group, Count: count, Soft: o.soft})
		}
	}
	return edges
}

func (b *graphBuilder[T]) inTheWay(h *Holder, o obstacles) *group[T] {
	call := o.later.call
	switch {
	case o.firm != nil:
		if _, waits := b.name(o.firm.holder.owner); !waits {
			return b.groupOf(nil)
		}
		return b.groupOf([]*entry{o.firm})
	case o.soft || o.total:
		if o.total = true; b.whole[o.lockList] == nil {
			b.whole[o.lockList] = b.gather(o.candidates, query{before: noTicket})
		}
		return b.whole[o.lockList]
	case call.Null():
		return b.gather(o.candidates, query{before: noTicket, own: h})
	}
	g := b.part[o.lockList]
	if g == nil || !g.call.Equal(call) {
		g = b.gather(o.candidates, query{before: noTicket})
		g.call, b.part[o.lockList] = call, g
		for _, e := range g.entries {
			if other := e.holder; other != h && other.wait != nil && other.wait.reason == blocked && h.blocks(other) {
				b.mutual[other] = h.blocking
			}
		}
	}
	return g
}

func (b *graphBuilder[T]) gather(r candidates, q query) *group[T] {
	q.list = b.m.newBlockerSet(math.MaxInt, func(owner any) bool { _, ok := b.name(owner); return ok })
	r.find(q)
	return b.groupOf(q.list.found)
}

func (b *graphBuilder[T]) groupOf(entries []*entry) *group[T] {
	g := &group[T]{entries: entries}
	for _, e := range entries {
		tx, _ := b.name(e.holder.owner)
		g.Members = append(g.Members, deadlock.Member[T]{Tx: tx, Op: e.call.Op.Name})
	}
	return g
}
