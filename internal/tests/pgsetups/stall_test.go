package pgsetups

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/internal/storage/arbiter"
	"github.com/commute/commute/internal/storage/backup"
	"github.com/commute/commute/internal/testing/pgtest"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/journal/postgres"
)

// stalledCalls makes each sort of call with a context that ends, while the server answers
// nothing, and then closes the runtime. It tells how long each took.
func stalledCalls(t testing.TB, rt *actors.Runtime, proxy *pgtest.Proxy, took func(name string, d time.Duration)) {
	read := func(id string) func(*actors.Tx) error {
		return func(tx *actors.Tx) error { return errOf(accounts.Ref(id).Balance(tx)) }
	}
	const marker = "in flight"
	if err := errors.Join(rt.Run(t.Context(), read(marker)), rt.Run(t.Context(), read("b"))); err != nil {
		t.Fatal(err)
	}
	// The commit's context ends once it is in flight, which may take long on a busy machine.
	sprung, release := proxy.Trap(pgtest.Stall, marker, false)
	defer release()
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	committed := make(chan error, 1)
	go func() {
		committed <- rt.Run(ctx, func(tx *actors.Tx) error { return accounts.Ref(marker).Deposit(tx, 1) })
	}()
	<-sprung
	proxy.Freeze()
	cancel()
	cancelled := time.Now()
	if err := <-committed; !errors.Is(err, context.Canceled) || !errors.Is(err, actors.ErrOutcomeUnknown) {
		t.Errorf("the commit gave %v", err)
	}
	took("commit", time.Since(cancelled))

	for _, c := range []struct {
		name string
		fn   func(*actors.Tx) error
	}{
		{"read", read("b")},
		{"refusal", func(tx *actors.Tx) error { return accounts.Ref("b").Withdraw(tx, 1) }},
		{"load", read("c")},
		{"backup", nil},
	} {
		ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
		start := time.Now()
		var err error
		if c.fn != nil {
			err = rt.Run(ctx, c.fn)
		} else {
			err = rt.Backup(ctx, io.Discard)
		}
		took(c.name, time.Since(start))
		if cancel(); !errors.Is(err, context.DeadlineExceeded) || errors.Is(err, actors.ErrOutcomeUnknown) {
			t.Errorf("the %s gave %v", c.name, err)
		}
	}
	start := time.Now()
	if err := rt.Close(); err != nil {
		t.Error(err)
	}
	took("close", time.Since(start))
}

func TestP10CallsEndWithTheirContexts(t *testing.T) {
	s := newSite(t)
	proxy := pgtest.NewProxy(t, pgtest.URL(t))
	stalledCalls(t, s.open(proxy.URL), proxy, func(name string, d time.Duration) { t.Log(name, d.Round(time.Millisecond)) })
}

func TestP10ACauseThatLooksLikeADeadlockHidesNoUnknownOutcome(t *testing.T) {
	s := newSite(t)
	proxy := pgtest.NewProxy(t, pgtest.URL(t))
	rt := s.open(proxy.URL)
	s.ok(s.deposit(rt, "marker", 1))
	ctx, cancel := context.WithCancelCause(t.Context())
	sprung, release := proxy.Trap(pgtest.Stall, "marker", false)
	defer release()
	go func() { <-sprung; cancel(actors.ErrDeadlock) }()
	s.is(rt.Run(ctx, func(tx *actors.Tx) error { return accounts.Ref("marker").Deposit(tx, 1) }), actors.ErrOutcomeUnknown)
}

func TestANodeLeavesAHostThatHasGoneSilent(t *testing.T) {
	s, database := newSite(t), pgtest.URL(t)
	proxy := pgtest.NewProxy(t, database)
	silent, err1 := url.Parse(proxy.URL)
	live, err2 := url.Parse(database)
	s.ok(errors.Join(err1, err2))
	store := postgres.URL(strings.Replace(database, live.Host, silent.Host+","+live.Host, 1))
	j, err := store.(arbiter.Store).OpenShared(t.Context(), journal.Options{})
	s.ok(err)
	defer func() { s.ok(j.Close()) }()
	member, err := j.Join(t.Context(), arbiter.Member{}, time.Hour)
	s.ok(err)
	proxy.Freeze()
	defer proxy.Restore()
	_, _ = j.Renew(t.Context(), member, time.Hour) // It has less time than a connection does.
	s.ok(errOf(j.Renew(t.Context(), member, time.Hour)))
}

func TestP11ARuntimeThatWasReplacedShowsNoOldValue(t *testing.T) {
	s, url := newSite(t), pgtest.URL(t)
	proxy := pgtest.NewProxy(t, url)
	first := s.open(proxy.URL)
	s.ok(s.deposit(first, "a", 100))
	proxy.Cut()
	s.operator(url).await(0, others)
	s.ok(s.deposit(s.open(url), "a", 100))
	s.says(errOf(s.balances(first, "a")), "may not be durable or current")
	s.says(s.move(first, "a", "b", 150), "may not be durable or current")
	proxy.Restore()
	s.is(errOf(s.balances(first, "a")), journal.ErrInUse)
}

func TestTheLockIsFreeBeforeTheServerEndsItsSession(t *testing.T) {
	s, url := newSite(t), pgtest.URL(t)
	proxy := pgtest.NewProxy(t, url)
	proxy.Linger()
	var saved bytes.Buffer
	rt := s.open(pgtest.URL(t))
	s.ok(errors.Join(s.deposit(rt, "a", 1), rt.Backup(t.Context(), &saved)))
	restore := func() error {
		kinds, records, err := backup.Read(bytes.NewReader(saved.Bytes()))
		s.ok(err)
		return postgres.URL(proxy.URL).(backup.Target).Restore(t.Context(), kinds, records)
	}

	s.ok(s.open(proxy.URL).Close())
	s.ok(restore())
	s.is(restore(), backup.ErrHasData)
	s.ok(errOf(s.tryOpen(url)))
}
