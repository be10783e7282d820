package postgres

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"syscall"
	"testing"
	"time"

	"github.com/commute/commute/internal/storage/arbiter"
	"github.com/commute/commute/internal/testing/pgtest"
	"github.com/commute/commute/journal"
)

const (
	sessions = `pg_stat_activity WHERE datname = current_database() AND backend_type = 'client backend'`
	waiting  = sessions + ` AND wait_event_type = 'Lock'`
)

func background(f func() error) <-chan error {
	done := make(chan error, 1)
	go func() { done <- f() }()
	return done
}

func TestEndWaitsForAWriteAndRenewDoesNot(t *testing.T) {
	t.Parallel()
	ctx, url := t.Context(), pgtest.URL(t)
	a, b := open(t, url, false), open(t, url, false)
	late, other := join(t, a, time.Hour), join(t, b, time.Hour)
	link, err := a.Start(ctx, late)
	must(t, err)

	// The write checks its epochs, and then waits for this row.
	must(t, a.Write(ctx, puts("old")))
	blocker, o := newOperator(t, url), newOperator(t, url)
	blocker.exec(`BEGIN; SELECT FROM commute_records FOR UPDATE`)
	written := background(func() error {
		w := journal.Write{Put: puts("new")[0].Put, Delete: []journal.Key{key("old")}}
		_, err := a.WriteFenced(ctx, []journal.Write{w}, [][]arbiter.Epoch{{link, other}})
		return err
	})
	o.await(1, waiting)
	_, err = a.Renew(ctx, late, 0)
	must(t, err)
	view, err := b.Renew(ctx, other, time.Hour)
	must(t, err)
	equal(t, len(view.Members), 2)

	ended := background(func() error { return b.End(ctx, late) })
	o.await(2, waiting)
	blocker.exec(`ROLLBACK`)
	must(t, <-ended)
	wantStored(t, b, "new")
	must(t, <-written)
}

func TestFrozenWriterHoldsNothing(t *testing.T) {
	t.Parallel()
	ctx, url := t.Context(), pgtest.URL(t)
	proxy := pgtest.NewProxy(t, url)
	a, b := open(t, proxy.URL, false), open(t, url, false)
	member := join(t, a, time.Hour)
	_, release := proxy.Trap(pgtest.Stall, "marked", false)
	written := background(func() error {
		_, err := a.WriteFenced(ctx, puts("marked"), [][]arbiter.Epoch{{member}})
		return err
	})
	newOperator(t, url).await(1, `commute_records`)
	must(t, b.End(ctx, member))
	release()
	must(t, <-written)
}

func TestBrokenConnectionIsResolved(t *testing.T) {
	t.Parallel()
	ctx, url := t.Context(), pgtest.URL(t)
	proxy := pgtest.NewProxy(t, url)
	j := open(t, proxy.URL, false)
	member := join(t, j, time.Hour)
	var want []string
	for _, fault := range []pgtest.Fault{pgtest.DropReply, pgtest.DropRequest} {
		id := fmt.Sprint("marked", fault)
		sprung, _ := proxy.Trap(fault, id, false)
		refused, err := j.WriteFenced(ctx, puts(id, "refused"), [][]arbiter.Epoch{{member}, {member + 100}})
		must(t, err)
		<-sprung
		equal(t, refused, []int{1})
		want = append(want, id)
		wantStored(t, j, want...)
	}

	plain := func(err error) {
		t.Helper()
		if err == nil || errors.Is(err, journal.ErrOutcomeUnknown) {
			t.Fatalf("got %v, want an error with a known outcome", err)
		}
	}
	plain(j.Write(ctx, puts("neighbour", want[0]))) // The server refuses a key twice.
	proxy.Cut()
	if _, err := j.Kinds(ctx); err == nil {
		t.Fatal("Kinds succeeded with no database")
	}
	plain(j.Write(ctx, puts("unsent")))
	proxy.Restore()
	wantStored(t, j, want...)
}

func TestAFailedDialWarnsTheWriter(t *testing.T) {
	t.Parallel()
	ctx, url := t.Context(), pgtest.URL(t)
	proxy := pgtest.NewProxy(t, url)
	h := open(t, proxy.URL, false).(*handle)
	h.stop() // maintainLock would also warn it, but may be late.
	h.lockHolder.Wait()
	must(t, h.Write(ctx, puts("a")))

	// With no room for a new connection, the writer keeps the one that it has.
	dial := h.db.config.DialFunc
	h.db.config.DialFunc = func(context.Context, string, string) (net.Conn, error) { return nil, syscall.EMFILE }
	_, err := h.Kinds(ctx)
	wantError(t, err, syscall.EMFILE)
	must(t, h.Write(ctx, puts("b")))
	h.db.config.DialFunc = dial

	proxy.Cut()
	if _, err := h.Kinds(ctx); err == nil {
		t.Fatal("Kinds succeeded with no database")
	}
	if err := h.Write(ctx, puts("unsent")); err == nil || errors.Is(err, journal.ErrOutcomeUnknown) {
		t.Fatalf("got %v, want an error with a known outcome", err)
	}
	proxy.Restore()
	wantStored(t, h, "a", "b")
}

func TestUnknownOutcomeIsResolvedLater(t *testing.T) {
	t.Parallel()
	for fault, want := range map[pgtest.Fault][]string{pgtest.DropReply: {"marked"}, pgtest.Delay: nil} {
		t.Run(fmt.Sprint(want), func(t *testing.T) {
			t.Parallel()
			ctx, url := t.Context(), pgtest.URL(t)
			proxy := pgtest.NewProxy(t, url)
			j, o := open(t, proxy.URL, true), newOperator(t, url)
			_, release := proxy.Trap(fault, "marked", true)
			wantError(t, j.Write(ctx, puts("marked")), journal.ErrOutcomeUnknown)
			proxy.Restore()

			records, err := j.Load(ctx, key("marked").Object)
			must(t, err)
			equal(t, len(records), len(want))
			release()
			o.await(0, sessions+` AND query LIKE 'CALL commute_write%'`)
			wantStored(t, j, want...)
			must(t, j.Write(ctx, puts("next")))
		})
	}
}

func TestLoadsStarveNothing(t *testing.T) {
	t.Parallel()
	ctx, url := t.Context(), pgtest.URL(t)
	j := open(t, url, false)
	member, loads := join(t, j, time.Hour), j.(*handle).loads
	for range cap(loads.slots) {
		c := <-loads.slots
		defer func() { loads.slots <- c }()
	}
	_, err := j.Renew(ctx, member, time.Hour)
	must(t, err)
	must(t, j.Write(ctx, puts("a")))
	for _, err := range j.Scan(ctx, journal.Object{}) {
		must(t, err)
		wantStored(t, j, "a")
	}
	must(t, j.End(ctx, member))
}

func BenchmarkWrite(b *testing.B) {
	for _, c := range []struct{ writes, size int }{{1, 16}, {64, 16}, {5, 64 << 20}} {
		b.Run(fmt.Sprintf("%dx%dB", c.writes, c.size), func(b *testing.B) {
			j := open(b, pgtest.URL(b), false)
			member, data := join(b, j, time.Hour), bytes.Repeat([]byte{1}, c.size)
			writes, epochs := make([]journal.Write, c.writes), make([][]arbiter.Epoch, c.writes)
			for n := 0; b.Loop(); n++ {
				for i := range writes {
					writes[i].Put = []journal.Record{{Key: key(fmt.Sprint(n, i)), Data: data}}
					epochs[i] = []arbiter.Epoch{member}
				}
				_, err := j.WriteFenced(b.Context(), writes, epochs)
				must(b, err)
			}
		})
	}
}
