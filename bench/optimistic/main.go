// Optimistic measures the two optimistic protocols in section 3.1.3 of Malta and Martinez,
// "A framework for designing concurrent and recoverable abstract data types", beside the
// paper's own protocol and commute. It prints a Markdown table, which README.md explains.
package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"
)

var systems = []struct {
	name string
	open opener
}{
	{"very optimistic", baseline(veryOptimistic, setTables)},
	{"derived", baseline(derived, setTables)},
	{"pessimistic", baseline(pessimistic, setTables)},
	{"commute", openCommute},
}

func main() {
	w := workload{atLeast: 1}
	flag.IntVar(&w.clients, "clients", 32, "concurrent clients")
	flag.IntVar(&w.rejects, "rejects", 10, "percentage of transactions that roll back")
	flag.DurationVar(&w.cost, "cost", 50*time.Microsecond, "work in each costly operation")
	flag.DurationVar(&w.turn, "turn", 45*time.Millisecond, "how long a system runs in each round")
	flag.Uint64Var(&w.seed, "seed", 1, "seed of the workload")
	quick := flag.Bool("quick", false, "one short round of two rows, to see that it works")
	flag.Parse()

	rows, rounds := w.rows(), 5
	if *quick {
		w.turn = 5 * time.Millisecond
		rows, rounds = w.rows()[1:3], 1
	}
	err := w.validate()
	var out string
	if err == nil {
		out, err = table(rows, rounds)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "optimistic:", err)
		os.Exit(1)
	}
	fmt.Print(out)
}

func (w workload) validate() error {
	switch {
	case w.clients < 1:
		return errors.New("-clients must be at least 1")
	case w.rejects < 0 || w.rejects > 99:
		return errors.New("-rejects must be from 0 to 99")
	case w.cost < 0 || w.turn < 0:
		return errors.New("-cost and -turn must not be negative")
	}
	return nil
}

// rows has, for each cost and hold, three levels of contention, and the last without rejects.
func (w workload) rows() (rows []workload) {
	for _, cost := range []time.Duration{0, w.cost} {
		for _, hold := range []time.Duration{0, time.Millisecond} {
			row := w
			row.cost, row.hold = cost, hold
			for _, row.sets = range []int{128, 8, 2} {
				rows = append(rows, row)
			}
			row.rejects = 0
			rows = append(rows, row)
		}
	}
	return rows
}

func table(rows []workload, rounds int) (string, error) {
	out := "| Cost | Hold | Sets | Rejects |"
	for _, s := range systems {
		out += " " + s.name + " |"
	}
	out += "\n|---|---|" + strings.Repeat("--:|", 2+len(systems)) + "\n"
	for _, w := range rows {
		turns := make([][]figures, len(systems))
		for round := range rounds {
			// Each round has its own seed, and another system goes first.
			for i := range systems {
				s := (round + i) % len(systems)
				f, err := w.measure(systems[s].open, nil)
				if err != nil {
					return "", fmt.Errorf("%s, %d sets, seed %d: %w", systems[s].name, w.sets, w.seed, err)
				}
				turns[s] = append(turns[s], f)
			}
			w.seed++
		}
		out += fmt.Sprintf("| %s | %s | %d | %d%% |", label(w.cost), label(w.hold), w.sets, w.rejects)
		for _, t := range turns {
			out += fmt.Sprintf(" %.1fk (%.2f + %.2f) |",
				median(t, func(f figures) float64 { return f.rate / 1000 }),
				median(t, func(f figures) float64 { return f.direct }),
				median(t, func(f figures) float64 { return f.inverse }))
		}
		out += "\n"
	}
	return out, nil
}

func label(d time.Duration) string {
	if d == 0 {
		return "none"
	}
	return d.String()
}

func median(turns []figures, of func(figures) float64) float64 {
	values := make([]float64, len(turns))
	for i, f := range turns {
		values[i] = of(f)
	}
	slices.Sort(values)
	return values[len(values)/2]
}
