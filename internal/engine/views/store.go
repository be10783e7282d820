package views

import (
	"cmp"
	"container/list"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/internal/engine/message"
	"github.com/commute/commute/internal/storage/arbiter"
	"github.com/commute/commute/journal"
)

// Limits are those of package settings. The cache has an idle budget of its own.
type Limits struct {
	IdleTime             time.Duration
	MaxObjects           int
	IdleBytes, ViewBytes int64
}

// Store has a runtime's open views, and the cache of replicas.
type Store struct {
	limits  Limits
	journal journal.Journal
	shared  arbiter.Journal // the same journal, in a cluster
	calls   sync.WaitGroup  // that release snapshots

	mu      sync.Mutex
	stopped bool
	failed  bool // the journal may show what it has lost, and the runtime is about to stop
	// point is the newest durable commit. In a cluster it only numbers the views.
	point   uint64
	open    list.List       // of *View, oldest first
	recent  []journal.Stamp // the durable commits after the oldest view's point
	writing []journal.Write // the batch that is with the journal

	cache       map[journal.Object]*replica
	byUse       list.List // of those replicas, least recently used first
	directories map[string]*directory
	cached      int // bytes in the cache
	kept        int // bytes of the replicas that views keep
	sweeper     *time.Timer
	sweeps      int
}

// New returns a store for a journal. shared is nil outside a cluster.
func New(limits Limits, j journal.Journal, shared arbiter.Journal) *Store {
	return &Store{limits: limits, journal: j, shared: shared, cache: map[journal.Object]*replica{}, directories: map[string]*directory{}}
}

// View is one point in the commit order. Its methods are called one at a time.
type View struct {
	store    *Store
	point    uint64
	snapshot arbiter.Snapshot // in a cluster
	versions map[journal.Object]version

	// These are under the store's lock.
	element *list.Element // nil once it has ended
	kept    map[journal.Object]*replica
	failure error
}

// version is a replica after so many of its commits.
type version struct {
	replica *replica
	commits int
}

// Open begins a view of all the commits that are durable now.
func (s *Store) Open(ctx context.Context) (_ *View, err error) {
	v := &View{store: s}
	if s.shared != nil {
		v.snapshot, err = s.shared.Snapshot(ctx)
	} else if remote, ok := s.journal.(arbiter.Remote); ok {
		err = remote.Confirm(ctx)
	}
	if err != nil {
		return nil, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.failed {
		return nil, errors.New("commute: no view can begin: the journal failed, so close the runtime and open it again")
	}
	if s.shared != nil {
		s.point++
	}
	v.point, v.element = s.point, s.open.PushBack(v)
	return v, nil
}

// Close drops what was kept for the view alone.
func (v *View) Close(ctx context.Context) {
	s := v.store
	s.mu.Lock()
	s.end(v, nil)
	release := v.snapshot != nil && !s.stopped
	if release {
		s.calls.Add(1)
		defer s.calls.Done()
	}
	s.mu.Unlock()
	if release {
		v.snapshot.Close(ctx)
	}
}

// Stop empties the cache. No view may be opened or read any more, and the journal can close.
func (s *Store) Stop() {
	s.mu.Lock()
	if s.stopped = true; s.sweeper != nil {
		s.sweeper.Stop()
	}
	s.clear()
	s.mu.Unlock()
	s.calls.Wait()
}

// Read runs a read-only operation, or a request that chooses one. Any other gives adt.ErrReadOnly.
func (v *View) Read(ctx context.Context, kind *adt.Kind, id string, call adt.Call) (out any, err error) {
	err = v.look(ctx, kind, id, func(r *replica) error {
		if call.Op.Choose != nil {
			if r.transient == nil {
				r.transient = r.def.Transient.Start(r.state)
			}
			if r.def.HasClock() {
				r.def.Transient.Clock(r.transient, time.Now().Round(0))
			}
			call = call.Op.Choose(r.transient, r.def.Transient.NewClaim(), call.In).Call
		}
		if call.Null() || !call.Op.ReadOnly {
			return adt.ErrReadOnly
		}
		out = call.Apply(r.state)
		return nil
	})
	return out, err
}

// look calls read with a replica of an object, at the view's point.
func (v *View) look(ctx context.Context, kind *adt.Kind, id string, read func(*replica) error) error {
	object, find := journal.Object{Kind: kind.Name, ID: id}, v.findLocal
	if v.snapshot != nil {
		find = v.findShared
	}
	for {
		at, err := find(ctx, kind.Type, object)
		if err == nil {
			err = v.read(at, read)
		}
		switch {
		case errors.Is(err, errForgotten):
			delete(v.versions, object)
		case err == nil, errors.Is(err, adt.ErrReadOnly), errors.Is(err, message.ErrViewExpired):
			return err
		default:
			return fmt.Errorf("commute: the view cannot read %v: %w", object, err)
		}
	}
}

// The rest of this file needs the store's lock.

// oldest returns the point of the oldest view, or else that of the next.
func (s *Store) oldest() uint64 {
	if front := s.open.Front(); front != nil {
		return front.Value.(*View).point
	}
	return s.point
}

func (s *Store) end(v *View, failure error) {
	if v.element == nil {
		return
	}
	s.open.Remove(v.element)
	v.element, v.failure = nil, cmp.Or(failure, errEnded)
	for _, r := range v.kept {
		if r.keepers--; r.keepers == 0 {
			s.kept -= r.weight
			if !r.wasRead { // it was loaded only for the sake of old views
				s.evict(r)
			}
		}
	}
	v.kept = nil
	i, _ := slices.BinarySearchFunc(s.recent, s.oldest()+1, bySeq)
	if s.recent = s.recent[i:]; len(s.recent) == 0 {
		s.recent = nil
	}
}

var errEnded = errors.New("the view has ended")

func bySeq(stamp journal.Stamp, seq uint64) int { return cmp.Compare(stamp.Seq, seq) }

// keep gives a view a replica, which stays valid for it even after leaving the cache.
func (v *View) keep(r *replica) {
	if v.kept[r.object] != nil || v.element == nil {
		return
	}
	if v.kept == nil {
		v.kept = map[journal.Object]*replica{}
	}
	if v.kept[r.object], r.keepers = r, r.keepers+1; r.keepers == 1 {
		v.store.kept += r.weight
	}
}

// enforceLimits evicts replicas, and fails the oldest views, until both are within bounds.
func (s *Store) enforceLimits() {
	for s.byUse.Len() > 0 && (int64(s.cached) > s.limits.IdleBytes || s.byUse.Len() > s.limits.MaxObjects) {
		r := s.byUse.Front().Value.(*replica)
		if r.loading != nil {
			break // The end of its load comes back here.
		}
		s.evict(r)
	}
	const stampSize = 32
	for limit := s.limits.ViewBytes; s.open.Len() > 0 && int64(s.kept+stampSize*len(s.recent)) > limit; {
		s.end(s.open.Front().Value.(*View), fmt.Errorf(
			"%w: more than %d bytes were kept for the oldest view while others wrote: make it shorter, or raise actors.WithViewBytes",
			message.ErrViewExpired, limit))
	}
}
