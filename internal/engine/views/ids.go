package views

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/internal/engine/message"
	"github.com/commute/commute/internal/storage/arbiter"
	"github.com/commute/commute/internal/storage/record"
	"github.com/commute/commute/journal"
)

// IDs gives the ids of a kind's objects that are not in their initial state, in order.
func (v *View) IDs(ctx context.Context, kind *adt.Kind) iter.Seq2[string, error] {
	if v.snapshot != nil {
		return v.sharedIDs(ctx, kind)
	}
	return func(yield func(string, error) bool) {
		ids, err := v.candidates(ctx, kind.Name)
		isInitial := record.InitialTest(kind.Type)
		for i := 0; i < len(ids) && err == nil; i++ {
			var initial bool
			err = cmp.Or(ctx.Err(), v.look(ctx, kind, ids[i], func(r *replica) (err error) {
				initial, err = isInitial(r.state)
				return err
			}))
			if err == nil && !initial && !yield(ids[i], nil) {
				return
			}
		}
		if err != nil {
			yield("", err)
		}
	}
}

func (v *View) sharedIDs(ctx context.Context, kind *adt.Kind) iter.Seq2[string, error] {
	return func(yield func(string, error) bool) {
		for id, err := range record.IDs(kind.Type, v.snapshot.Scan(ctx, kind.Name)) {
			if errors.Is(err, arbiter.ErrSnapshotLost) {
				err = fmt.Errorf("%w: %w", message.ErrInterrupted, err)
			}
			if !yield(id, err) {
				return
			}
		}
	}
}

// directory has the id of each object of a kind that had a record when the journal was
// scanned, or has had a commit since. It spares an audit reading every record again.
type directory struct {
	members map[string]struct{}
	sorted  []string // replaced, and never changed
	added   []string
	room    int // how many more ids it may take before a new scan is cheaper
	ready   bool
	used    int // a sweep
}

// list notes a commit. It needs the store's lock.
func (s *Store) list(object journal.Object) {
	d := s.directories[object.Kind]
	if d == nil {
		return
	}
	if _, known := d.members[object.ID]; !known {
		id := strings.Clone(object.ID)
		d.members[id], d.added = struct{}{}, append(d.added, id)
		if d.room--; d.room < 0 {
			delete(s.directories, object.Kind)
		}
	}
}

// candidates returns, in order, the ids of all the objects that may exist for the view.
func (v *View) candidates(ctx context.Context, kind string) ([]string, error) {
	s := v.store
	s.mu.Lock()
	d := s.directories[kind]
	if d == nil || !d.ready {
		d = &directory{members: map[string]struct{}{}, room: s.limits.MaxObjects, used: s.sweeps}
		s.directories[kind] = d
		s.sweepLater()
		s.mu.Unlock()
		ids, err := s.scanIDs(ctx, kind)
		if err != nil {
			return nil, fmt.Errorf("commute: the view cannot list kind %q: %w", kind, err)
		}
		s.mu.Lock()
		// One with more ids than the cache has replicas would save little.
		if d.sorted, d.ready = ids, true; len(ids) > s.limits.MaxObjects {
			delete(s.directories, kind)
			ids = nil
		}
		for _, id := range ids {
			d.members[id] = struct{}{}
		}
	}
	defer s.mu.Unlock()
	d.sorted, d.added, d.used = union(d.sorted, d.added), nil, s.sweeps
	var kept []string // Their records may be gone.
	for object := range v.kept {
		if _, known := d.members[object.ID]; object.Kind == kind && !known {
			kept = append(kept, object.ID)
		}
	}
	return union(d.sorted, kept), v.failure
}

func union(sorted, more []string) []string {
	if len(more) == 0 {
		return sorted
	}
	all := slices.Concat(sorted, more)
	slices.Sort(all)
	return slices.Compact(all)
}

func (s *Store) scanIDs(ctx context.Context, kind string) (ids []string, _ error) {
	for r, err := range s.journal.Scan(ctx, journal.Object{Kind: kind}) {
		if err != nil || r.Object.Kind != kind {
			return ids, err
		}
		if len(ids) == 0 || ids[len(ids)-1] != r.Object.ID {
			ids = append(ids, r.Object.ID)
		}
	}
	return ids, nil
}
