package node_test

import (
	"context"
	"errors"
	"log/slog"
	"math"
	"sync/atomic"
	"testing"
	"time"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/internal/testing/chores"
	"github.com/commute/commute/objects"
	"github.com/commute/commute/protocol"
)

func TestPoolsOnSeveralNodesHandleEachItemOnceThoughANodeIsLost(t *testing.T) {
	r := newRig(t)
	r.config.Lease, r.config.Network.Timeout = 2*time.Second, 2*time.Second
	r.options = append(r.options, chores.Kinds(), actors.WithLogger(slog.New(slog.DiscardHandler)))
	members := []*member{r.join(), r.join(), r.join()}

	// The node to lose is the one that has the timers.
	r.idAt(members[2], "account")
	r.until("the timers have an owner", func() bool {
		for i, m := range members {
			if m.owns("chore timers", "x") {
				members[0], members[i] = m, members[0]
				return true
			}
		}
		return false
	})
	lost, left := members[0], members[1:]

	var calls atomic.Int64
	var stopped []<-chan error
	for _, m := range members {
		stopped = append(stopped, start(func() error {
			return chores.Consume(r.ctx, m.rt, func() { calls.Add(1) })
		}))
	}
	add := func(n int) {
		for range n {
			r.ok(r.run(left[0].rt, chores.Add))
		}
	}
	add(15)
	r.until("the pools are at work", func() bool { return calls.Load() > 20 })
	r.kill(lost, left...)
	add(10)
	r.until("every item has an outcome", func() bool {
		_, err := chores.Audit(r.ctx, left[1].rt)
		if !errors.Is(err, chores.ErrUnfinished) && !outage(err) {
			r.ok(err)
		}
		return err == nil
	})
	for i, m := range members {
		if len(stopped[i]) > 0 {
			t.Fatal("a pool stopped by itself:", <-stopped[i])
		}
		r.ok(m.rt.Close())
		r.is(<-stopped[i], actors.ErrClosed)
	}
	items, err := chores.Audit(r.ctx, r.alone())
	if r.ok(err); items != 25 {
		t.Errorf("each source had %d items, want 25", items)
	}
}

// A pool that allows one try would give up at one, if it knew nothing of another's.
func TestTriesAreSharedAmongNodes(t *testing.T) {
	r := newRig(t)
	queues, timers := objects.Queues[int]("queue"), objects.Timers[int]("timers")
	r.options = append(r.options, actors.WithKinds(queues, timers), actors.WithLogger(slog.New(slog.DiscardHandler)))
	a, b := r.join(), r.join()
	r.ok(r.run(a.rt, func(tx *actors.Tx) error {
		return errors.Join(queues.Ref("x").Enqueue(tx, 1), jobs.Ref("x").Add(tx, 1), timers.Ref("x").Set(tx, "k", time.Now(), 1))
	}))
	for _, source := range []protocol.Source[int]{queues.Ref("x"), jobs.Ref("x"), timers.Ref("x")} {
		consume := func(m *member, maxTries int, until func(calls int64) bool) {
			ctx, cancel := context.WithCancel(r.ctx)
			defer cancel()
			var calls atomic.Int64
			stopped := start(func() error {
				return actors.Consume(ctx, m.rt, source, func(*actors.Tx, int) error { calls.Add(1); return errors.New("no") },
					actors.MaxTries(maxTries), actors.RetryDelay(time.Millisecond, time.Millisecond))
			})
			r.until("the pool has done its part", func() bool { return until(calls.Load()) })
			cancel()
			r.is(<-stopped, context.Canceled)
		}
		consume(a, math.MaxInt, func(calls int64) bool { return calls >= 10 }) // a few may be interrupted
		var letter actors.DeadLetter[int]
		consume(b, 1, func(int64) bool {
			r.ok(r.run(b.rt, func(tx *actors.Tx) (err error) {
				for letter, err = range actors.DeadLetters(tx, source) {
					break
				}
				return err
			}))
			return letter.ID != ""
		})
		if letter.Tries < 2 {
			t.Errorf("%s: the second node did not count the first's tries: %+v", source.Feed().Kind, letter)
		}
	}
}
