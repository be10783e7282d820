package actors_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/big"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/internal/engine/settings"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/objects"
	"github.com/commute/commute/protocol"
)

// view begins a view that stays open until end is called, or the test ends.
func (r *rig) view() (tx *actors.Tx, end func() error) {
	r.Helper()
	began, stop := make(chan *actors.Tx), make(chan struct{})
	p := r.start(func() error {
		return r.rt.View(r.Context(), func(tx *actors.Tx) error {
			began <- tx
			select {
			case <-stop:
			case <-r.Context().Done():
			}
			return nil
		})
	})
	return <-began, func() error { close(stop); return p.result() }
}

func (r *rig) sees(tx *actors.Tx, a objects.Account, want int64) {
	r.Helper()
	got, err := a.Balance(tx)
	r.ok(err)
	same(r, "the balance in the view", got, want)
}

func (r *rig) seesNow(a objects.Account, want int64) {
	r.Helper()
	tx, end := r.view()
	r.sees(tx, a, want)
	r.ok(end())
}

func (r *rig) lists(tx *actors.Tx, want string) {
	r.Helper()
	var ids []string
	for id, err := range tx.IDs(accountKind) {
		r.ok(err)
		ids = append(ids, id)
	}
	same(r, "ids", strings.Join(ids, " "), want)
}

func TestAViewNeitherWaitsNorBlocks(t *testing.T) {
	bothWays(t, func(r *rig) {
		r.ok(r.run(deposit(alice, 100)))
		open := r.begin()
		r.ok(alice.Deposit(open, 1))
		tx, end := r.view()
		r.sees(tx, alice, 100)
		r.ok(errors.Join(open.Commit(), r.start(func() error { return r.run(deposit(alice, 10)) }).result(), r.run(deposit(bob, 5))))
		r.seesNow(alice, 111)
		r.sees(tx, alice, 100)
		r.sees(tx, bob, 0)
		r.seesNow(alice, 111)
		r.ok(end())
	})
}

func TestAViewSeesOnlyWhatIsDurable(t *testing.T) {
	bothJournals(t, func(r *rig, store *gatedStore) {
		r.open(store, checkpointEarly)
		r.ok(r.run(deposit(alice, 100)))
		synctest.Wait()
		release := store.hold(r)
		first := r.waits(func() error { return r.run(deposit(alice, 1)) })
		second := r.waits(func() error { return r.run(deposit(alice, 2)) })
		tx, end := r.view()
		release()
		r.ok(errors.Join(first.result(), second.result()))
		r.sees(tx, alice, 100)
		r.ok(end())
		r.seesNow(alice, 103)
	})
}

// showsEarly is a journal whose writes can be read before they are durable, as Pebble's can.
type showsEarly struct {
	journal.Journal
	store journal.Store
	syncs chan error
}

func (j *showsEarly) Open(ctx context.Context, o journal.Options) (_ journal.Journal, err error) {
	j.Journal, err = j.store.Open(ctx, o)
	return j, err
}

func (j *showsEarly) Traits() journal.Traits { return journal.Traits{} }

func (j *showsEarly) Write(ctx context.Context, writes []journal.Write) error {
	return errors.Join(j.Journal.Write(ctx, writes), <-j.syncs)
}

func TestAViewSkipsARecordThatTheJournalShowsBeforeItsSync(t *testing.T) {
	bothWays(t, func(r *rig) {
		j := &showsEarly{store: journal.Memory(), syncs: make(chan error)}
		defer close(j.syncs)
		r.open(j)
		p := r.waits(func() error { return r.run(deposit(alice, 1)) })
		r.seesNow(alice, 0)
		j.syncs <- nil
		r.ok(p.result())
		r.seesNow(alice, 1)

		tx, end := r.view()
		p = r.waits(func() error { return r.run(deposit(alice, 1)) })
		j.syncs <- journal.ErrOutcomeUnknown
		r.is(p.result(), actors.ErrOutcomeUnknown)
		r.says(errOf(alice.Balance(tx)), "lost touch")
		r.is(end(), actors.ErrTxDone)
		r.seesNow(alice, 2)
	})
}

func TestAViewOutlastsCheckpointsPassivationAndEviction(t *testing.T) {
	bothWays(t, func(r *rig) {
		store := journal.Memory()
		r.open(store)
		for range 50 { // so that old records have higher numbers than new ones
			r.ok(r.run(deposit(bob, 1)))
		}
		r.open(store, checkpointEarly, func(s *settings.Settings) error { s.MaxObjects = 1; return nil })
		r.ok(r.run(deposit(alice, 100)))
		var views []*actors.Tx
		for range 5 {
			tx, _ := r.view()
			views = append(views, tx)
			r.ok(r.run(func(tx *actors.Tx) error { return errors.Join(alice.Withdraw(tx, 20), bob.Deposit(tx, 20)) }))
			time.Sleep(time.Hour)
		}
		r.ok(r.run(deposit(accountKind.Ref("carol"), 1)))
		for _, i := range []int64{4, 0, 2, 1, 3, 0} {
			r.lists(views[i], "alice bob")
			r.sees(views[i], alice, 100-20*i)
			r.sees(views[i], bob, 50+20*i)
		}
		tx, _ := r.view()
		r.lists(tx, "bob carol")
		r.ok(r.run(deposit(accountKind.Ref("adam"), 1)))
		r.lists(tx, "bob carol")
		tx, _ = r.view()
		r.lists(tx, "adam bob carol")
	})
}

func TestOldAndNewViewsShareAnObjectWithoutReloadingIt(t *testing.T) {
	loads := 0
	t1 := protocol.NewType[int]("sum")
	add := protocol.Define(t1, "add", func(s *int, n int) protocol.None { *s += n; return protocol.None{} }).Short()
	add.Inverse(func(n int, _ protocol.None) protocol.Call { return add.With(-n) })
	read := protocol.Define(t1, "read", func(s *int, _ protocol.None) int { return *s }).ReadOnly()
	t1.Loaded(func(*int) error { loads++; return nil })
	kind := t1.Kind("sum")
	bothWays(t, func(r *rig) {
		r.open(journal.Memory(), actors.WithKinds(kind))
		sees := func(tx *actors.Tx, want int) {
			got, err := read.Do(tx, kind.Ref("s"), protocol.None{})
			r.ok(err)
			same(r, "the sum", got, want)
		}
		old, _ := r.view()
		loads = 0
		for i := range 300 {
			r.ok(r.run(func(tx *actors.Tx) error { return errOf(add.Do(tx, kind.Ref("s"), 1)) }))
			tx, end := r.view()
			sees(tx, i+1)
			sees(old, 0)
			r.ok(end())
		}
		same(r, "loads: the actor's, the first view's, and one when the old view fell far behind", loads, 3)
	})
}

func TestAViewRefusesEveryMethodThatCanWrite(t *testing.T) {
	var (
		sets, maps, values = objects.Sets[int]("set"), objects.Maps[int, int]("map"), objects.Values[int]("value")
		queues, pools      = objects.Queues[[]byte]("queue"), objects.WorkQueues[int]("pool")
		rows               = objects.Relations("rows", func(row int) int { return row })
		flights, files     = objects.Flights("flight"), objects.Files("file")
		bools, reals       = objects.Bools("bool"), objects.Reals("real")
		counters           = objects.Counters("counter")
	)
	bothWays(t, func(r *rig) {
		r.open(journal.Memory(), actors.WithKinds(sets, maps, values, queues, pools, rows, flights, files, bools, reals, counters))
		set, m, value, row, pool := sets.Ref("x"), maps.Ref("x"), values.Ref("x"), rows.Ref("x"), pools.Ref("x")
		r.ok(r.run(func(tx *actors.Tx) error {
			return errors.Join(errOf(set.Insert(tx, 1)), m.Put(tx, 1, 1), row.Insert(tx, 1))
		}))
		tx, end := r.view()
		never := func(*int) error { panic("Update called its function") }
		last := func(_, _ any, err error) error { return err }
		for i, err := range []error{
			alice.Deposit(tx, 0), alice.Withdraw(tx, 1), errOf(set.Insert(tx, 1)), errOf(set.Delete(tx, 2)), m.Put(tx, 1, 1), errOf(m.Delete(tx, 2)),
			value.Update(tx, never), errOf(value.Delete(tx)), last(value.GetForUpdate(tx)), row.Insert(tx, 1), row.Put(tx, 1), errOf(row.Delete(tx, 2)),
			errOf(row.Update(tx, 2, never)), queues.Ref("x").Enqueue(tx, nil), last(queues.Ref("x").Dequeue(tx)), last(pool.Take(tx)), errOf(pool.Await(tx)),
			errOf(flights.Ref("x").Reserve(tx, "p")), errOf(flights.Ref("x").AddSeats(tx, 0)), files.Ref("x").Write(tx, 0, nil), bools.Ref("x").And(tx, true),
			reals.Ref("x").Add(tx, new(big.Rat)), errOf(counters.Ref("x").Next(tx)), last(left.Pop(tx)), left.Clear(tx),
		} {
			if !errors.Is(err, actors.ErrReadOnly) {
				r.Errorf("call %d gave %v", i, err)
			}
		}
		r.ok(errors.Join(last(pool.Peek(tx)), last(queues.Ref("x").Peek(tx)), last(m.Select().Last(tx)), errOf(files.Ref("x").Read(tx, 0, 1)), end()))
	})
}

func TestAViewIsAnOrdinaryTransactionOtherwise(t *testing.T) {
	bothWays(t, func(r *rig) {
		hooks := 0
		r.is(r.rt.View(r.Context(), func(tx *actors.Tx) error { tx.OnCommit(func() { hooks++ }); return errOwn }), errOwn)
		r.ok(r.rt.View(r.Context(), func(tx *actors.Tx) error {
			tx.OnCommit(func() { hooks++ })
			r.ok(r.run(deposit(alice, 1)))
			r.is(tx.Nested(func(tx *actors.Tx) error { r.sees(tx, alice, 0); return errOwn }), errOwn)
			return nil
		}))
		same(r, "hooks", hooks, 1)
		for _, err := range r.begin().IDs(accountKind) {
			r.says(err, "only in a view")
		}
		tx, end := r.view()
		r.ok(r.rt.Close())
		r.is(errOf(alice.Balance(tx)), actors.ErrClosed)
		r.is(end(), actors.ErrClosed)
	})
}

func TestWhatIsKeptForViewsIsBounded(t *testing.T) {
	files := objects.Files("file")
	heap := func() int64 {
		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		return int64(m.HeapAlloc)
	}
	bothWays(t, func(r *rig) {
		const size, limit = 100 << 10, 4 << 20
		r.open(journal.Memory(), actors.WithKinds(files), actors.WithViewBytes(limit), checkpointEarly)
		rewrite := func(n int, fill string) {
			for i := range n {
				r.ok(r.run(func(tx *actors.Tx) error {
					return files.Ref(fmt.Sprint(i)).Write(tx, 0, []byte(strings.Repeat(fill, size)))
				}))
			}
			time.Sleep(time.Hour)
		}
		rewrite(100, "a")
		before := heap()
		old, endOld := r.view()
		rewrite(10, "b")
		r.sees(old, alice, 0)
		rewrite(100, "c")
		young, endYoung := r.view()
		rewrite(10, "d")
		r.is(errOf(alice.Balance(old)), actors.ErrViewExpired, "WithViewBytes")
		r.is(endOld(), actors.ErrViewExpired)
		data, err := files.Ref("1").Read(young, 0, 1)
		r.ok(errors.Join(err, endYoung()))
		if grown := heap() - before; string(data) != "c" || grown > limit/4 {
			r.Errorf("the young view read %q, and %d bytes are left", data, grown)
		}
	})
}

// slowLoads counts its loads, and each takes an hour.
type slowLoads struct {
	showsEarly
	loads atomic.Int64
}

func (j *slowLoads) Open(ctx context.Context, o journal.Options) (journal.Journal, error) {
	return j, errOf(j.showsEarly.Open(ctx, o))
}

func (j *slowLoads) Load(ctx context.Context, object journal.Object) ([]journal.Record, error) {
	if j.loads.Add(1) > 1 {
		return nil, errors.New("it is loaded again")
	}
	time.Sleep(time.Hour)
	return j.Journal.Load(ctx, object)
}

func TestAViewsLoadMayTakeLongerThanTheIdleTime(t *testing.T) {
	bothWays(t, func(r *rig) {
		r.open(&slowLoads{showsEarly: showsEarly{store: journal.Memory()}})
		r.seesNow(alice, 0)
	})
}

// releasesEarly is a showsEarly whose failure ends the runtime, as Pebble's does.
type releasesEarly struct{ showsEarly }

func (j *releasesEarly) Open(ctx context.Context, o journal.Options) (journal.Journal, error) {
	return j, errOf(j.showsEarly.Open(ctx, o))
}

func (j *releasesEarly) Traits() journal.Traits { return journal.Traits{EarlyRelease: true} }

type stalledLog chan struct{}

func (l stalledLog) Write(line []byte) (int, error) { <-l; return len(line), nil }

func TestNoViewSeesACommitWhoseSyncFailed(t *testing.T) {
	bothWays(t, func(r *rig) {
		j, log := &releasesEarly{showsEarly{store: journal.Memory(), syncs: make(chan error)}}, make(stalledLog)
		r.open(j, actors.WithLogger(slog.New(slog.NewTextHandler(log, &slog.HandlerOptions{Level: slog.LevelError}))))
		commit := r.waits(func() error { return r.run(deposit(alice, 1)) })
		j.syncs <- journal.ErrOutcomeUnknown
		synctest.Wait() // The runtime is about to stop.
		var seen int64
		view := r.start(func() error {
			return r.rt.View(r.Context(), func(tx *actors.Tx) (err error) { seen, err = alice.Balance(tx); return err })
		})
		synctest.Wait()
		close(log)
		r.is(commit.result(), actors.ErrOutcomeUnknown)
		err := view.result()
		same(r, "the balance in the view", seen, 0)
		r.says(err, "the journal failed")
	})
}

func TestWhatGrewSinceItsFirstViewCountsInFull(t *testing.T) {
	files := objects.Files("file")
	bothWays(t, func(r *rig) {
		const objects, appends, size = 20, 5, 30 << 10
		r.open(journal.Memory(), actors.WithKinds(files), actors.WithViewBytes(1<<20))
		grow := func(size int) {
			for i := range objects {
				f := files.Ref(fmt.Sprint(i))
				r.ok(r.run(func(tx *actors.Tx) error { return f.Append(tx, []byte(strings.Repeat("x", size))) }))
				r.ok(r.rt.View(r.Context(), func(tx *actors.Tx) error { return errOf(f.Size(tx)) }))
			}
		}
		grow(1)
		for range appends {
			grow(size)
		}
		old, end := r.view()
		for i := range objects {
			r.ok(r.run(func(tx *actors.Tx) error { return files.Ref(fmt.Sprint(i)).Truncate(tx, 0) }))
		}
		time.Sleep(time.Hour)
		r.is(errOf(alice.Balance(old)), actors.ErrViewExpired)
		r.is(end(), actors.ErrViewExpired)
	})
}
