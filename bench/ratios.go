package main

import (
	"slices"
	"time"
)

// ratio is a target: a cell's rate over the best of some others.
type ratio struct {
	work, against string
	target        float64
	ours          cell
	others        []cell
}

func ratios() []ratio {
	onDisk := func(classes ...class) (names []string) {
		for _, s := range systems {
			if !s.memory && slices.Contains(classes, s.class) {
				names = append(names, s.name)
			}
		}
		return names
	}
	var list []ratio
	add := func(work, against string, target float64, ours cell, names ...string) {
		r := ratio{work, against, target, ours, nil}
		for _, name := range names {
			ours.System = name
			r.others = append(r.others, ours)
		}
		list = append(list, r)
	}
	disk := func(workload string, clients int, hold bool) cell { return cell{workload, "commute", clients, hold, 0} }
	memory := func(workload string, clients, open int) cell {
		return cell{workload, "commute-memory", clients, false, open}
	}
	held, zipf, zipfHeld := disk("checkout", 64, true), disk("smallbank-zipf", 64, false), disk("smallbank-zipf", 64, true)
	add("checkout, disk, 64 clients, hold", "the best peer", 20, held, onDisk(store, built)...)
	add("checkout, disk, 64 clients, hold", "the limit", 0.85, held, "limit")
	add("checkout, disk, 64 clients", "the best store", 1, disk("checkout", 64, false), onDisk(store)...)
	add("checkout, disk, 64 clients", "by hand", 0.7, disk("checkout", 64, false), "by-hand")
	add("checkout, disk, 1 client", "the best store", 0.95, disk("checkout", 1, false), onDisk(store)...)
	add("checkout, memory, 1 client", "go-memdb", 1, memory("checkout", 1, 0), "memdb")
	add("checkout, memory, 1 client", "BuntDB", 0.6, memory("checkout", 1, 0), "buntdb-memory")
	add("checkout, memory, 64 clients", "go-memdb", 1, memory("checkout", 64, 0), "memdb")
	add("SmallBank, disk, 64 clients, Zipf 1.5", "PostgreSQL", 3, zipf, "postgres")
	add("SmallBank, disk, 64 clients, Zipf 1.5, hold", "PostgreSQL", 3, zipfHeld, "postgres")
	add("SmallBank, disk, 64 clients, Zipf 1.5", "read/write locks", 1.3, zipf, "locks")
	add("SmallBank, disk, 64 clients, Zipf 1.5, hold", "read/write locks", 1.3, zipfHeld, "locks")
	add("vacation, disk, 64 clients, hold", "the best peer", 5, disk("vacation", 64, true), onDisk(store, built)...)
	for _, c := range tpccTargets() {
		add(c.work, "bbolt", c.overBolt, c.ours, "bbolt-batch", "bbolt-update")
	}
	return append(list,
		ratio{"SmallBank, disk, 512 clients, Zipf 1.5", "itself at 64", 0.9, disk("smallbank-zipf", 512, false), []cell{zipf}},
		ratio{"checkout, disk, 512 clients, hold", "itself at 64", 1, disk("checkout", 512, true), []cell{held}},
		ratio{"one account, 10,000 open", "10 open", 0.5, memory("open-account", 1, manyOpen), []cell{memory("open-account", 1, fewOpen)}},
		ratio{"one set, 10,000 open", "10 open", 0.5, memory("open-set", 1, manyOpen), []cell{memory("open-set", 1, fewOpen)}})
}

// tpccTarget is a cell that must beat bbolt, with no transaction as slow as slowestAllowed.
type tpccTarget struct {
	work     string
	overBolt float64
	ours     cell
}

const slowestAllowed = time.Second

func tpccTargets() []tpccTarget {
	return []tpccTarget{
		{"TPC-C, 64 clients, at its best", 2, cell{"tpcc", "commute", 64, false, 0}},
		{"TPC-C, 64 clients, at its best, hold", 7, cell{"tpcc", "commute", 64, true, 0}},
		{"TPC-C, 64 clients, plain", 1.5, cell{"tpcc", "commute-plain", 64, false, 0}},
		{"TPC-C, 64 clients, plain, hold", 5, cell{"tpcc", "commute-plain", 64, true, 0}},
	}
}

const fewOpen, manyOpen = 10, 10_000

func (r ratio) needs(c cell) bool { return c == r.ours || slices.Contains(r.others, c) }

// in divides round by round, by the other cell with the best median. missing
// counts the others that have no result. best is nil if there is no ratio.
func (r ratio) in(rs *results) (value spread, best *result, missing int) {
	for _, c := range r.others {
		switch other, ok := rs.at(c); {
		case !ok || other.rate().low == 0:
			missing++
		case best == nil || other.rate().median > best.rate().median:
			best = other
		}
	}
	ours, ok := rs.at(r.ours)
	if !ok || best == nil || len(ours.Samples) != len(best.Samples) {
		return spread{}, nil, missing
	}
	var values []float64
	for i, s := range ours.Samples {
		values = append(values, s.Rate/best.Samples[i].Rate)
	}
	return spreadOf(values), best, missing
}
