package monitor

import (
	"cmp"
	"math"
	"math/rand/v2"

	"github.com/commute/commute/internal/adt"
)

// tree is an interval tree, kept as a treap. It finds the oldest or newest entry
// whose span meets a given one. With unbounded spans it is a queue by ticket.
type tree struct {
	root    *node
	compare func(a, b any) int
	shape   rand.PCG // always from the zero seed, so that runs repeat
}

// node is one span of an entry. Nodes are ordered by From, and then by ticket.
type node struct {
	entry               *entry
	span                adt.Span
	priority            uint64
	tree                *tree
	parent, left, right *node
	sibling             *node // the next that leaves when it does

	// These sum up its subtree, so that a search can leave that out.
	reach          *node // the one with the furthest To
	oldest, newest uint64
	owner          *Holder // nil if there are several
}

// add puts e in the tree, and its node on a chain for dropNodes.
func (t *tree) add(e *entry, span adt.Span, chain **node) {
	n := &node{entry: e, span: span, priority: t.shape.Uint64(), tree: t, sibling: *chain}
	*chain = n
	at := &t.root
	for *at != nil && (*at).priority > n.priority {
		if n.parent = *at; t.precedes(n, *at) {
			at = &(*at).left
		} else {
			at = &(*at).right
		}
	}
	n.left, n.right = t.split(*at, n)
	*at = n
	t.sumUp(n)
}

func dropNodes(chain **node) {
	for n := *chain; n != nil; n = n.sibling {
		t, at := n.tree, &n.tree.root
		if p := n.parent; p != nil && p.left == n {
			at = &p.left
		} else if p != nil {
			at = &p.right
		}
		if *at = t.join(n.left, n.right); *at != nil {
			(*at).parent = n.parent
		}
		t.sumUp(n.parent)
	}
	*chain = nil
}

func (t *tree) precedes(a, b *node) bool {
	if x, y := a.span.From, b.span.From; x != nil && y != nil {
		return cmp.Or(t.compare(x, y), cmp.Compare(a.entry.ticket, b.entry.ticket)) < 0
	} else if x != nil || y != nil {
		return x == nil
	}
	return a.entry.ticket < b.entry.ticket
}

// split divides the subtree at n into what goes before pivot, and what after.
func (t *tree) split(n, pivot *node) (before, after *node) {
	switch {
	case n == nil:
		return nil, nil
	case t.precedes(pivot, n):
		before, n.left = t.split(n.left, pivot)
		return before, t.sum(n)
	}
	n.right, after = t.split(n.right, pivot)
	return t.sum(n), after
}

func (t *tree) join(before, after *node) *node {
	switch {
	case before == nil || after == nil:
		return cmp.Or(before, after)
	case before.priority > after.priority:
		before.right = t.join(before.right, after)
		return t.sum(before)
	}
	after.left = t.join(before, after.left)
	return t.sum(after)
}

// sum makes n the parent of its children, and works out its summary from theirs.
func (t *tree) sum(n *node) *node {
	n.reach = n
	for _, child := range [2]*node{n.left, n.right} {
		if child != nil && n.reach.span.To != nil && (child.reach.span.To == nil || t.below(n.reach.span.To, child.reach.span.To)) {
			n.reach = child.reach
		}
	}
	return n.sumTickets()
}

// sumTickets is sum for a node whose reach stands.
func (n *node) sumTickets() *node {
	n.oldest, n.newest, n.owner = n.entry.ticket, n.entry.ticket, n.entry.holder
	for _, child := range [2]*node{n.left, n.right} {
		if child != nil {
			child.parent = n
			n.oldest, n.newest = min(n.oldest, child.oldest), max(n.newest, child.newest)
			if child.owner != n.owner {
				n.owner = nil
			}
		}
	}
	return n
}

// sumUp follows a change below n. Comparing places is what costs, so that stops at
// the first node whose reach is as it was.
func (t *tree) sumUp(n *node) {
	for moved := true; n != nil; n = n.parent {
		if was := n.reach; moved {
			moved = t.sum(n).reach != was
		} else {
			n.sumTickets()
		}
	}
}

// below reports whether both ends are bounded, and a is the lower.
func (t *tree) below(a, b any) bool { return a != nil && b != nil && t.compare(a, b) < 0 }

// noTicket is later than every ticket.
const noTicket = math.MaxUint64

// query describes the entry that a search is for.
type query struct {
	before uint64 // its ticket is lower
	newest bool   // it is the newest that fits, and not the oldest
	span   adt.Span
	own    *Holder // it is not this one's
	later  *entry  // it conflicts with this one, if set
	// list, if set, is given each entry that fits, until it is full.
	list *blockerSet

	found *entry
}

func (q *query) skips(h *Holder) bool { return h == q.own || q.list != nil && q.list.skips(h) }

func (q *query) accepts(e *entry) bool {
	return (q.later == nil || e.conflicts(q.later)) && (q.list == nil || q.list.add(e))
}

// improves reports whether some ticket between two could beat what was found.
func (q *query) improves(oldest, newest uint64) bool {
	return oldest < q.before && (q.found == nil || q.newest && newest > q.found.ticket || !q.newest && oldest < q.found.ticket)
}

// search improves on q.found if it can, and returns it.
func (t *tree) search(q *query) *entry {
	t.descend(t.root, q)
	return q.found
}

// descend is branch and bound: it takes the more promising side first. A list is made in the tree's order.
func (t *tree) descend(n *node, q *query) {
	if n == nil || !q.improves(n.oldest, n.newest) || n.owner != nil && q.skips(n.owner) || t.below(n.reach.span.To, q.span.From) {
		return
	}
	if t.below(q.span.To, n.span.From) {
		t.descend(n.left, q)
		return
	}
	first, second := n.left, n.right
	if second != nil && q.list == nil && (q.newest && second.newest == n.newest || !q.newest && second.oldest == n.oldest) {
		first, second = second, first
	}
	t.descend(first, q)
	if e := n.entry; q.improves(e.ticket, e.ticket) && !q.skips(e.holder) && !t.below(n.span.To, q.span.From) && q.accepts(e) {
		q.found = e
	}
	t.descend(second, q)
}
