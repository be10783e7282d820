package views

import (
	"maps"
	"time"

	"github.com/commute/commute/journal"
)

// All in this file but sweep needs the store's lock.

const (
	// replicaOverhead and commitOverhead are roughly what each takes besides its records.
	replicaOverhead, commitOverhead = 512, 96
	// fewestKept objects fit in either limit whatever their size, or one that is
	// larger than that could not be read at all.
	fewestKept = 8
	// leastLog is how long the log of even the smallest replica may grow.
	leastLog = 64 << 10
	// logPerState is how many bytes of log take as long to redo as one of a state does to load.
	logPerState = 4
)

func (s *Store) insert(r *replica) {
	if old := s.cache[r.object]; old != nil {
		s.evict(old)
	}
	s.cache[r.object], r.element, r.used = r, s.byUse.PushBack(r), s.sweeps
	s.cached += r.weight
	s.sweepLater()
}

// evict takes a replica out of the cache, and so its log gets no more commits.
func (s *Store) evict(r *replica) {
	if r.element != nil {
		s.byUse.Remove(r.element)
		delete(s.cache, r.object)
		s.cached, r.element = s.cached-r.weight, nil
	}
}

func (s *Store) clear() {
	for _, r := range s.cache {
		s.evict(r)
	}
	s.cache = map[journal.Object]*replica{}
	clear(s.directories)
}

func (s *Store) touch(r *replica) {
	if r.used, r.wasRead = s.sweeps, true; r.element != nil {
		s.byUse.MoveToBack(r.element)
	}
}

// append adds a commit to a replica's log. Once redoing the log would cost more than
// loading the object again, the replica leaves the cache.
func (s *Store) append(r *replica, c commit) {
	r.log = append(r.log, c)
	r.logBytes += c.size()
	if s.weigh(r); r.logBytes > max(leastLog, logPerState*r.size) && r.loading == nil {
		s.evict(r)
	}
}

// weigh brings the totals up to date with a replica's size.
func (s *Store) weigh(r *replica) {
	most := int(min(s.limits.IdleBytes, s.limits.ViewBytes) / fewestKept)
	change := replicaOverhead + min(r.size+r.grown+r.logBytes, most) - r.weight
	if r.weight += change; r.element != nil {
		s.cached += change
	}
	if r.keepers > 0 {
		s.kept += change
	}
}

func (s *Store) sweepLater() {
	if s.sweeper == nil && !s.stopped {
		s.sweeper = time.AfterFunc(s.limits.IdleTime/2, s.sweep)
	}
}

// sweep drops what no view has used since the last sweep.
func (s *Store) sweep() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for e := s.byUse.Front(); e != nil && e.Value.(*replica).used < s.sweeps; e = s.byUse.Front() {
		if r := e.Value.(*replica); r.loading == nil {
			s.evict(r)
		} else { // Its load would have to start again, and might never end.
			r.used = s.sweeps
			s.byUse.MoveToBack(e)
		}
	}
	maps.DeleteFunc(s.directories, func(_ string, d *directory) bool { return d.used < s.sweeps })
	s.sweeps++
	if s.sweeper = nil; len(s.cache)+len(s.directories) > 0 {
		s.sweepLater()
	} else {
		s.clear()
	}
}
