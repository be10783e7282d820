package views

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sort"
	"strings"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/journal"
)

// This file has the views of a runtime that has its journal to itself. A view's point
// is the Seq of a commit. Seq starts anew at each opening, so a record's number does not
// say whether a view sees it. It is unseen only if it is in the list of recent commits.

// Writing comes before a batch goes to the journal, which may show it before it is durable.
func (s *Store) Writing(batch []journal.Write) {
	if s.shared == nil {
		s.mu.Lock()
		s.writing = batch
		s.mu.Unlock()
	}
}

// Written takes the journal's answer, before anybody else is told of it.
func (s *Store) Written(err error) {
	if s.shared != nil {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	batch := s.writing
	if s.writing = nil; errors.Is(err, journal.ErrOutcomeUnknown) {
		s.failed = s.journal.Traits().EarlyRelease
		for s.clear(); s.open.Len() > 0; {
			s.end(s.open.Front().Value.(*View), errors.New("the journal lost touch during a commit, which the view could not place"))
		}
	}
	if err != nil {
		return
	}
	caching := len(s.cache)+len(s.directories) > 0
	for _, w := range batch {
		if len(w.Put) == 0 || w.Put[0].Stamp.Class != journal.Commit {
			continue
		}
		if s.point = w.Put[0].Stamp.Seq; s.open.Len() > 0 {
			s.recent = append(s.recent, w.Put[0].Stamp)
		}
		for i := 0; caching && i < len(w.Put); i++ {
			put := &w.Put[i]
			if r := s.cache[put.Object]; r != nil {
				s.append(r, commit{s.point, put.Stamp, put.Data})
			}
			s.list(put.Object)
		}
	}
	s.enforceLimits()
}

// Preserve comes before a checkpoint that replaces these records, whose commits are
// durable already. The open views that do not see them all are given a replica.
func (s *Store) Preserve(def *adt.Type, object journal.Object, replaced []journal.Stamp) {
	if s.shared != nil {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	// A load that began before those commits must not find them inside the checkpoint.
	if r := s.cache[object]; r != nil {
		_ = s.await(context.Background(), r) // only a context can end that
	}
	var newest uint64
	for i := 0; len(s.recent) > 0 && i < len(replaced); i++ {
		if replaced[i].Seq > newest && s.isRecent(replaced[i]) {
			newest = replaced[i].Seq
		}
	}
	older := func() (views []*View) {
		for e := s.open.Front(); e != nil && e.Value.(*View).point < newest; e = e.Next() {
			if v := e.Value.(*View); v.kept[object] == nil {
				views = append(views, v)
			}
		}
		return views
	}
	if len(older()) == 0 {
		return
	}
	r, err := s.replicaOf(context.Background(), def, object)
	for _, v := range older() {
		if err != nil {
			s.end(v, fmt.Errorf("%v could not be kept for it: %w", object, err))
		} else {
			v.keep(r)
		}
	}
	if err == nil && r.keepers == 0 && !r.wasRead {
		s.evict(r)
	}
	s.enforceLimits()
}

// Forget follows a checkpoint that has encoded an object's values afresh. The commits that
// come after it name those encodings, which a replica from before may not have.
func (s *Store) Forget(object journal.Object) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if r := s.cache[object]; r != nil {
		s.evict(r)
	}
}

func (v *View) findLocal(ctx context.Context, def *adt.Type, object journal.Object) (at version, err error) {
	s := v.store
	s.mu.Lock()
	defer s.mu.Unlock()
	r := v.kept[object]
	if r == nil && v.failure == nil {
		r, err = s.replicaOf(ctx, def, object)
		// If a checkpoint came meanwhile, what was loaded may be past the view's point.
		r = cmp.Or(v.kept[object], r)
	}
	if err = cmp.Or(v.failure, err); err != nil {
		return at, err
	}
	s.touch(r)
	return version{r, r.forgotten + sort.Search(len(r.log), func(i int) bool { return r.log[i].point > v.point })}, nil
}

// The rest of this file needs the store's lock. await and replicaOf let go of it for a while.

func (s *Store) isRecent(stamp journal.Stamp) bool {
	i, found := slices.BinarySearchFunc(s.recent, stamp.Seq, bySeq)
	return found && s.recent[i] == stamp
}

func (s *Store) await(ctx context.Context, r *replica) error {
	loading := r.loading
	if loading == nil {
		return nil
	}
	s.mu.Unlock()
	defer s.mu.Lock()
	select {
	case <-loading:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// replicaOf returns a replica that has all the commits which were durable at the call.
func (s *Store) replicaOf(ctx context.Context, def *adt.Type, object journal.Object) (*replica, error) {
	for {
		r := s.cache[object]
		if r == nil {
			r = &replica{object: journal.Object{Kind: object.Kind, ID: strings.Clone(object.ID)}, def: def, loading: make(chan struct{})}
			if err := s.load(ctx, r); err != nil {
				return nil, err
			}
		} else if err := s.await(ctx, r); err != nil {
			return nil, err
		}
		if !r.missing {
			return r, nil
		}
	}
}

// load puts a replica in the cache first, so that its log gets every commit from then on.
func (s *Store) load(ctx context.Context, r *replica) (err error) {
	s.insert(r)
	r.missing = true
	defer func() {
		close(r.loading)
		if r.loading = nil; r.missing {
			s.evict(r)
		}
		s.enforceLimits()
	}()
	records, err := s.records(ctx, r.object)
	if err != nil || r.element == nil { // Outside the cache it has missed commits, and Preserve has not waited for it.
		return err
	}
	var earlier []commit
	for _, rec := range records {
		switch {
		case rec.Stamp.Class != journal.Commit:
			r.records = append(r.records, rec)
		case s.willLog(r, rec.Stamp):
		case s.isRecent(rec.Stamp):
			earlier = append(earlier, commit{rec.Stamp.Seq, rec.Stamp, rec.Data})
			r.logBytes += earlier[len(earlier)-1].size()
		default:
			r.records = append(r.records, rec)
		}
	}
	r.log, r.size, r.missing = append(earlier, r.log...), sizeOf(r.records), false
	s.weigh(r)
	return nil
}

func (s *Store) records(ctx context.Context, object journal.Object) (_ []journal.Record, err error) {
	s.mu.Unlock()
	defer s.mu.Lock()
	defer func() {
		if p := recover(); p != nil {
			err = fmt.Errorf("the journal panicked: %v", p)
		}
	}()
	return s.journal.Load(ctx, object)
}

// willLog reports whether a commit has come to a loading replica's log, or is yet to.
func (s *Store) willLog(r *replica, stamp journal.Stamp) bool {
	if stamp.Seq > s.point {
		return slices.ContainsFunc(s.writing, func(w journal.Write) bool { return len(w.Put) > 0 && w.Put[0].Stamp == stamp })
	}
	i, found := slices.BinarySearchFunc(r.log, stamp.Seq, func(c commit, seq uint64) int { return bySeq(c.stamp, seq) })
	return found && r.log[i].stamp == stamp
}
