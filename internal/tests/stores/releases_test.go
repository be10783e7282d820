package stores

import (
	"errors"
	"testing"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/internal/testing/pgtest"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/journal/disk"
	"github.com/commute/commute/journal/postgres"
	"github.com/commute/commute/protocol"
)

// releases runs an application's successive releases on one store.
type releases struct {
	*testing.T
	store journal.Store
}

// everywhere runs a test on each durable journal, with releases that end by Close
// and with releases that are killed before any checkpoint.
func everywhere(t *testing.T, test func(r releases)) {
	t.Parallel()
	for name, store := range map[string]func(*testing.T) journal.Store{
		"disk":     func(t *testing.T) journal.Store { return disk.Dir(t.TempDir()) },
		"postgres": func(t *testing.T) journal.Store { return postgres.URL(pgtest.URL(t)) },
	} {
		t.Run(name+"/closed", func(t *testing.T) { test(releases{t, store(t)}) })
		t.Run(name+"/killed", func(t *testing.T) { test(releases{t, commitsOnly{store(t)}}) })
	}
}

// try starts a release that has the kinds, runs one transaction, and ends it.
func (r releases) try(fn func(*actors.Tx) error, kinds ...protocol.AnyKind) error {
	r.Helper()
	rt := open(r, r.store, actors.WithKinds(kinds...))
	return errors.Join(rt.Run(r.Context(), fn), rt.Close())
}

func (r releases) run(fn func(*actors.Tx) error, kinds ...protocol.AnyKind) {
	r.Helper()
	must(r, r.try(fn, kinds...))
}
