package pgsetups

import (
	"context"
	"errors"
	"io"
	"testing"
	"time"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/internal/pgserver/pgtest"
	"github.com/commute/commute/journal"
)

// stalledCalls makes each sort of call with a deadline, while the server answers
// nothing, and then closes the runtime. It tells how long each took.
func stalledCalls(t testing.TB, rt *actors.Runtime, proxy *pgtest.Proxy, took func(name string, d time.Duration)) {
	read := func(id string) func(*actors.Tx) error {
		return func(tx *actors.Tx) error { return errOf(accounts.Ref(id).Balance(tx)) }
	}
	if err := errors.Join(rt.Run(t.Context(), read("a")), rt.Run(t.Context(), read("b"))); err != nil {
		t.Fatal(err)
	}
	proxy.Freeze()
	for _, c := range []struct {
		name string
		fn   func(*actors.Tx) error
	}{
		{"commit", func(tx *actors.Tx) error { return accounts.Ref("a").Deposit(tx, 1) }},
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
		if cancel(); !errors.Is(err, context.DeadlineExceeded) || errors.Is(err, actors.ErrOutcomeUnknown) != (c.name == "commit") {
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
