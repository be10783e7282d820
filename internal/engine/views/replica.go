package views

import (
	"container/list"
	"errors"
	"fmt"
	"slices"
	"sort"
	"sync"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/internal/storage/record"
	"github.com/commute/commute/journal"
)

// replica is a committed copy of an object, and a log of its later commits. Commits are
// counted from when it was loaded, and the first few may have been forgotten.
type replica struct {
	object journal.Object
	def    *adt.Type

	// These are under the store's lock.
	log       []commit
	forgotten int
	size      int           // of its records when it was loaded
	grown     int           // bytes of data in the forgotten commits, which the state may have kept
	logBytes  int           // of its log
	weight    int           // its share of the store's totals
	loading   chan struct{} // nil once it has its records, or never will
	missing   bool          // it never will
	element   *list.Element // nil outside the cache
	keepers   int           // views
	used      int           // a sweep
	wasRead   bool

	// These are under mu, which is taken before the store's lock.
	mu        sync.Mutex
	records   []journal.Record // until the state is made from them
	state     any
	transient any // made from the state, when a request needs it
	applied   int
	inverses  [][]adt.Call // of the last commits that were applied
	undone    int          // bytes of log, in all
	broken    error
	known     map[journal.Stamp]int // in a cluster: each record's count, or zero if it was loaded
	newest    journal.Stamp
	loaded    int // how many of those are zero
}

// commit is one record of a replica's log. Views whose point is at least point see it.
type commit struct {
	point uint64
	stamp journal.Stamp
	data  []byte
}

func (c commit) size() int { return commitOverhead + len(c.data) }

func sizeOf(records []journal.Record) (size int) {
	for _, r := range records {
		size += len(r.Data) + record.Overhead
	}
	return size
}

// errForgotten means that a replica can no longer go back to a version, so the view must find another.
var errForgotten = errors.New("the version is forgotten")

// read moves a replica to a version, and calls look.
func (v *View) read(at version, look func(*replica) error) (err error) {
	s, r := v.store, at.replica
	r.mu.Lock()
	defer r.mu.Unlock()
	defer func() {
		if p := recover(); p != nil {
			err = fmt.Errorf("its type %q panicked: %v", r.def.Name, p)
		}
	}()
	if r.broken == nil && (r.state == nil || r.applied != at.commits) {
		if err := v.move(r, at.commits); err != nil {
			return err
		}
	}
	if r.broken != nil {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.evict(r)
		return r.broken
	}
	return look(r)
}

var errHalfMoved = errors.New("its type panicked while a commit was redone or undone")

// move needs the replica's lock. What is wrong with the records, it leaves in broken.
func (v *View) move(r *replica, to int) error {
	s := v.store
	s.mu.Lock()
	log, first, oldest := r.log, r.forgotten, s.oldest()
	s.mu.Unlock()
	if to < first {
		return errForgotten
	}
	var err error
	r.broken, r.transient = errHalfMoved, nil
	if r.state == nil {
		r.state, _, err = record.Recover(r.def, r.records)
		r.records = nil
	}
	for ; r.applied > to && err == nil; r.applied-- {
		last := len(r.inverses) - 1
		for _, inverse := range slices.Backward(r.inverses[last]) {
			inverse.Apply(r.state)
		}
		r.inverses[last], r.inverses = nil, r.inverses[:last]
		r.undone += log[r.applied-1-first].size()
	}
	// No view will go back past a commit that the oldest sees.
	forget := min(to, first+sort.Search(len(log), func(i int) bool { return log[i].point > oldest }))
	r.inverses = slices.Delete(r.inverses, 0, min(forget, r.applied)-first)
	for ; r.applied < to && err == nil; r.applied++ {
		var inverses []adt.Call
		if inverses, err = record.Redo(r.def, r.state, log[r.applied-first].data); r.applied >= forget {
			r.inverses = append(r.inverses, inverses)
		}
	}
	r.broken = err

	s.mu.Lock()
	defer s.mu.Unlock()
	for _, c := range log[:forget-first] {
		r.logBytes, r.grown = r.logBytes-c.size(), r.grown+len(c.data)
	}
	r.log, r.forgotten = r.log[forget-first:], forget
	s.weigh(r)
	// An old view and new ones are dragging the replica back and forth. Once that has
	// cost more than a second replica would, this one is left to the old view.
	if r.undone > max(leastLog, logPerState*r.size) && to < first+len(log) {
		v.keep(r)
		s.evict(r)
	}
	// Only a new load can tell how much of that growth is real.
	if r.grown > max(leastLog, logPerState*r.size) {
		s.evict(r)
	}
	s.enforceLimits()
	return nil
}
