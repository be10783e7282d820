package actors_test

import (
	"context"
	"errors"
	"fmt"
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

var (
	ledgerKind = objects.Maps[int, string]("ledger")
	ledger     = ledgerKind.Ref("ledger")
	kibibyte   = strings.Repeat("x", 1<<10)
)

// meter is a rig that counts actors, loads and what the journal holds.
type meter struct {
	*rig
	*gatedStore
	settings *settings.Settings
	journal  journal.Journal
	loads    atomic.Int32
	loadGate chan struct{} // if not nil, loads wait for it
}

func metered(t *testing.T, tune func(*settings.Settings), test func(*meter)) {
	synctest.Test(t, func(t *testing.T) {
		m := &meter{rig: &rig{T: t}, gatedStore: newGatedStore(true)}
		m.mode = []actors.Option{actors.WithKinds(ledgerKind), func(s *settings.Settings) error {
			if m.settings = s; tune != nil {
				tune(s)
			}
			return nil
		}}
		m.open(m)
		test(m)
	})
}

type meteredJournal struct {
	journal.Journal
	m *meter
}

func (m *meter) Open(ctx context.Context, options journal.Options) (_ journal.Journal, err error) {
	m.journal, err = m.gatedStore.Open(ctx, options)
	return meteredJournal{m.journal, m}, err
}

func (j meteredJournal) Load(ctx context.Context, object journal.Object) ([]journal.Record, error) {
	if j.m.loads.Add(1); j.m.loadGate != nil {
		<-j.m.loadGate
	}
	return j.Journal.Load(ctx, object)
}

// live counts the actors of objects.
func (m *meter) live() (n int) {
	synctest.Wait()
	for _, shard := range m.settings.System.ProcessRegistry.LocalPIDs.LocalPIDs {
		shard.IterCb(func(name string, _ any) {
			if strings.HasPrefix(name, "commute-object") {
				n++
			}
		})
	}
	return n
}

// stored returns the bytes of data in the journal.
func (m *meter) stored() (bytes int) {
	synctest.Wait()
	for record, err := range m.journal.Scan(m.Context(), journal.Object{}) {
		m.ok(err)
		bytes += len(record.Data)
	}
	return bytes
}

// checkpointed returns the bytes of all the checkpoints that were written.
func (m *meter) checkpointed() (bytes int) {
	for _, batch := range m.written() {
		for _, write := range batch {
			for _, record := range write.Put {
				if record.Stamp.Class != journal.Commit {
					bytes += len(record.Data)
				}
			}
		}
	}
	return bytes
}

func (m *meter) atMost(what string, got, limit int) {
	m.Helper()
	if got > limit {
		m.Fatalf("%s: got %d, want at most %d", what, got, limit)
	}
}

func (m *meter) rest() { time.Sleep(2 * m.settings.IdleTime) }

func numbered(i int) objects.Account { return accountKind.Ref(fmt.Sprint(i)) }

// times is a transaction of n steps.
func times(n int, step func(tx *actors.Tx, i int) error) func(*actors.Tx) error {
	return func(tx *actors.Tx) (err error) {
		for i := 0; i < n && err == nil; i++ {
			err = step(tx, i)
		}
		return err
	}
}

func payEach(tx *actors.Tx, i int) error { return numbered(i).Deposit(tx, 1) }

func fillLedger(tx *actors.Tx, i int) error { return ledger.Put(tx, i, kibibyte) }

func TestIdleObjectIsPutAwayAndComesBack(t *testing.T) {
	metered(t, nil, func(m *meter) {
		m.ok(m.run(deposit(alice, 5)))
		tx := m.begin()
		m.ok(bob.Deposit(tx, 7))
		same(m.rig, "actors", m.live(), 2)
		m.rest()
		same(m.rig, "actors while one is in use", m.live(), 1)
		m.ok(tx.Commit())
		m.rest()
		same(m.rig, "actors", m.live(), 0)
		m.hasBalance(alice, 5)
		m.hasBalance(bob, 7)
	})
}

func TestSlowJournalHoldsBackTheLoadsOfACrowd(t *testing.T) {
	const accounts, idle, departures = 100, 8, 4
	metered(t, func(s *settings.Settings) { s.MaxObjects, s.MaxPassivations = idle, departures }, func(m *meter) {
		m.ok(m.run(times(accounts, payEach)))
		same(m.rig, "actors after a large transaction", m.live(), idle)

		// After a crash, each account that is read owes a checkpoint.
		m.Store = afterCrash(m.rig, m.written()[:1])
		m.open(m)
		m.ok(m.run(deposit(numbered(0), 1))) // so that readers know what they see to be durable
		release := m.hold(m.rig)
		reader := m.waits(func() (err error) {
			for i := 0; i < accounts && err == nil; i++ {
				err = m.run(func(tx *actors.Tx) error { return errOf(numbered(i).Balance(tx)) })
				time.Sleep(time.Millisecond)
			}
			return err
		})
		time.Sleep(time.Second)
		reader.stillWaits()
		m.atMost("actors", m.live(), idle+departures+2)
		release()
		time.Sleep(time.Second)
		m.ok(reader.result())
		same(m.rig, "actors", m.live(), idle)
		m.hasBalance(numbered(1), 1)
	})
}

func TestCallersWhoGiveUpLeaveNoObjectsBehind(t *testing.T) {
	const idle, departures = 4, 2
	metered(t, func(s *settings.Settings) { s.MaxObjects, s.MaxPassivations = idle, departures }, func(m *meter) {
		m.ok(m.run(times(idle, payEach)))
		m.hold(m.rig)
		for i := range idle {
			m.waits(func() error { return m.run(deposit(numbered(i), 1)) })
		}
		gaveUp := 0
		for i := range 50 {
			ctx, cancel := context.WithTimeout(m.Context(), time.Millisecond)
			err := m.rt.Run(ctx, func(tx *actors.Tx) error { return errOf(numbered(idle + i).Balance(tx)) })
			if cancel(); err != nil {
				m.is(err, context.DeadlineExceeded)
				gaveUp++
			}
			m.atMost("actors", m.live(), idle+departures+1)
		}
		same(m.rig, "callers who gave up", gaveUp, 50-departures-1)
	})
}

func TestLoadsTakeTurns(t *testing.T) {
	metered(t, func(s *settings.Settings) { s.MaxLoads = 3 }, func(m *meter) {
		m.loadGate = make(chan struct{})
		var callers []pending
		for i := range 10 {
			callers = append(callers, m.waits(func() error { return m.run(deposit(numbered(i), 1)) }))
		}
		started := m.loads.Load()
		close(m.loadGate)
		same(m.rig, "loads", started, 3)
		for _, caller := range callers {
			m.ok(caller.result())
		}
	})
}

func TestLargeIdleObjectsAreBoundedBySize(t *testing.T) {
	metered(t, nil, func(m *meter) {
		m.says(errOf(actors.Open(m.Context(), journal.Memory(), actors.WithIdleBytes(0))), "above zero")
		m.open(m, actors.WithIdleBytes(16<<10))
		for i := range 50 {
			m.ok(m.run(func(tx *actors.Tx) error { return stackKind.Ref(fmt.Sprint(i)).Push(tx, kibibyte) }))
			m.atMost("actors", m.live(), 16)
		}
		m.hasItems(stackKind.Ref("0"), kibibyte)

		before := m.loads.Load()
		for range 3 {
			m.ok(m.run(times(100, fillLedger)))
			synctest.Wait()
		}
		same(m.rig, "loads of an object that is larger than the limit", m.loads.Load()-before, 1)
	})
}

func TestInitialStateTakesNoRoom(t *testing.T) {
	// A light operation on a heavy state, so that weights alone earn no checkpoint.
	type padding struct{ Text string }
	padded := protocol.NewType[padding]("padding")
	resize := protocol.Define(padded, "resize", func(p *padding, n int) (was int) {
		was, p.Text = len(p.Text), strings.Repeat("x", n)
		return was
	})
	resize.Inverse(func(_, was int) protocol.Call { return resize.With(was) })
	kind := padded.Kind("padding")

	metered(t, nil, func(m *meter) {
		m.open(m, actors.WithKinds(kind))
		setSize := func(n int) {
			m.ok(m.run(func(tx *actors.Tx) error { return errOf(resize.Do(tx, kind.Ref("p"), n)) }))
			m.rest()
		}
		m.ok(m.run(func(tx *actors.Tx) error { return errors.Join(alice.Deposit(tx, 5), left.Push(tx, kibibyte)) }))
		setSize(10_000)
		before := m.checkpointed()
		setSize(10_001)
		same(m.rig, "bytes of checkpoints after a small change", m.checkpointed(), before)
		m.ok(m.run(func(tx *actors.Tx) error { return errors.Join(alice.Withdraw(tx, 5), left.Clear(tx)) }))
		setSize(0)
		same(m.rig, "bytes stored", m.stored(), 0)
	})
}

func TestJournalFollowsTheLiveDataOfABusyObject(t *testing.T) {
	metered(t, nil, func(m *meter) {
		const slack = 12 << 10
		m.ok(ledger.Put(m.begin(), -1, "never idle"))
		churn := func(n int) {
			for i := range n {
				m.ok(m.run(func(tx *actors.Tx) error { return ledger.Put(tx, 0, fmt.Sprint(i, kibibyte)) }))
				synctest.Wait()
			}
		}
		churn(200)
		m.atMost("bytes after many commits", m.stored(), slack)

		m.ok(m.run(times(200, fillLedger)))
		synctest.Wait()
		m.ok(m.run(times(190, func(tx *actors.Tx, i int) error { return errOf(ledger.Delete(tx, i)) })))
		m.atMost("bytes after most was deleted", m.stored(), 10<<10+slack)

		tx := m.begin()
		m.ok(times(200, func(tx *actors.Tx, i int) error { return fillLedger(tx, 1000+i) })(tx))
		churn(10)
		m.atMost("the open transaction's bytes, against those stored", 200<<10, m.stored())
		m.ok(tx.Rollback())
		m.atMost("bytes after a rollback of what a checkpoint held", m.stored(), 10<<10+2*slack)
	})
}

func TestCheckpointCostPerOperationIsFlat(t *testing.T) {
	for _, entries := range []int{10, 100, 400} {
		metered(t, nil, func(m *meter) {
			const commits = 600
			m.ok(m.run(times(entries, fillLedger)))
			before := m.checkpointed()
			for i := range commits {
				m.ok(m.run(func(tx *actors.Tx) error { return ledger.Put(tx, 0, fmt.Sprint(i, kibibyte)) }))
				synctest.Wait()
			}
			m.atMost(fmt.Sprint("checkpoint bytes per commit, with entries: ", entries), (m.checkpointed()-before)/commits, 5<<9)
		})
	}
}

func TestLargeCheckpointDoesNotStallItsObject(t *testing.T) {
	metered(t, nil, func(m *meter) {
		release := m.hold(m.rig)
		large := m.waits(func() error { return m.run(times(2000, fillLedger)) })
		tx := m.begin()
		m.ok(m.start(func() error { return ledger.Put(tx, 0, "meanwhile") }).result())
		small := m.waits(tx.Commit)
		release()
		m.ok(errors.Join(large.result(), small.result()))

		var order strings.Builder
		for _, batch := range m.written() {
			for _, write := range batch {
				record := write.Put[0]
				if fmt.Fprint(&order, int(record.Stamp.Class)); record.Stamp.Class != journal.Commit {
					m.atMost("bytes in a piece", len(record.Data), 196<<10)
				}
			}
		}
		same(m.rig, "commits (3) among parts (1) and the checkpoint (2)", order.String(), "3131111111112")
	})
}
