package deadlock

import (
	"slices"
	"sort"
)

// Waiter is a vertex of the graph: a transaction, with all that it waits for.
type Waiter[T comparable] struct {
	Tx    T
	Edges []Edge[T]

	rejected, promoted bool
	done               int // the last pass that found no cycle beyond it
	depth              int // on the path, from one; zero if it is not on it
}

// Edge leads to the first Count members of a group, except the waiter itself.
type Edge[T comparable] struct {
	To    *Group[T]
	Count int
	Soft  bool
}

// Group is some transactions that several waiters may wait for.
type Group[T comparable] struct {
	Members []Member[T]

	pass, cleared int // in that pass, so many of the first lead to no cycle
}

// Member is a transaction that is waited for, and its operation that is in the way.
type Member[T comparable] struct {
	Tx T
	Op string
}

// Cycle is a list of transactions, each of which waits for the next. The first
// is the one to act on.
type Cycle[T comparable] struct {
	Members []Member[T]
	// Soft says to promote the first. Otherwise it is to be rejected.
	Soft bool
}

// Search finds cycles. It marks the graph, which can be searched only once.
type Search[T comparable] struct {
	// Waiter returns the vertex of a transaction, or nil if it does not wait.
	Waiter func(T) *Waiter[T]
	// Younger reports whether a began after b.
	Younger func(a, b T) bool
	// Break is given each cycle, and the search goes on as if it were broken.
	Break func(Cycle[T])

	pass int
	path []hop[T]
}

// The passes. Hard cycles go first, since their victims may end soft ones too.
const (
	hardOnly = iota + 1
	softToo
)

// hop is a vertex on the path, and the edge by which it was reached.
type hop[T comparable] struct {
	*Waiter[T]
	op   string
	soft bool
}

// Run breaks every cycle that can be reached from the roots.
func (s *Search[T]) Run(roots []*Waiter[T]) {
	for s.pass = hardOnly; s.pass <= softToo; s.pass++ {
		for _, root := range roots {
			for s.open(root) {
				s.visit(hop[T]{Waiter: root})
			}
		}
	}
}

func (s *Search[T]) open(w *Waiter[T]) bool { return w != nil && !w.rejected && w.done != s.pass }

func (s *Search[T]) follows(w *Waiter[T], e Edge[T]) bool {
	return !e.Soft || s.pass == softToo && !w.promoted
}

// visit is a depth-first search. It returns early if a cycle was broken at a
// vertex of the path, with that vertex's depth, and otherwise returns zero.
func (s *Search[T]) visit(at hop[T]) (broken int) {
	w := at.Waiter
	s.path = append(s.path, at)
	w.depth = len(s.path)
	defer func() { s.path, w.depth = s.path[:len(s.path)-1], 0 }()

	for _, e := range w.Edges {
		group, holders := e.To, s.pass == hardOnly && !e.Soft
		if group.pass != s.pass {
			if group.pass, group.cleared = s.pass, 0; holders {
				s.youngestFirst(group.Members[:e.Count])
			}
		} else if holders && e.Count > 0 {
			// A crowd that waits for itself then loses to its oldest, and not each to another victim.
			if broken = s.follow(w, e, group.Members[e.Count-1]); broken > 0 {
				return broken
			}
		}
		for i := group.cleared; s.follows(w, e) && i < e.Count; i = max(i+1, group.cleared) {
			if broken = s.follow(w, e, group.Members[i]); broken > 0 {
				return broken
			}
			if i == group.cleared && s.Waiter(group.Members[i].Tx) != w {
				group.cleared++
			}
		}
	}
	w.done = s.pass
	return 0
}

// follow breaks the cycles that go from w through one member. It returns as visit does.
func (s *Search[T]) follow(w *Waiter[T], e Edge[T], member Member[T]) (broken int) {
	next := hop[T]{s.Waiter(member.Tx), member.Op, e.Soft}
	for next.Waiter != w && s.open(next.Waiter) {
		if next.depth > 0 {
			broken = s.close(next)
		} else {
			broken = s.visit(next)
		}
		if broken > 0 && broken <= w.depth {
			return broken
		}
	}
	return 0
}

// youngestFirst orders the holders that an edge leads to. Where one transaction is on a cycle with each
// of a crowd, the crowd's younger part then goes before it does. Rejecting that one alone would
// often just put the next in its place, and take a search for each.
func (s *Search[T]) youngestFirst(members []Member[T]) {
	waiter := func(m Member[T]) T {
		if w := s.Waiter(m.Tx); w != nil {
			return w.Tx // which has its age, even if another node named it
		}
		return m.Tx
	}
	sort.Slice(members, func(i, j int) bool { return s.Younger(waiter(members[i]), waiter(members[j])) })
}

// close breaks the cycle that an edge back into the path makes, and returns the
// depth at which it did.
func (s *Search[T]) close(back hop[T]) (depth int) {
	hops := s.shorten(append([]hop[T]{back}, s.path[back.depth:]...))
	leaves := func(i int) hop[T] { return hops[(i+1)%len(hops)] }
	cycle, first := Cycle[T]{}, 0
	for i, h := range hops {
		// Of a stretch of soft edges, the first belongs to the one that is waited
		// for, so that is the one to move up.
		if leaves(i).soft && (!cycle.Soft || !h.soft) {
			cycle.Soft, first = true, i
		} else if !cycle.Soft && s.Younger(h.Tx, hops[first].Tx) {
			first = i
		}
	}
	for _, h := range slices.Concat(hops[first:], hops[:first]) {
		cycle.Members = append(cycle.Members, Member[T]{h.Tx, h.op})
	}
	w := hops[first].Waiter
	w.rejected, w.promoted = !cycle.Soft, cycle.Soft
	s.Break(cycle)
	return w.depth
}

// shorten cuts a cycle along its hard chords. Otherwise its youngest could be a
// bystander, whose rejection would leave a shorter cycle standing.
func (s *Search[T]) shorten(hops []hop[T]) []hop[T] {
	for i := 0; i < len(hops) && len(hops) > 2; i++ {
		hops = append(hops[1:], hops[0]) // each takes its turn as the last
		places := make(map[*Waiter[T]]int, len(hops))
		for place, h := range hops[:len(hops)-1] {
			places[h.Waiter] = place
		}
		furthest := 0
		for _, e := range hops[len(hops)-1].Edges {
			if e.Soft {
				continue
			}
			for _, member := range e.To.Members[:e.Count] {
				if place := places[s.Waiter(member.Tx)]; place > furthest {
					furthest, hops[place].op, hops[place].soft = place, member.Op, false
				}
			}
		}
		if furthest > 0 {
			hops, i = hops[furthest:], -1
		}
	}
	return hops
}
