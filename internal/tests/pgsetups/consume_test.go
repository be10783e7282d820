package pgsetups

import (
	"context"
	"log/slog"
	"sync"
	"testing"
	"time"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/internal/testing/pgtest"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/journal/postgres"
	"github.com/commute/commute/objects"
)

var (
	jobKind = objects.WorkQueues[int]("jobs")
	jobs    = jobKind.Ref("all")
)

func addJob(tx *actors.Tx) error { return jobs.Add(tx, 1) }

// consume runs a pool until it stops by itself, or for longer than that could take.
func (s *site) consume(ctx context.Context, rt *actors.Runtime, handle func()) error {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	return actors.Consume(ctx, rt, jobs, func(*actors.Tx, int) error { handle(); return nil })
}

func TestAPoolThatStartsWhileTheDatabaseIsDownGoesOn(t *testing.T) {
	s, proxy := newSite(t), pgtest.NewProxy(t, pgtest.URL(t))
	warnings := slog.New(slog.NewTextHandler(s, nil))
	rt, err := actors.Open(t.Context(), postgres.URL(proxy.URL), actors.WithKinds(jobKind), actors.WithLogger(warnings))
	s.ok(err)
	defer func() { s.ok(rt.Close()) }()
	s.ok(rt.Run(t.Context(), addJob))

	proxy.Cut()
	ctx, handled := context.WithCancel(t.Context())
	defer handled()
	ended := make(chan error, 1)
	go func() { ended <- s.consume(ctx, rt, handled) }()
	s.until("the pool meets the outage", func() bool { return len(ended) > 0 || s.alarmed("consumer") })
	proxy.Restore()
	s.is(<-ended, context.Canceled)
}

// duringAHandler returns the error of a pool whose handler was running during a disaster.
func (s *site) duringAHandler(rt *actors.Runtime, disaster func()) error {
	s.ok(rt.Run(s.Context(), addJob))
	before, over := context.WithCancel(s.Context())
	defer over()
	handling, ended := make(chan struct{}), make(chan error, 1)
	begun := sync.OnceFunc(func() { close(handling) })
	go func() { ended <- s.consume(s.Context(), rt, func() { begun(); <-before.Done() }) }()
	<-handling
	disaster()
	over()
	return <-ended
}

func TestAPoolStopsWhenItsRuntimeIsReplaced(t *testing.T) {
	s, url := newSite(t), pgtest.URL(t)
	proxy := pgtest.NewProxy(t, url)
	s.is(s.duringAHandler(s.open(proxy.URL, actors.WithKinds(jobKind)), func() {
		proxy.Cut()
		s.operator(url).await(0, others)
		s.open(url)
		proxy.Restore()
	}), journal.ErrInUse)
}

func TestAPoolStopsWhenCommitsAreLost(t *testing.T) {
	p := newPair(t)
	rt := p.open(p.url, actors.WithKinds(jobKind))
	p.is(p.duringAHandler(rt, func() {
		p.lag()
		p.ok(p.deposit(rt, "a", 100))
		p.failOver()
	}), postgres.ErrCommitsLost)
}
