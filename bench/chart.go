package main

import (
	"cmp"
	"fmt"
	"html"
	"math"
	"slices"
	"strings"
)

const (
	chartClients = 64

	labelWidth, panelWidth, panelGap = 170.0, 280.0, 60.0
	chartTop, rowHeight              = 92.0, 24.0

	ink, muted, faint, accent = "#1f2328", "#59636e", "#dde1e6", "#0b62d6"
)

type canvas struct{ strings.Builder }

func (c *canvas) text(x, y float64, anchor, color string, size int, bold bool, s string) {
	weight := "normal"
	if bold {
		weight = "bold"
	}
	fmt.Fprintf(&c.Builder, `<text x="%.1f" y="%.1f" text-anchor="%s" fill="%s" font-size="%d" font-weight="%s">%s</text>`+"\n",
		x, y, anchor, color, size, weight, html.EscapeString(s))
}

func (c *canvas) line(x1, y1, x2, y2 float64, color string, width int) {
	fmt.Fprintf(&c.Builder, `<path d="M%.1f %.1fL%.1f %.1f" stroke="%s" stroke-width="%d"/>`+"\n", x1, y1, x2, y2, color, width)
}

// chart draws a workload at 64 clients: a row for each system, and a panel with
// and without the hold. It has its own background, to read on any page. It is
// empty if there is nothing to draw.
func chart(rs *results, w workload) string {
	cells := slices.DeleteFunc(rs.of(w), func(r *result) bool { return r.Clients != chartClients || r.rate().low <= 0 })
	if len(cells) == 0 {
		return ""
	}
	low, high := math.Inf(1), math.Inf(-1)
	for _, r := range cells {
		low, high = min(low, math.Floor(math.Log10(r.rate().low))), max(high, math.Log10(r.rate().high))
	}
	high = max(high, low+1)
	holds := slices.DeleteFunc([]bool{false, true}, func(hold bool) bool {
		return !slices.ContainsFunc(cells, func(r *result) bool { return r.Hold == hold })
	})
	rows := slices.DeleteFunc(slices.Clone(systems), func(s system) bool {
		return !slices.ContainsFunc(cells, func(r *result) bool { return r.System == s.name })
	})
	rate := func(s system, hold bool) spread {
		if r, ok := rs.at(cell{w.name, s.name, chartClients, hold, 0}); ok {
			return r.rate()
		}
		return spread{}
	}
	last := holds[len(holds)-1]
	slices.SortStableFunc(rows, func(a, b system) int {
		if a.memory != b.memory {
			return cmp.Compare(slices.Index([]bool{false, true}, a.memory), slices.Index([]bool{false, true}, b.memory))
		}
		return cmp.Compare(rate(b, last).median, rate(a, last).median)
	})

	var c canvas
	width, bottom := labelWidth+float64(len(holds))*(panelWidth+panelGap)+12, chartTop+float64(len(rows))*rowHeight
	heading := fmt.Sprintf("%s: commits a second, %d clients", w.title, chartClients)
	fmt.Fprintf(&c.Builder, `<svg xmlns="http://www.w3.org/2000/svg" width="%[1]g" height="%[2]g" viewBox="0 0 %[1]g %[2]g" font-family="Helvetica, Arial, sans-serif" role="img">
<title>%[3]s</title>
<rect width="%[1]g" height="%[2]g" rx="8" fill="#fff"/>
`, width, bottom+34, html.EscapeString(heading))
	c.text(16, 28, "start", ink, 16, true, heading)
	c.text(16, 48, "start", muted, 12, false, fmt.Sprintf("Log scale. Median and range of %d rounds. %s.", rs.Rounds, rs.Machine))
	for p, hold := range holds {
		left := labelWidth + float64(p)*(panelWidth+panelGap)
		x := func(v float64) float64 { return left + panelWidth*(math.Log10(v)-low)/(high-low) }
		name := "No hold"
		if hold {
			name = "With a 1 ms hold"
		}
		c.text(left, chartTop-12, "start", ink, 13, true, name)
		for e := low; e <= high; e++ {
			v := math.Pow(10, e)
			c.line(x(v), chartTop, x(v), bottom, faint, 1)
			c.text(x(v), bottom+18, "middle", muted, 11, false, figure(v))
		}
		for i, s := range rows {
			y, color, r := chartTop+(float64(i)+0.5)*rowHeight, muted, rate(s, hold)
			if s.class == ours {
				color = accent
			}
			if p == 0 {
				c.text(labelWidth-12, y+4, "end", color, 13, s.class == ours, s.title)
				if i > 0 && s.memory && !rows[i-1].memory {
					c.line(16, y-rowHeight/2, width-16, y-rowHeight/2, faint, 1)
				}
			}
			if r.low > 0 {
				c.line(left, y, x(r.low), y, faint, 1)
				c.line(x(r.low), y, x(r.high), y, color, 2)
				fmt.Fprintf(&c.Builder, `<circle cx="%.1f" cy="%.1f" r="4.5" fill="%s"/>`+"\n", x(r.median), y, color)
				c.text(x(r.high)+8, y+4, "start", color, 12, s.class == ours, figure(r.median))
			}
		}
	}
	return c.String() + "</svg>\n"
}
