package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"
)

// allPeople is how many buyers or customers there are, except under -quick.
const allPeople = 10_000

type options struct {
	cells               []cell
	rounds, people      int
	round, longRound    time.Duration
	out, from, profiles string
}

func parse(args []string, usage io.Writer) (o options, err error) {
	var workloadNames, systemNames, onWorkloads, onSystems []string
	for _, w := range workloads {
		workloadNames = append(workloadNames, w.name)
	}
	for _, s := range systems {
		systemNames = append(systemNames, s.name)
	}
	holds, clients := []string{"no", "yes"}, []int(nil)
	f := flag.NewFlagSet("bench", flag.ContinueOnError)
	f.SetOutput(usage)
	choice := func(name string, known []string, chosen *[]string) {
		*chosen = known
		f.Func(name, "a `list`, with commas, from: "+strings.Join(known, ", "), func(s string) error {
			*chosen = strings.Split(s, ",")
			for _, item := range *chosen {
				if !slices.Contains(known, item) {
					return fmt.Errorf("%q is not one of %s", item, strings.Join(known, ", "))
				}
			}
			return nil
		})
	}
	choice("workload", workloadNames, &onWorkloads)
	choice("system", systemNames, &onSystems)
	choice("hold", holds, &holds)
	f.Func("clients", "a `list` of numbers of clients (default 1,8,64,512)", func(s string) error {
		for item := range strings.SplitSeq(s, ",") {
			n, err := strconv.Atoi(item)
			if err != nil || n < 1 || n > 100_000 {
				return fmt.Errorf("%q is not a number from 1 to 100000", item)
			}
			clients = append(clients, n)
		}
		return nil
	})
	onlyRatios := f.Bool("ratios", false, "run only what the table of ratios needs")
	quick := f.Bool("quick", false, "run each system and workload briefly, on little data, to see that it works")
	f.IntVar(&o.rounds, "rounds", 5, "how many rounds")
	f.DurationVar(&o.round, "round", 200*time.Millisecond, "a system's turn in each round; 500ms with -ratios, and 2s for tpcc")
	f.StringVar(&o.out, "out", "out", "the `directory` for results.json, results.md and the charts")
	f.StringVar(&o.from, "from", "", "measure nothing, and redraw from this results.json `file`")
	f.StringVar(&o.profiles, "cpuprofile", "", "write a CPU profile of each turn to this `directory`")
	if err := f.Parse(args); err != nil {
		return o, err
	}
	given := map[string]bool{}
	f.Visit(func(f *flag.Flag) { given[f.Name] = true })

	o.people, o.longRound = allPeople, 2*time.Second
	rounds, round, counts := o.rounds, o.round, []int{1, 8, 64, 512}
	if *onlyRatios {
		round = 500 * time.Millisecond
	}
	if *quick {
		o.people, rounds, round = 200, 1, 20*time.Millisecond
		if !*onlyRatios {
			counts = []int{8}
		}
	}
	if !given["rounds"] {
		o.rounds = rounds
	}
	if !given["round"] {
		o.round = round
	}
	if given["round"] || *quick {
		o.longRound = o.round
	}
	if given["clients"] {
		counts = slices.Compact(slices.Sorted(slices.Values(clients)))
	}
	targets := ratios()
	o.cells = slices.DeleteFunc(allCells(counts), func(c cell) bool {
		hold := "no"
		if c.Hold {
			hold = "yes"
		}
		return !slices.Contains(onWorkloads, c.Workload) || !slices.Contains(onSystems, c.System) || !slices.Contains(holds, hold) ||
			given["clients"] && !slices.Contains(counts, c.Clients) ||
			*onlyRatios && !slices.ContainsFunc(targets, func(r ratio) bool { return r.needs(c) })
	})
	switch {
	case f.NArg() > 0:
		return o, fmt.Errorf("unexpected argument %q", f.Arg(0))
	case o.rounds < 1 || o.round < time.Millisecond:
		return o, errors.New("-rounds must be at least 1, and -round at least 1ms")
	case len(o.cells) == 0:
		return o, errors.New("the filters leave nothing to measure")
	}
	return o, nil
}

// length is a turn's. TPC-C's is longer, to take in checkpoints of its large
// objects, and because a turn's end cuts its slowest transaction short.
func (o options) length(c cell) time.Duration {
	if c.Workload == "tpcc" {
		return o.longRound
	}
	return o.round
}

// allCells puts the cells that are compared next to each other.
func allCells(counts []int) (cells []cell) {
	for _, w := range workloads {
		if w.crowded() {
			cells = append(cells, cell{w.name, "commute-memory", 1, false, fewOpen}, cell{w.name, "commute-memory", 1, false, manyOpen})
			continue
		}
		for _, hold := range []bool{false, true} {
			for _, clients := range counts {
				for _, s := range systems {
					if s.runs(w) {
						cells = append(cells, cell{w.name, s.name, clients, hold, 0})
					}
				}
			}
		}
	}
	return cells
}
