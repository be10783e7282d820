package dashboard

import (
	"fmt"
	"slices"

	"github.com/commute/commute/internal/observe"
)

// Sizes in pixels, and the characters that fit on a line of a box.
const (
	boxWidth, boxHeight = 244, 62
	gapX, gapY          = 56, 18
	marginX             = 20
	lineLength          = 31
)

func (b *box) corner() (x, y int) {
	return marginX + b.column*(boxWidth+gapX), gapY + b.row*(boxHeight+gapY)
}

// graph draws a layout. That of a deadlock has no ages, and starts with its victim.
func (p *page) graph(l *layout, open []observe.Transaction, deadlock bool) {
	p.put(`<div class="graph" tabindex="0"><svg role="img" aria-label="Who waits for whom. The table below says the same." width="$" height="$">`,
		2*marginX+l.columns*(boxWidth+gapX)-gapX+marginX, gapY+l.rows*(boxHeight+gapY))
	for _, b := range l.boxes {
		p.edges(b)
	}
	for _, b := range l.boxes {
		class, lines := b.describe(open, deadlock)
		x, y := b.corner()
		p.put(`<g class="$"><title>$</title><rect x="$" y="$" width="$" height="$" rx="6"/>`, class, b.tx, x, y, boxWidth, boxHeight)
		// The inner picture cuts off wide characters at the edge of the box.
		p.put(`<svg x="$" y="$" width="$" height="$">`, x+10, y, boxWidth-14, boxHeight)
		for i, line := range lines {
			p.put(`<text y="$">$</text>`, 19+17*i, clip(line, lineLength))
		}
		p.put(`</svg></g>`)
	}
	p.put(`</svg></div>`)
}

func (b *box) describe(open []observe.Transaction, deadlock bool) (class string, lines []string) {
	w, title := b.wait, short(b.tx)
	if w == nil {
		if i := slices.IndexFunc(open, func(t observe.Transaction) bool { return t.ID == b.tx }); i >= 0 {
			return "holder", []string{title, open[i].State + ", begun " + span(open[i].Age) + " ago"}
		}
		return "holder", []string{title}
	}
	switch class = "waiter"; {
	case deadlock && b.parent == nil:
		class, title = "victim", title+", rolled back"
	case b.folded > 0:
		class, title = "waiter many", fmt.Sprintf("%d more, up to %s", b.folded+1, span(w.Age))
	case !deadlock:
		title += ", waiting " + span(w.Age)
	}
	what := visible(w.Operation)
	if len(w.Blockers) > 0 {
		what += " behind " + visible(w.Blockers[0].Operation)
	}
	return class, []string{title, what, name(w.Object)}
}

// edges leave a waiter on its left, and reach a blocker on its right.
func (p *page) edges(b *box) {
	x, y := b.corner()
	if b.parent != nil {
		toX, toY := b.parent.corner()
		p.put(`<path class="edge" d="M$ $h$V$H$"/>`, x, y+boxHeight/2, -gapX/2, toY+boxHeight/2, toX+boxWidth)
		p.arrow("tip", toX+boxWidth, toY+boxHeight/2)
	}
	for _, to := range b.others {
		class := "other"
		if to.under(b) {
			class = "cycle"
		}
		const inset, clearance = 14, 16
		toX, toY := to.corner()
		toX += boxWidth
		p.put(`<path class="edge $" d="M$ $h$`, class, x, y+inset, -clearance)
		if to.column != b.column-1 {
			p.put(`V$H$`, toY-gapY/2, toX+clearance)
		}
		p.put(`V$H$"/>`, toY+inset, toX)
		p.arrow("tip "+class, toX, toY+inset)
	}
}

func (p *page) arrow(class string, x, y int) {
	p.put(`<path class="$" d="M$ $l9 -4.5v9z"/>`, class, x, y)
}
