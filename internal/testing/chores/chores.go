// Package chores is a workload for tests of consumers. A queue, a work queue and timers
// get the same numbered items, and an audit finds what became of each.
package chores

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/objects"
	"github.com/commute/commute/protocol"
)

// maxTries is how often an item fails before it is a dead letter.
const maxTries = 3

var (
	queues, workQueues, timers = objects.Queues[int]("chore queue"), objects.WorkQueues[int]("chore pool"), objects.Timers[int]("chore timers")
	counters, lists            = objects.Counters("chore count"), objects.Queues[int]("chores done")

	sources = []protocol.Source[int]{queues.Ref("x"), workQueues.Ref("x"), timers.Ref("x")}
	added   = counters.Ref("added")
)

// done has an item for each commit of a source's handler.
func done(source int) objects.Queue[int] { return lists.Ref(fmt.Sprint(source)) }

// Kinds is the option that a runtime needs.
func Kinds() actors.Option { return actors.WithKinds(queues, workQueues, timers, counters, lists) }

// hopeless reports whether an item's handler always fails.
func hopeless(item int) bool { return item%5 == 0 }

// Add gives each source the next item, counting from 1.
func Add(tx *actors.Tx) error {
	n, err := added.Next(tx)
	if err != nil {
		return err
	}
	item := int(n)
	return errors.Join(queues.Ref("x").Enqueue(tx, item), workQueues.Ref("x").Add(tx, item),
		timers.Ref("x").Set(tx, fmt.Sprint(item), time.Now().Add(time.Duration(item%4)*time.Millisecond), item))
}

// Consume runs a pool for each source, until one returns. Each handler begins with called.
// A third of the items fail the first time that a pool has them.
func Consume(ctx context.Context, rt *actors.Runtime, called func()) error {
	group, ctx := errgroup.WithContext(ctx)
	for i, source := range sources {
		var met sync.Map
		group.Go(func() error {
			return actors.Consume(ctx, rt, source, func(tx *actors.Tx, item int) error {
				called()
				_, again := met.LoadOrStore(item, true)
				switch err := done(i).Enqueue(tx, item); {
				case err != nil:
					return err
				case item%10 == 0:
					panic("on purpose")
				case hopeless(item), flaky(item) && !again:
					return errors.New("on purpose")
				}
				return nil
			}, actors.Workers(3), actors.MaxTries(maxTries), actors.RetryDelay(time.Millisecond, 4*time.Millisecond))
		})
	}
	return group.Wait()
}

func flaky(item int) bool { return item%3 == 0 }

// ErrUnfinished means that an item has no outcome, at least not yet.
var ErrUnfinished = errors.New("an item is neither handled nor a dead letter")

// Audit checks that each item has been handled once or is a dead letter once, and that
// the queue's were handled in order. It returns how many each source has had.
func Audit(ctx context.Context, rt *actors.Runtime) (items int, err error) {
	err = rt.View(ctx, func(tx *actors.Tx) error {
		n, err := added.Value(tx)
		items = int(n)
		for i := 0; i < len(sources) && err == nil; i++ {
			if err = audit(tx, i, items); err != nil {
				err = fmt.Errorf("%s: %w", sources[i].Feed().Kind, err)
			}
		}
		return err
	})
	return items, err
}

func audit(tx *actors.Tx, source, items int) error {
	outcomes, last := map[int]int{}, 0
	for item, err := range done(source).All(tx) {
		switch outcomes[item]++; {
		case err != nil:
			return err
		case hopeless(item):
			return fmt.Errorf("the handler of item %d failed, and left a trace", item)
		case sources[source].Feed().Ordered && item < last:
			return fmt.Errorf("item %d was handled after %d", item, last)
		}
		last = item
	}
	for letter, err := range actors.DeadLetters(tx, sources[source]) {
		if outcomes[letter.Item]++; err != nil {
			return err
		}
		if letter.Tries != maxTries || !hopeless(letter.Item) && !flaky(letter.Item) {
			return fmt.Errorf("a wrong dead letter: %+v", letter)
		}
	}
	for item, n := range outcomes {
		if n > 1 || item < 1 || item > items {
			return fmt.Errorf("item %d of %d has %d outcomes", item, items, n)
		}
	}
	if len(outcomes) < items {
		return ErrUnfinished
	}
	return nil
}
