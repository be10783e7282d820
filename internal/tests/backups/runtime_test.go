package backups

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"golang.org/x/sync/errgroup"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/actors/cluster"
	"github.com/commute/commute/internal/engine/settings"
	"github.com/commute/commute/internal/storage/record"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/objects"
)

var accounts = objects.Accounts("account")

func open(t *testing.T, store journal.Store, options ...actors.Option) *actors.Runtime {
	t.Helper()
	rt, err := actors.Open(t.Context(), store, append(options, actors.WithKinds(accounts))...)
	must(t, err)
	t.Cleanup(func() { must(t, rt.Close()) })
	return rt
}

func deposit(amount int64, ids ...string) func(*actors.Tx) error {
	return func(tx *actors.Tx) (err error) {
		for _, id := range ids {
			err = errors.Join(err, accounts.Ref(id).Deposit(tx, amount))
		}
		return err
	}
}

func balance(t *testing.T, rt *actors.Runtime, id string) (n int64) {
	must(t, rt.Run(t.Context(), func(tx *actors.Tx) (err error) {
		n, err = accounts.Ref(id).Balance(tx)
		return err
	}))
	return n
}

func hasUndo(t *testing.T, file []byte) bool {
	c, err := decode(file)
	must(t, err)
	return slices.ContainsFunc(c.Records, func(r journal.Record) bool {
		frames, err := collect(record.Frames(r.Data))
		must(t, err)
		return r.Stamp.Class == journal.Checkpoint && len(frames[len(frames)-1].Op) > 0
	})
}

func TestBackupUnderLoad(t *testing.T) {
	node := cluster.Join(cluster.Config{Listen: "127.0.0.1:0"})
	t.Run("disk to postgres", func(t *testing.T) { backupUnderLoad(t, newDir(t), newDatabase(t)) })
	t.Run("a node to disk", func(t *testing.T) { backupUnderLoad(t, newDatabase(t), newDir(t), node) })
}

func backupUnderLoad(t *testing.T, from, to journal.Store, options ...actors.Option) {
	rt := open(t, from, append(options, func(s *settings.Settings) error { s.CheckpointAfter = 64; return nil })...)
	pending, err := rt.Begin(t.Context())
	must(t, err)
	must(t, deposit(1e9, "a", "never")(pending))

	var acknowledged atomic.Int64
	var done atomic.Bool
	var clients errgroup.Group
	for range 4 {
		clients.Go(func() error {
			for !done.Load() {
				if err := rt.Run(t.Context(), deposit(1, "a", "z")); err != nil {
					return err
				}
				acknowledged.Add(1)
			}
			return nil
		})
	}
	var file bytes.Buffer
	var least int64
	for least < 200 || !hasUndo(t, file.Bytes()) {
		file.Reset()
		must(t, rt.Run(t.Context(), deposit(1, "a", "z")))
		least = acknowledged.Add(1)
		must(t, rt.Backup(t.Context(), &file))
	}
	done.Store(true)
	must(t, errors.Join(clients.Wait(), pending.Rollback()))

	must(t, restore(t, file.Bytes(), to))
	restored := open(t, to)
	if a, z := balance(t, restored, "a"), balance(t, restored, "z"); a != z || a < least || a > acknowledged.Load() {
		t.Errorf("restored %d and %d, want them equal and from %d to %d", a, z, least, acknowledged.Load())
	}
	for _, rt := range []*actors.Runtime{rt, restored} {
		ids, err := collect(rt.IDs(t.Context(), accounts))
		must(t, err)
		equal(t, ids, []string{"a", "z"})
	}
}

// slowSync shows each write at once, and ends it with the next error it is sent.
type slowSync struct {
	journal.Journal
	synced chan error
}

func (s *slowSync) Open(ctx context.Context, o journal.Options) (_ journal.Journal, err error) {
	s.Journal, err = journal.Memory().Open(ctx, o)
	return s, err
}

func (s *slowSync) Traits() journal.Traits { return journal.Traits{EarlyRelease: true} }

func (s *slowSync) Write(ctx context.Context, writes []journal.Write) error {
	return errors.Join(s.Journal.Write(ctx, writes), <-s.synced)
}

func TestNothingIsShownBeforeItIsDurable(t *testing.T) {
	for _, outcome := range []error{nil, journal.ErrOutcomeUnknown} {
		synctest.Test(t, func(t *testing.T) {
			store := &slowSync{synced: make(chan error)}
			rt := open(t, store)
			defer close(store.synced)
			results := make(chan error, 3)
			go func() { results <- rt.Run(t.Context(), deposit(1, "a")) }()
			synctest.Wait()
			go func() { results <- rt.Backup(t.Context(), io.Discard) }()
			go func() { _, err := collect(rt.IDs(t.Context(), accounts)); results <- err }()
			synctest.Wait()
			equal(t, len(results), 0)
			store.synced <- outcome
			for range 3 {
				equal(t, <-results == nil, outcome == nil)
			}
		})
	}
}

func TestIDs(t *testing.T) {
	others := objects.Accounts("account2")
	rt := open(t, journal.Memory(), actors.WithKinds(others))
	must(t, rt.Run(t.Context(), deposit(5, "b", "\xff", "emptied", "a\x00", "a")))
	must(t, rt.Run(t.Context(), func(tx *actors.Tx) error {
		return errors.Join(accounts.Ref("emptied").Withdraw(tx, 5), others.Ref("other").Deposit(tx, 1))
	}))
	var ids []string
	for id, err := range rt.IDs(t.Context(), objects.Accounts("account")) {
		must(t, err)
		must(t, rt.Run(t.Context(), deposit(1, id+"+")))
		ids = append(ids, id)
	}
	equal(t, ids, []string{"a", "a\x00", "b", "\xff"})

	for _, kind := range []string{"account", "unknown"} {
		_, err := collect(rt.IDs(t.Context(), objects.Bools(kind)))
		says(t, err, "not given to Open")
	}
	_, err := collect(rt.IDs(t.Context(), nil))
	says(t, err, "kind")
}

func TestAScanCanBeEndedFromAnySide(t *testing.T) {
	eachJournal(t, func(t *testing.T, store journal.Store) {
		rt := open(t, store)
		var ids []string
		for i := range 100 {
			ids = append(ids, fmt.Sprint(i))
		}
		must(t, rt.Run(t.Context(), deposit(1, ids...)))
		for _, err := range rt.IDs(t.Context(), accounts) {
			must(t, err)
			break
		}
		r, w := io.Pipe()
		must(t, r.Close())
		is(t, rt.Backup(t.Context(), w), io.ErrClosedPipe)

		var last error
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		for _, last = range rt.IDs(ctx, accounts) {
			cancel()
		}
		is(t, last, context.Canceled)
		for _, last = range rt.IDs(t.Context(), accounts) {
			must(t, rt.Close())
		}
		is(t, last, actors.ErrClosed)
		is(t, rt.Backup(t.Context(), io.Discard), actors.ErrClosed)
	})
}
