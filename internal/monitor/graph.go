package monitor

import (
	"math"
	"slices"
	"sort"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/internal/monitor/deadlock"
)

// Blocker is a transaction that is waited for, and an operation of its that is
// in the way.
type Blocker struct {
	Owner any
	Op    string
}

// blockerSet gathers transactions, each once. A monitor makes one at a time.
type blockerSet struct {
	id     uint64
	limit  int
	wanted func(owner any) bool // nil wants all
	found  []*Holder
	ops    []string
}

func (m *Monitor) newBlockerSet(limit int, wanted func(owner any) bool) *blockerSet {
	m.blockerSet++
	return &blockerSet{id: m.blockerSet, limit: limit, wanted: wanted}
}

func (l *blockerSet) full() bool { return len(l.found) >= l.limit }

func (l *blockerSet) skips(h *Holder) bool {
	return h.listed == l.id || l.wanted != nil && !l.wanted(h.owner)
}

func (l *blockerSet) add(h *Holder, op *adt.Op) (full bool) {
	if !l.full() && !l.skips(h) {
		h.listed, l.found, l.ops = l.id, append(l.found, h), append(l.ops, op.Name)
	}
	return l.full()
}

// addClaims adds those among the claimants that pass a test.
func (l *blockerSet) addClaims(among byTicket[*Holder], test func(*Holder) bool) {
	for _, h := range among {
		if l.full() || !l.skips(h) && test(h) && l.add(h, h.tracked) {
			return
		}
	}
}

// addDependencies adds the transactions that an undecided request waits for.
func (l *blockerSet) addDependencies(w *wait) {
	if w.matters != nil {
		l.addClaims(w.holder.m.bystanders, w.dependsOn)
	}
	l.addClaims(w.holder.m.stakeholders, w.dependsOn)
}

// Blockers lists up to limit of the transactions that h waits for now, holders
// before waiters.
func (h *Holder) Blockers(limit int) []Blocker {
	w, l := h.wait, h.m.newBlockerSet(limit, nil)
	switch {
	case w == nil:
	case w.reason == undecided:
		l.addDependencies(w)
	case w.reason == blocked:
		for _, e := range h.pending {
			for r := range h.m.mayConflict(e, admitted, unchanged) {
				r.find(query{before: noTicket, own: h, list: l})
			}
		}
		for t := range h.precedences(w.ticket) {
			if !w.promoted && t.lockList != nil {
				t.find(query{before: w.ticket, list: l})
			} else if t.noBarging() {
				l.add(t.oldest.holder, t.oldest.holder.request.Call.Op)
			}
		}
	}
	blockers := make([]Blocker, len(l.found))
	for i, b := range l.found {
		blockers[i] = Blocker{b.owner, l.ops[i]}
	}
	return blockers
}

// Graph returns the edges of some of this object's waiters: the hard ones, or with
// soft all. name gives a transaction's vertex, or false if it is known to wait for
// nothing, and so to be on no cycle.
//
// Waiters that conflict with a whole lock list share it as one group, so N holders and
// M waiters take room for N + M. A soft edge leads to all the older waiters of a
// lock list, even if only some conflict: at worst that changes the order for nothing.
func Graph[T comparable](m *Monitor, among []*Holder, soft bool, name func(owner any) (T, bool)) []*deadlock.Waiter[T] {
	g := grapher[T]{m: m, soft: soft, name: name, shared: map[*lockList]*deadlock.Group[T]{}, tickets: map[*lockList][]uint64{}}
	var waiters []*deadlock.Waiter[T]
	for _, h := range among {
		w := h.wait
		if w == nil || w.reason == awaiting {
			continue
		}
		if tx, ok := name(h.owner); ok {
			edges := slices.DeleteFunc(g.edges(w), func(e deadlock.Edge[T]) bool { return e.Count == 0 })
			waiters = append(waiters, &deadlock.Waiter[T]{Tx: tx, Edges: edges})
		}
	}
	return waiters
}

type grapher[T comparable] struct {
	m            *Monitor
	soft         bool
	name         func(owner any) (T, bool)
	shared       map[*lockList]*deadlock.Group[T]
	tickets      map[*lockList][]uint64 // of the members, for a lock list of waiters
	stakeholders *deadlock.Group[T]
}

func (g *grapher[T]) edges(w *wait) (edges []deadlock.Edge[T]) {
	h := w.holder
	hard := func(group *deadlock.Group[T]) {
		edges = append(edges, deadlock.Edge[T]{To: group, Count: len(group.Members)})
	}
	if w.reason == undecided && w.matters != nil {
		hard(g.group(func(l *blockerSet) { l.addDependencies(w) }))
	} else if w.reason == undecided {
		if g.stakeholders == nil {
			g.stakeholders = g.group(func(l *blockerSet) { l.addClaims(g.m.stakeholders, func(*Holder) bool { return true }) })
		}
		hard(g.stakeholders)
	}
	for _, e := range h.pending {
		for r := range g.m.mayConflict(e, admitted, unchanged) {
			if r.total {
				hard(g.whole(r))
			} else {
				hard(g.group(func(l *blockerSet) { r.find(query{before: noTicket, own: h, list: l}) }))
			}
		}
	}
	for t := range h.precedences(w.ticket) {
		if t.noBarging() {
			hard(g.group(func(l *blockerSet) { l.add(t.oldest.holder, t.oldest.holder.request.Call.Op) }))
		}
		if g.soft && !w.promoted && t.lockList != nil {
			group := g.whole(t.candidates)
			tickets := g.tickets[t.lockList]
			older := sort.Search(len(tickets), func(i int) bool { return tickets[i] >= w.ticket })
			edges = append(edges, deadlock.Edge[T]{To: group, Count: older, Soft: true})
		}
	}
	return edges
}

// whole returns the group of all the transactions in a lock list.
func (g *grapher[T]) whole(r candidates) *deadlock.Group[T] {
	if g.shared[r.lockList] == nil {
		r.total = true
		g.shared[r.lockList] = g.group(func(l *blockerSet) {
			if r.find(query{before: noTicket, list: l}); r.first.class == queued {
				for _, h := range l.found {
					g.tickets[r.lockList] = append(g.tickets[r.lockList], h.wait.ticket)
				}
			}
		})
	}
	return g.shared[r.lockList]
}

func (g *grapher[T]) group(fill func(*blockerSet)) *deadlock.Group[T] {
	l := g.m.newBlockerSet(math.MaxInt, func(owner any) bool { _, ok := g.name(owner); return ok })
	fill(l)
	group := &deadlock.Group[T]{Members: make([]deadlock.Member[T], len(l.found))}
	for i, h := range l.found {
		tx, _ := g.name(h.owner)
		group.Members[i] = deadlock.Member[T]{Tx: tx, Op: l.ops[i]}
	}
	return group
}
