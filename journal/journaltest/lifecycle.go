package journaltest

import (
	"context"
	"errors"
	"maps"

	"github.com/commute/commute/journal"
)

func checkEmpty(s *subject) {
	s.verifyKinds(nil)
	s.verifyLoad(account("absent"))
	s.write()
	s.write(journal.Write{})
}

func (s *subject) verifyKinds(want map[string]string) {
	s.Helper()
	got, err := s.journal.Kinds(s.Context())
	s.must("Kinds", err)
	if !maps.Equal(got, want) {
		s.Fatalf("Kinds: got %q, want %q", got, want)
	}
	clear(got) // The map is the caller's.
}

func checkKinds(s *subject) {
	ctx := s.Context()
	s.must("Declare", s.journal.Declare(ctx, map[string]string{"a": "account", "b\x00\x02\xff": "bool"}))
	s.must("Declare", s.journal.Declare(ctx, map[string]string{"a": "account", "c": "counter"}))
	s.must("Declare", s.journal.Declare(ctx, nil))
	want := map[string]string{"a": "account", "b\x00\x02\xff": "bool", "c": "counter"}
	for range 2 {
		s.verifyKinds(want)
		err := s.journal.Declare(ctx, map[string]string{"0": "set", "c": "stack", "z": "set"})
		s.wantError("Declare of a kind as another type", err, journal.ErrIncompatible)
		s.verifyKinds(want)
		s.reopen(journal.Options{})
	}
}

// tryOpen returns the error of an Open that ought to fail.
func (s *subject) tryOpen(ctx context.Context) error {
	j, err := s.store.Open(ctx, journal.Options{})
	if err == nil {
		s.must("Close", j.Close())
	}
	return err
}

func checkInUse(s *subject) {
	for seq := range uint64(2) { // A refused Open must not release the store.
		s.wantError("second Open", s.tryOpen(s.Context()), journal.ErrInUse)
		s.write(put(commit(account("a"), seq)))
	}
}

func checkReadOnly(s *subject) {
	ctx, kinds := s.Context(), map[string]string{"account": "account"}
	s.must("Declare", s.journal.Declare(ctx, kinds))
	s.write(put(commit(account("a"), 1)))
	s.reopen(journal.Options{ReadOnly: true})
	if err := s.journal.Write(ctx, []journal.Write{put(commit(account("a"), 2))}); err == nil || errors.Is(err, journal.ErrOutcomeUnknown) {
		s.Fatalf("Write while open for reading only: got %v, want a refusal", err)
	}
	if s.journal.Declare(ctx, map[string]string{"b": "bool"}) == nil {
		s.Fatalf("Declare succeeded while open for reading only")
	}
	s.verifyKinds(kinds)
}

func checkContexts(s *subject) {
	s.write(put(commit(account("a"), 1)))
	ended, cancel := context.WithCancel(s.Context())
	cancel()
	_, err := collect(s.journal.Scan(ended, journal.Object{}))
	s.wantError("Scan with an ended context", err, context.Canceled)
	s.close()
	s.wantError("Open with an ended context", s.tryOpen(ended), context.Canceled)
	s.open(journal.Options{})
}
