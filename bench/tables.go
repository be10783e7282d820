package main

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
)

// figure gives three significant digits, with commas.
func figure(v float64) string {
	v, _ = strconv.ParseFloat(strconv.FormatFloat(v, 'e', 2, 64), 64)
	s := strconv.FormatFloat(v, 'f', -1, 64)
	for i := len(s) - 3; i > 0 && v >= 1000; i -= 3 {
		s = s[:i] + "," + s[i:]
	}
	return s
}

func title(name string) string {
	if s, ok := systemNamed(name); ok {
		return s.title
	}
	return name
}

func tables(rs *results) string {
	var b strings.Builder
	length := rs.Round.String()
	if rs.LongRound > rs.Round {
		length += fmt.Sprintf(", or %v for TPC-C", rs.LongRound)
	}
	fmt.Fprintf(&b, "%s, %s. Rounds: %d of %s. Customers: %d.\n\n", rs.Date, rs.Machine, rs.Rounds, length, rs.People)
	b.WriteString("A cell is the median of commits a second, ± half the range of the rounds, and (p50 / p99 / slowest) latency in ms.\n")
	for _, note := range rs.Notes {
		fmt.Fprintf(&b, "\n%s\n", note)
	}
	for _, w := range workloads {
		for _, hold := range []bool{false, true} {
			writeTable(&b, rs, w, hold)
		}
	}
	writeRatios(&b, rs)
	writeSlowest(&b, rs)
	return b.String()
}

func writeRow(b *strings.Builder, cells ...string) {
	fmt.Fprintf(b, "| %s |\n", strings.Join(cells, " | "))
}

func writeHead(b *strings.Builder, heading string, columns ...string) {
	fmt.Fprintf(b, "\n## %s\n\n", heading)
	writeRow(b, columns...)
	fmt.Fprintf(b, "|%s\n", strings.Repeat("---|", len(columns)))
}

func writeTable(b *strings.Builder, rs *results, w workload, hold bool) {
	var columns []cell
	head, seen := []string{"System"}, map[cell]bool{}
	for _, r := range rs.of(w) {
		c := r.cell
		if c.System = ""; c.Hold == hold && !seen[c] {
			seen[c], columns, head = true, append(columns, c), append(head, c.column())
		}
	}
	if len(columns) == 0 {
		return
	}
	if hold {
		w.title += ", with the hold"
	}
	writeHead(b, w.title, head...)
	for _, s := range systems {
		line, measured := []string{s.title}, false
		for _, c := range columns {
			c.System = s.name
			text := ""
			if r, ok := rs.at(c); ok {
				text, measured = r.text(), true
			}
			line = append(line, text)
		}
		if measured {
			writeRow(b, line...)
		}
	}
}

func (c cell) column() string {
	switch {
	case c.Open > 0:
		return figure(float64(c.Open)) + " open"
	case c.Clients == 1:
		return "1 client"
	}
	return fmt.Sprint(c.Clients, " clients")
}

func (r *result) text() string {
	rate := r.rate()
	if r.Error != "" {
		return "no result"
	}
	if rate.median == 0 {
		return "0"
	}
	// A percentile is only a lower bound if the round's end cut off enough waits.
	cut := r.over(func(s sample) float64 { return float64(s.Abandoned) / math.Max(1, float64(s.Abandoned+s.Commits)) }).median
	latency := func(tail float64, seconds func(sample) float64) string {
		text := figure(1000 * r.over(seconds).median)
		if cut > tail {
			return "≥" + text
		}
		return text
	}
	return fmt.Sprintf("%s ±%.0f%% (%s / %s / %s)", figure(rate.median), 50*(rate.high-rate.low)/rate.median,
		latency(0.1, func(s sample) float64 { return s.P50.Seconds() }),
		latency(0.01, func(s sample) float64 { return s.P99.Seconds() }), figure(r.slowest().high))
}

func writeRatios(b *strings.Builder, rs *results) {
	first := true
	for _, r := range ratios() {
		value, best, missing := r.in(rs)
		if best == nil {
			continue
		}
		if first {
			first = false
			writeHead(b, "Ratios", "Work", "Against", "Target", "Measured", "Range", "Met")
		}
		if len(r.others) > 1 {
			r.against += ": " + title(best.System)
		}
		if missing > 0 {
			r.against += fmt.Sprintf(" (%d not measured)", missing)
		}
		met := "yes"
		if value.median < r.target {
			met = "**no**"
		}
		writeRow(b, r.work, r.against, figure(r.target)+"×", figure(value.median)+"×", figure(value.low)+" to "+figure(value.high), met)
	}
}

func writeSlowest(b *strings.Builder, rs *results) {
	first := true
	for _, c := range tpccTargets() {
		r, ok := rs.at(c.ours)
		if !ok || len(r.Samples) == 0 {
			continue
		}
		if first {
			first = false
			writeHead(b, "The slowest transaction", "Work", "Target", "Measured", "Range", "Met")
		}
		ms, limit, met := r.slowest(), float64(slowestAllowed/time.Millisecond), "yes"
		switch {
		case ms.high >= limit:
			met = "**no**"
		case rs.LongRound <= slowestAllowed:
			met = "the rounds are too short to tell"
		}
		writeRow(b, c.work, "under "+figure(limit)+" ms", figure(ms.high)+" ms", figure(ms.low)+" to "+figure(ms.high), met)
	}
}
