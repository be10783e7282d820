package actors_test

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/objects"
	"github.com/commute/commute/protocol"
)

var (
	fifoKind, poolKind, timerKind = objects.Queues[string]("line"), objects.WorkQueues[string]("pool"), objects.Timers[string]("timers")
	fifo, workPool, timers        = fifoKind.Ref("x"), poolKind.Ref("x"), timerKind.Ref("x")
	sourceKinds                   = actors.WithKinds(fifoKind, poolKind, timerKind)
)

// consumers is a rig with a source, and a log of the handler's calls.
type consumers struct {
	*rig
	store  journal.Store
	source protocol.Source[string]
	add    func(*actors.Tx, string) error
	began  time.Time

	mu    sync.Mutex
	calls []string
}

func eachSource(t *testing.T, test func(*consumers)) {
	for name, c := range map[string]*consumers{
		"queue":      {source: fifo, add: func(tx *actors.Tx, item string) error { return fifo.Enqueue(tx, item) }},
		"work queue": {source: workPool, add: func(tx *actors.Tx, item string) error { return workPool.Add(tx, item) }},
		"timers":     {source: timers, add: func(tx *actors.Tx, item string) error { return timers.Set(tx, item, time.Now(), item) }},
	} {
		t.Run(name, func(t *testing.T) {
			bothWays(t, func(r *rig) {
				c.rig, c.store, c.began, c.calls = r, journal.Memory(), time.Now(), nil
				r.open(c.store, sourceKinds)
				test(c)
			})
		})
	}
}

func (c *consumers) ordered() bool { return c.source.Feed().Ordered }

func (c *consumers) give(items ...string) {
	c.Helper()
	for _, item := range items {
		c.ok(c.run(func(tx *actors.Tx) error { return c.add(tx, item) }))
		synctest.Wait()
	}
}

// consume starts a pool whose handler pays alice, and then calls handle.
func (c *consumers) consume(handle func(*actors.Tx, string) error, options ...actors.ConsumeOption) (stop func() error) {
	ctx, cancel := context.WithCancel(c.Context())
	p := c.start(func() error {
		return actors.Consume(ctx, c.rt, c.source, func(tx *actors.Tx, item string) error {
			c.mu.Lock()
			c.calls = append(c.calls, fmt.Sprint(item, "@", time.Since(c.began)))
			c.mu.Unlock()
			if err := alice.Deposit(tx, 1); err != nil {
				return err
			}
			return handle(tx, item)
		}, options...)
	})
	synctest.Wait()
	return func() error { cancel(); return <-p.done }
}

func (c *consumers) called(want string) {
	c.Helper()
	synctest.Wait()
	c.mu.Lock()
	defer c.mu.Unlock()
	same(c.rig, "calls", strings.Join(c.calls, " "), want)
	c.calls = nil
}

func (c *consumers) callCount() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.calls)
}

func (c *consumers) deadLetters() (letters []actors.DeadLetter[string]) {
	c.Helper()
	c.ok(c.rt.View(c.Context(), func(tx *actors.Tx) error {
		for letter, err := range actors.DeadLetters(tx, c.source) {
			c.ok(err)
			letters = append(letters, letter)
		}
		return nil
	}))
	return letters
}

func accept(*actors.Tx, string) error { return nil }

func failBad(_ *actors.Tx, item string) error {
	if item == "bad" {
		return errOwn
	}
	return nil
}

func TestAFailingItemIsTriedLaterAndThenBecomesADeadLetter(t *testing.T) {
	eachSource(t, func(c *consumers) {
		options := []actors.ConsumeOption{actors.MaxTries(4), actors.RetryDelay(time.Second, 3*time.Second)}
		stop := c.consume(failBad, options...)
		c.give("bad", "good")
		time.Sleep(2 * time.Second)
		c.is(stop(), context.Canceled)

		// The tries outlast a restart, and two pools share them.
		c.open(c.store, sourceKinds)
		c.consume(failBad, options...)
		stop = c.consume(failBad, options...)
		time.Sleep(time.Hour)
		if c.ordered() {
			c.called("bad@0s bad@1s bad@3s bad@6s good@6s")
		} else {
			c.called("bad@0s good@0s bad@1s bad@3s bad@6s")
		}
		c.hasBalance(alice, 1)
		c.open(c.store, sourceKinds)
		synctest.Wait()
		c.is(stop(), actors.ErrClosed)

		letters := c.deadLetters()
		same(c.rig, "dead letters", len(letters), 1)
		letter := letters[0]
		same(c.rig, "the letter", fmt.Sprint(letter.Item, letter.Tries, letter.Cause, letter.At.Sub(c.began)), fmt.Sprint("bad", 4, errOwn.Error(), 6*time.Second))
		c.consume(accept)
		for _, want := range []bool{true, false} {
			found, err := actors.Result(c.Context(), c.rt, func(tx *actors.Tx) (bool, error) { return actors.ReplayDeadLetter(tx, c.source, letter.ID) })
			c.ok(err)
			same(c.rig, "found", found, want)
		}
		c.called("bad@1h0m2s")
		same(c.rig, "dead letters", len(c.deadLetters()), 0)
	})
}

func TestEveryWayThatAHandlerCanFailIsATry(t *testing.T) {
	eachSource(t, func(c *consumers) {
		holder := c.begin()
		c.ok(bob.Deposit(holder, 1))
		c.consume(func(tx *actors.Tx, item string) error {
			switch item {
			case "exits":
				runtime.Goexit()
			case "waits":
				return errOf(bob.Balance(tx))
			}
			panic(item)
		}, actors.MaxTries(2))
		c.give("panics", "exits", "waits")
		time.Sleep(time.Hour)
		var causes []string
		for _, letter := range c.deadLetters() {
			c.says(errors.New(letter.Cause), map[string]string{"panics": "panicked: panics", "exits": "Goexit", "waits": "wait limit"}[letter.Item])
			causes = append(causes, letter.Item)
			c.ok(c.run(func(tx *actors.Tx) error { return errOf(actors.DiscardDeadLetter(tx, c.source, letter.ID)) }))
		}
		same(c.rig, "dead letters, calls, and letters left", fmt.Sprint(len(causes), c.callCount(), len(c.deadLetters())), "3 6 0")
		c.hasBalance(alice, 0)
	})
}

func TestADeadlockOrAStopIsNotATry(t *testing.T) {
	eachSource(t, func(c *consumers) {
		older := c.begin()
		c.ok(bob.Deposit(older, 1))
		read := func(tx *actors.Tx, _ string) error { return errOf(bob.Balance(tx)) }
		stop := c.consume(read, actors.MaxTries(1))
		c.give("a")
		c.is(stop(), context.Canceled)
		c.consume(read, actors.MaxTries(1))
		c.ok(errors.Join(errOf(alice.Balance(older)), older.Commit()))
		time.Sleep(time.Second)
		same(c.rig, "calls and dead letters", fmt.Sprint(c.callCount(), len(c.deadLetters())), "3 0")
		c.hasBalance(alice, 1)
	})
}

func TestWorkersRunAtOnceAndNoMore(t *testing.T) {
	eachSource(t, func(c *consumers) {
		c.give("a", "b", "c", "d")
		c.consume(func(*actors.Tx, string) error { time.Sleep(time.Second); return nil }, actors.Workers(3))
		time.Sleep(time.Minute)
		c.mu.Lock()
		slices.Sort(c.calls)
		c.mu.Unlock()
		if c.ordered() {
			c.called("a@0s b@1s c@2s d@3s")
		} else {
			c.called("a@0s b@0s c@0s d@1s")
		}
	})
}

func TestAnIdlePoolHasNoWorkers(t *testing.T) {
	eachSource(t, func(c *consumers) {
		before := runtime.NumGoroutine()
		c.consume(accept, actors.Workers(1000))
		time.Sleep(time.Hour)
		c.give("a")
		c.called("a@1h0m0s")
		if n := runtime.NumGoroutine() - before; n > 10 {
			c.Errorf("it has %d goroutines", n)
		}
	})
}

func TestOneWorkerServesNewItemsAndRetriesThatComeWhileItIsBusy(t *testing.T) {
	eachSource(t, func(c *consumers) {
		failed := false
		c.consume(func(tx *actors.Tx, item string) error {
			if !failed {
				failed = true
				return errOwn
			}
			time.Sleep(time.Second)
			// This would wait for a leader that kept an item while it had no worker.
			return errors.Join(errOf(workPool.Len(tx)), errOf(timers.Cancel(tx, "none")))
		})
		c.give("a")
		time.Sleep(time.Second / 2)
		c.give("b")
		time.Sleep(5 * time.Second)
		c.called("a@0s a@100ms b@1.1s")
	})
}

func TestATimerThatHasFailedCanStillBeCancelled(t *testing.T) {
	bothWays(t, func(r *rig) {
		c := &consumers{rig: r, source: timers, began: time.Now()}
		r.open(journal.Memory(), sourceKinds)
		c.consume(failBad)
		r.ok(r.run(func(tx *actors.Tx) error { return timers.Set(tx, "k", time.Now().Add(time.Hour), "bad") }))
		time.Sleep(time.Hour + time.Millisecond)
		found, err := actors.Result(r.Context(), r.rt, func(tx *actors.Tx) (bool, error) { return timers.Cancel(tx, "k") })
		r.ok(err)
		same(r, "found", found, true)
		time.Sleep(time.Hour)
		c.called("bad@1h0m0s")
	})
}

func TestAnItemThatCannotBeReadBecomesADeadLetter(t *testing.T) {
	bothWays(t, func(r *rig) {
		store, numbers := journal.Memory(), objects.WorkQueues[int]("pool")
		r.open(store, sourceKinds)
		r.ok(r.run(func(tx *actors.Tx) error { return workPool.Add(tx, "text") }))
		r.open(store, actors.WithKinds(numbers))
		r.waits(func() error {
			return actors.Consume(r.Context(), r.rt, numbers.Ref("x"), func(*actors.Tx, int) error { return nil })
		})
		time.Sleep(time.Hour)
		tx, _ := r.view()
		var raw []byte
		for letter, err := range actors.DeadLetters(tx, numbers.Ref("x")) {
			if bad, ok := errors.AsType[*objects.ValueError](err); ok && letter.Tries == 10 {
				raw = bad.Raw
			}
		}
		item, err := protocol.Decode[string](raw)
		r.ok(err)
		same(r, "the item", item, "text")
	})
}

func TestConsumeRefusesBadInput(t *testing.T) {
	bothWays(t, func(r *rig) {
		consume := func(source protocol.Source[string], options ...actors.ConsumeOption) error {
			return actors.Consume(r.Context(), r.rt, source, accept, options...)
		}
		r.says(consume(workPool), "was not given to Open")
		r.open(journal.Memory(), sourceKinds)
		r.says(consume(fifoKind.Ref("")), "empty")
		r.says(consume(objects.WorkQueue[string]{}), "no kind")
		r.says(consume(nil), "nil")
		r.says(consume(fifo, actors.Workers(0)), "at least one")
		r.says(consume(fifo, actors.RetryDelay(time.Hour, time.Second)), "first <= longest")
		p := r.waits(func() error { return consume(timers) })
		r.ok(r.rt.Close())
		r.is(p.result(), actors.ErrClosed)
		r.is(consume(timers), actors.ErrClosed)
	})
}

type pointerError struct{ text string }

func (e *pointerError) Error() string { return e.text }

func TestAnErrorThatCannotGiveItsTextIsATry(t *testing.T) {
	eachSource(t, func(c *consumers) {
		c.consume(func(*actors.Tx, string) error { return (*pointerError)(nil) }, actors.MaxTries(2))
		c.give("bad")
		time.Sleep(time.Minute)
		same(c.rig, "calls and dead letters", fmt.Sprint(c.callCount(), len(c.deadLetters())), "2 1")
	})
}

// keyedSource gives all its items one key, and leaves their retries to the runtime.
type keyedSource struct{ protocol.Source[string] }

func (s keyedSource) Feed() protocol.Feed[string] {
	f := s.Source.Feed()
	take := f.Take
	f.Take = func(tx protocol.Tx, wait bool) (protocol.Delivery[string], bool, error) {
		d, ok, err := take(tx, wait)
		d.Key = "one key"
		return d, ok, err
	}
	return f
}

func TestItemsThatShareAKeyKeepItAndAreAllTriedAgain(t *testing.T) {
	bothWays(t, func(r *rig) {
		c := &consumers{rig: r, source: keyedSource{workPool}, add: func(tx *actors.Tx, item string) error { return workPool.Add(tx, item) }}
		r.open(journal.Memory(), sourceKinds)
		c.consume(func(*actors.Tx, string) error { return errOwn }, actors.MaxTries(3))
		c.give("a", "b")
		time.Sleep(time.Minute)
		var got []string
		for _, letter := range c.deadLetters() {
			got = append(got, fmt.Sprint(letter.Item, " ", letter.Key, " ", letter.Tries))
		}
		slices.Sort(got)
		same(r, "dead letters", strings.Join(got, ", "), "a one key 3, b one key 3")
	})
}
