package views

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/internal/engine/message"
	"github.com/commute/commute/internal/storage/arbiter"
	"github.com/commute/commute/journal"
)

// This file has the views of a cluster. A view asks its snapshot which records an object
// has, and compares them with those that the cached replica knows. Usually it has them
// all and a few more commits, which join the log. After a checkpoint it loads a new replica.

// maxVersions bounds how many objects a view remembers, to spare asking again.
const maxVersions = 1 << 10

func (v *View) findShared(ctx context.Context, def *adt.Type, object journal.Object) (at version, err error) {
	s := v.store
	s.mu.Lock()
	r, failure := s.cache[object], v.failure
	if r != nil {
		s.touch(r)
	}
	s.mu.Unlock()
	at, found := v.versions[object]
	if found || failure != nil {
		return at, failure
	}
	if r != nil {
		at, found, err = v.catchUp(ctx, r)
	}
	if !found && err == nil {
		at, err = v.loadShared(ctx, def, object)
	}
	if errors.Is(err, arbiter.ErrSnapshotLost) {
		err = fmt.Errorf("%w: %w", message.ErrInterrupted, err)
	}
	if err != nil {
		return at, err
	}
	if v.versions == nil || len(v.versions) == maxVersions {
		v.versions = map[journal.Object]version{}
	}
	v.versions[object] = at
	return at, nil
}

func (v *View) loadShared(ctx context.Context, def *adt.Type, object journal.Object) (version, error) {
	records, err := v.snapshot.Load(ctx, object, journal.Stamp{})
	if err != nil {
		return version{}, err
	}
	object.ID = strings.Clone(object.ID)
	r := &replica{object: object, def: def, records: records, size: sizeOf(records), known: map[journal.Stamp]int{}, wasRead: true}
	for _, rec := range records {
		if r.newest = rec.Stamp; rec.Stamp.Class != journal.Part {
			r.known[rec.Stamp] = 0
		}
	}
	r.loaded = len(r.known)
	s := v.store
	s.mu.Lock()
	defer s.mu.Unlock()
	s.weigh(r)
	s.insert(r)
	s.enforceLimits()
	return version{r, 0}, nil
}

// catchUp reports whether the view's records are those of some version of r, perhaps
// after adding commits to its log.
func (v *View) catchUp(ctx context.Context, r *replica) (at version, ok bool, err error) {
	r.mu.Lock()
	after := r.newest
	r.mu.Unlock()
	// Commits from two nodes can be stored out of the order of their Seq, if they commute.
	// One that is behind the newest is then new, and must be asked for again with its data.
	for range 2 {
		records, err := v.snapshot.Load(ctx, r.object, after)
		if err != nil {
			return at, false, err
		}
		var lacking bool
		if at, ok, lacking = v.match(r, records, &after); !lacking {
			break
		}
	}
	return at, ok, nil
}

// match compares records, which have no data up to after, with those of r. If it lacks
// the data of a new commit, it lowers after.
func (v *View) match(r *replica, records []journal.Record, after *journal.Stamp) (at version, ok, lacking bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	var fresh []journal.Record
	loaded, logged, highest := 0, 0, 0
	for i, rec := range records {
		switch count, known := r.known[rec.Stamp]; {
		case rec.Stamp.Class == journal.Part:
		case known && count == 0:
			loaded++
		case known:
			logged, highest = logged+1, max(highest, count)
		case rec.Stamp.Class != journal.Commit:
			return at, false, false
		case rec.Stamp.Compare(*after) <= 0:
			if *after = (journal.Stamp{}); i > 0 {
				*after = records[i-1].Stamp
			}
			return at, false, true
		default:
			fresh = append(fresh, rec)
		}
	}
	s := v.store
	s.mu.Lock()
	defer s.mu.Unlock()
	if loaded != r.loaded || logged != highest || logged < r.forgotten || len(fresh) > 0 && logged < r.forgotten+len(r.log) {
		return at, false, false
	}
	for _, rec := range fresh {
		logged++
		if r.known[rec.Stamp] = logged; rec.Stamp.Compare(r.newest) > 0 {
			r.newest = rec.Stamp
		}
		// The points of a log must not fall, and a later one only delays forgetting.
		s.append(r, commit{s.point, rec.Stamp, rec.Data})
	}
	s.enforceLimits()
	return version{r, logged}, true, false
}
