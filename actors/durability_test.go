package actors_test

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/internal/storage/record"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/objects"
	"github.com/commute/commute/protocol"
)

func TestConcurrentCommitsShareAWrite(t *testing.T) {
	bothJournals(t, func(r *rig, store *gatedStore) {
		release := store.hold(r)
		var commits []pending
		for range 10 {
			commits = append(commits, r.waits(func() error { return r.run(deposit(alice, 1)) }))
		}
		release()
		for _, commit := range commits {
			r.ok(commit.result())
		}
		same(r, "batches", len(store.written()), 2)
		r.open(afterCrash(r, store.written()))
		r.hasBalance(alice, 10)
	})
}

func TestUnchangedTransactionWritesNothing(t *testing.T) {
	bothJournals(t, func(r *rig, store *gatedStore) {
		r.ok(r.run(func(tx *actors.Tx) error {
			r.is(alice.Withdraw(tx, 1), objects.ErrInsufficient)
			return errors.Join(left.Clear(tx), bob.Deposit(tx, 0), errOf(bob.Balance(tx)))
		}))
		r.is(r.run(func(tx *actors.Tx) error { return errors.Join(alice.Deposit(tx, 1), errOwn) }), errOwn)
		r.ok(r.rt.Close())
		same(r, "batches", len(store.written()), 0)
	})
}

func TestNoOutcomeIsToldBeforeWhatItSawIsDurable(t *testing.T) {
	bothJournals(t, func(r *rig, store *gatedStore) {
		var hooks, reads atomic.Int64
		read := func(tx *actors.Tx) error {
			tx.OnCommit(func() { hooks.Add(1) })
			defer reads.Add(1)
			return errOf(alice.Balance(tx))
		}
		release, writer, undone := store.hold(r), r.begin(), r.begin()
		writer.OnCommit(func() { hooks.Add(1) })
		r.ok(alice.Deposit(writer, 1))
		commit := r.waits(writer.Commit)
		reader := r.waits(func() error { return r.run(read) })
		failing := r.waits(func() error {
			return r.run(func(tx *actors.Tx) error { return errors.Join(read(tx), errOwn) })
		})
		rollback := r.waits(func() error { return errors.Join(read(undone), undone.Rollback()) })
		same(r, "hooks", hooks.Load(), 0)
		same(r, "released before the write", reads.Load() > 0, store.early)
		r.hasBalance(bob, 0) // it saw nothing of the held write

		release()
		r.ok(errors.Join(commit.result(), reader.result(), rollback.result()))
		r.is(failing.result(), errOwn)
		same(r, "hooks", hooks.Load(), 2)
	})
}

func TestAWaitForTheJournalEndsWithItsContext(t *testing.T) {
	bothJournals(t, func(r *rig, store *gatedStore) {
		release := store.hold(r)
		ctx, cancel := context.WithCancel(r.Context())
		commit := r.waits(func() error { return r.rt.Run(ctx, deposit(alice, 1)) })
		read := r.waits(func() error { return r.rt.Run(ctx, func(tx *actors.Tx) error { return errOf(alice.Balance(tx)) }) })
		refusal := r.waits(func() error { return r.rt.Run(ctx, func(tx *actors.Tx) error { return alice.Withdraw(tx, 2) }) })
		cancel()
		for _, err := range []error{read.result(), refusal.result()} {
			r.is(err, context.Canceled)
			same(r, "an unknown outcome", errors.Is(err, actors.ErrOutcomeUnknown), false)
		}
		time.Sleep(time.Second)
		err := commit.result()
		r.is(err, context.Canceled)
		r.is(err, actors.ErrOutcomeUnknown)
		release()
		r.hasBalance(alice, 1)
	})
}

func TestNothingRejectsACommitThatHasItsPlace(t *testing.T) {
	bothJournals(t, func(r *rig, store *gatedStore) {
		ctx, cancel := context.WithCancel(r.Context())
		defer cancel()
		tx, err := r.rt.Begin(ctx)
		r.ok(errors.Join(err, alice.Deposit(tx, 1)))
		release := store.hold(r)
		writing := r.waits(func() error { return r.rt.Run(ctx, deposit(alice, 2)) })
		queued := r.waits(tx.Commit)
		cancel()
		rollback, closing := r.waits(tx.Rollback), r.waits(r.rt.Close)
		writing.stillWaits()
		queued.stillWaits()
		release()
		r.ok(errors.Join(writing.result(), queued.result(), closing.result()))
		r.is(rollback.result(), actors.ErrTxDone)
		r.open(store)
		r.hasBalance(alice, 3)
	})
}

func TestRecoveryUndoesWhatACheckpointHoldsOfOpenTransactions(t *testing.T) {
	bothJournals(t, func(r *rig, store *gatedStore) {
		r.open(store, checkpointEarly)
		open := r.begin()
		r.ok(alice.Deposit(open, 1000))
		r.ok(r.run(deposit(alice, 1)))
		whileOpen, undoRecords := store.written(), 0
		for _, write := range slices.Concat(whileOpen...) {
			for _, put := range write.Put {
				for frame, err := range record.Frames(put.Data) {
					if r.ok(err); put.Stamp.Class == journal.Checkpoint && len(frame.Op) > 0 {
						undoRecords++
					}
				}
			}
		}
		same(r, "undo records", undoRecords, 1)
		r.ok(open.Commit())
		all := store.written()

		for n := 1; n <= len(all); n++ {
			r.open(afterCrash(r, all[:n]))
			if n <= len(whileOpen) {
				r.hasBalance(alice, 1)
			} else {
				r.hasBalance(alice, 1001)
			}
		}
	})
}

func TestRecoveryKeepsCommitOrderAcrossRestarts(t *testing.T) {
	bothJournals(t, func(r *rig, store *gatedStore) {
		var stored [][]journal.Write
		for _, items := range []string{"abc", "de"} {
			for _, item := range strings.Split(items, "") {
				r.ok(r.run(func(tx *actors.Tx) error { return left.Push(tx, item) }))
			}
			stored = append(stored, store.written()...)
			store = &gatedStore{Store: afterCrash(r, stored), early: store.early}
			r.open(store)
		}
		r.hasItems(left, "edcba")
	})
}

func TestLostOperationIsNamed(t *testing.T) {
	bothJournals(t, func(r *rig, store *gatedStore) {
		define := func(name string) (protocol.AnyKind, func(*actors.Tx) error) {
			t := protocol.NewType[bool]("switch")
			op := protocol.Define(t, name, func(on *bool, _ protocol.None) bool { *on = !*on; return *on })
			op.Inverse(func(in protocol.None, _ bool) protocol.Call { return op.With(in) })
			kind := t.Kind("switch")
			return kind, func(tx *actors.Tx) error { return errOf(op.Do(tx, kind.Ref("s"), protocol.None{})) }
		}
		kind, use := define("flip")
		r.open(store, actors.WithKinds(kind))
		r.ok(r.run(use))
		kind, use = define("toggle")
		r.open(afterCrash(r, store.written()), actors.WithKinds(kind))
		r.is(r.run(use), journal.ErrIncompatible, `"flip"`, `switch "s"`)
		r.ok(r.run(deposit(alice, 1)))
	})
}
