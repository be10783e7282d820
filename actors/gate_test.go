package actors_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/commute/commute/internal/engine/settings"
	"github.com/commute/commute/journal"
)

// gatedStore is a memory store whose writes a test can count and hold up.
type gatedStore struct {
	journal.Store
	early bool

	mu      sync.Mutex
	gate    chan struct{}
	batches [][]journal.Write
}

func newGatedStore(earlyRelease bool) *gatedStore {
	return &gatedStore{Store: journal.Memory(), early: earlyRelease}
}

// bothJournals is bothWays on a gated store, with and without early release.
func bothJournals(t *testing.T, test func(*rig, *gatedStore)) {
	for _, early := range []bool{false, true} {
		t.Run(fmt.Sprint("early release ", early), func(t *testing.T) {
			bothWays(t, func(r *rig) {
				store := newGatedStore(early)
				r.open(store)
				test(r, store)
			})
		})
	}
}

func checkpointEarly(s *settings.Settings) error {
	s.CheckpointAfter = 1
	return nil
}

// hold makes writes wait until release is called, or the test ends.
func (s *gatedStore) hold(r *rig) (release func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	gate := make(chan struct{})
	s.gate, release = gate, sync.OnceFunc(func() { close(gate) })
	r.Cleanup(release)
	return release
}

// written returns the batches that were stored, once the runtime is at rest.
func (s *gatedStore) written() [][]journal.Write {
	synctest.Wait()
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.batches)
}

// afterCrash returns a new store that has only the given batches.
func afterCrash(r *rig, batches [][]journal.Write) journal.Store {
	r.Helper()
	store := journal.Memory()
	j, err := store.Open(r.Context(), journal.Options{})
	r.ok(err)
	r.ok(errors.Join(j.Write(r.Context(), slices.Concat(batches...)), j.Close()))
	return store
}

func (s *gatedStore) Open(ctx context.Context, options journal.Options) (journal.Journal, error) {
	j, err := s.Store.Open(ctx, options)
	if err != nil {
		return nil, err
	}
	return gatedJournal{j, s}, nil
}

type gatedJournal struct {
	journal.Journal
	s *gatedStore
}

func (j gatedJournal) Traits() journal.Traits { return journal.Traits{EarlyRelease: j.s.early} }

func (j gatedJournal) Write(ctx context.Context, writes []journal.Write) error {
	j.s.mu.Lock()
	gate := j.s.gate
	j.s.mu.Unlock()
	if gate != nil {
		<-gate
	}
	j.s.mu.Lock()
	defer j.s.mu.Unlock()
	var batch []journal.Write
	for _, w := range writes {
		batch = append(batch, journal.Write{Put: slices.Clone(w.Put), Delete: slices.Clone(w.Delete)})
	}
	j.s.batches = append(j.s.batches, batch)
	return j.Journal.Write(ctx, writes)
}
