package main

import (
	"context"
	"slices"
)

// driver is one system, loaded with one workload.
type driver interface {
	// prepare comes before each round. width is one of the system's widths.
	prepare(c cell, width int) error
	// do runs a transaction, and returns what it adds to the invariant's net. It
	// may give up, with the round's error, only if it has committed nothing.
	do(round context.Context, r *request) (net int64, err error)
	// snapshot comes after a round, and reads every row.
	snapshot() ([]row, error)
	close() error
}

// site is what a driver is opened on.
type site struct {
	family   family
	start    []row
	dir, url string
}

type class int

const (
	ours  class = iota
	store       // a database that people install
	built       // a peer that is written here
	bound       // no concurrency control, so no invariant
)

type system struct {
	name, title string
	class       class
	memory      bool
	open        func(site) (driver, error) // nil if it runs only TPC-C
}

var systems = []system{
	{"commute", "commute", ours, false, openCommute},
	{"commute-plain", "commute, plain", ours, false, nil},
	{"locks", "read/write locks", built, false, openLocks},
	{"bbolt-update", "bbolt Update", store, false, overKV(openBoltUpdate)},
	{"bbolt-batch", "bbolt Batch", store, false, overKV(openBoltBatch)},
	{"badger", "Badger", store, false, overKV(openBadger)},
	{"buntdb", "BuntDB", store, false, overKV(openBunt)},
	{"postgres", "PostgreSQL", store, false, openPostgres},
	{"by-hand", "by hand", built, false, overKV(openByHand)},
	{"limit", "the limit", bound, false, overKV(openLimit)},
	{"commute-memory", "commute, in memory", ours, true, openCommute},
	{"buntdb-memory", "BuntDB, in memory", store, true, overKV(openBunt)},
	{"memdb", "go-memdb, in memory", store, true, overKV(openMemDB)},
}

func (s system) runs(w workload) bool {
	if w.family == wholesale {
		return warehouses[s.name] != nil
	}
	return s.open != nil
}

// widths are the sizes of pool that the warm-up chooses from. On a hot row,
// PostgreSQL is faster with few connections.
func (s system) widths(clients int) []int {
	if s.name != "postgres" {
		return []int{clients}
	}
	return slices.Compact([]int{min(clients, 2), min(clients, 4), min(clients, 16), min(clients, 64)})
}

func systemNamed(name string) (system, bool) {
	return find(systems, func(s system) bool { return s.name == name })
}

func workloadNamed(name string) (workload, bool) {
	return find(workloads, func(w workload) bool { return w.name == name })
}

func find[T any](list []T, match func(T) bool) (found T, ok bool) {
	if i := slices.IndexFunc(list, match); i >= 0 {
		return list[i], true
	}
	return found, false
}
