package dashboard

import (
	"slices"

	"github.com/google/uuid"

	"github.com/commute/commute/internal/observe"
)

// The graph is drawn as a forest on a grid. A waiter stands one column to the
// right of its oldest blocker, and every leaf has a row of its own, so no boxes
// overlap. The edges that are not in the forest run in the gaps between boxes.

// maxAlike is how many boxes are drawn for transactions that wait alike. The last of them
// stands for all the rest.
const maxAlike = 3

// box is a transaction, or several that wait alike.
type box struct {
	tx     uuid.UUID
	wait   *observe.Waiting // nil if it is not known to wait
	folded int              // others that it stands for

	parent   *box
	children []*box
	others   []*box // its blockers besides the parent
	awaited  bool   // it is among somebody's others

	placed      bool
	column, row int
}

type layout struct {
	boxes         []*box
	columns, rows int
}

func layOut(waits []observe.Waiting) *layout {
	boxes := connect(waits)
	l := new(layout)
	for _, b := range boxes {
		if b.parent == nil {
			l.place(b, 0)
		}
	}
	// What is left hangs from cycles, each of which is cut at one edge.
	for _, b := range boxes {
		if b.placed {
			continue
		}
		for seen := map[*box]bool{}; !seen[b]; b = b.parent {
			seen[b] = true
		}
		b.parent.children = slices.DeleteFunc(b.parent.children, func(c *box) bool { return c == b })
		b.parent.awaited = true
		b.parent, b.others = nil, append(b.others, b.parent)
		l.place(b, 0)
	}
	return l
}

func connect(waits []observe.Waiting) (boxes []*box) {
	byTx := map[uuid.UUID]*box{}
	boxOf := func(tx uuid.UUID) *box {
		if byTx[tx] == nil {
			byTx[tx] = &box{tx: tx}
			boxes = append(boxes, byTx[tx])
		}
		return byTx[tx]
	}
	for i := range waits {
		boxOf(waits[i].Transaction).wait = &waits[i]
	}
	for _, w := range waits {
		b := boxOf(w.Transaction)
		for _, blocker := range w.Blockers {
			switch to := boxOf(blocker.Transaction); {
			case b.parent == nil:
				b.parent, to.children = to, append(to.children, b)
			case !b.queuesWith(to):
				b.others, to.awaited = append(b.others, to), true
			}
		}
	}
	return boxes
}

// queuesWith reports whether both wait at one object. A queue of n can have n²/2
// edges, which would hide the rest.
func (b *box) queuesWith(c *box) bool {
	return c.wait != nil && b.wait.Object.Kind == c.wait.Object.Kind && b.wait.Object.ID == c.wait.Object.ID
}

func (l *layout) place(b *box, column int) {
	b.placed, b.column, b.row = true, column, l.rows
	l.boxes, l.columns = append(l.boxes, b), max(l.columns, column+1)
	if len(b.children) == 0 {
		l.rows++
	}
	var leaves []*box
	for _, c := range b.children {
		if len(c.children) == 0 && !c.awaited {
			like := slices.DeleteFunc(slices.Clone(leaves), func(d *box) bool {
				return !c.queuesWith(d) || c.wait.Operation != d.wait.Operation || !slices.Equal(c.others, d.others)
			})
			if len(like) == maxAlike {
				c.placed = true
				like[maxAlike-1].folded++
				continue
			}
			leaves = append(leaves, c)
		}
		l.place(c, column+1)
	}
}

// under reports whether b waits for c along the forest's edges.
func (b *box) under(c *box) bool {
	for b != nil && b != c {
		b = b.parent
	}
	return b != nil
}
