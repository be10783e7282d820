package actors

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/commute/commute/protocol"
)

// Consume runs a pool of workers that call handle for each item of a source: a reference
// to a queue, a work queue or timers. It blocks until ctx ends or the runtime closes,
// waits for its workers, and returns ctx's error or [ErrClosed]. It returns early only
// for what cannot pass, such as a kind that Open was not given, or a damaged journal.
//
// Taking an item and the handler's changes are one transaction, so each item's handler
// commits once, however many pools and nodes share the source. What it does outside the
// runtime may happen more than once.
//
// If handle returns an error or panics, its changes are undone, and the item is tried
// again after a delay that doubles. That occupies no worker, and holds up other items
// only in a queue, whose order is promised. After [MaxTries] the item becomes a
// [DeadLetter]. A deadlock, an interruption or a stop is not a try.
func Consume[T any](ctx context.Context, rt *Runtime, source protocol.Source[T], handle func(*Tx, T) error, options ...ConsumeOption) error {
	if ctx == nil || rt == nil || handle == nil {
		return errors.New("commute: Consume needs a context, a runtime and a function, and one is nil")
	}
	f, err := feedOf(source)
	if err != nil {
		return err
	}
	p := &pool{rt: rt, source: f, workers: 1, maxTries: 10, firstDelay: 100 * time.Millisecond, longestDelay: time.Minute}
	for _, option := range options {
		if option.apply == nil {
			return errors.New("commute: Consume was given a zero option")
		}
		if err := option.apply(p); err != nil {
			return err
		}
	}
	p.handle = func(tx *Tx, raw []byte) error {
		item, err := decodeItem[T](f, raw)
		if err != nil {
			return err
		}
		return handle(tx, item)
	}
	return p.run(ctx)
}

// ConsumeOption is a setting for [Consume].
type ConsumeOption struct{ apply func(*pool) error }

// Workers sets how many handlers run at once. The default is one. Those of a queue
// take turns anyway.
func Workers(n int) ConsumeOption {
	return ConsumeOption{func(p *pool) error {
		if p.workers = n; n < 1 {
			return fmt.Errorf("commute: Workers was given %d, and needs at least one", n)
		}
		return nil
	}}
}

// MaxTries sets how often an item may fail, in all pools together, before it becomes a
// [DeadLetter]. The default is 10.
func MaxTries(n int) ConsumeOption {
	return ConsumeOption{func(p *pool) error {
		if p.maxTries = n; n < 1 {
			return fmt.Errorf("commute: MaxTries was given %d, and needs at least one", n)
		}
		return nil
	}}
}

// RetryDelay sets the delay after an item's first failure, and the longest that doubling
// can make it. The defaults are 100 ms and a minute.
func RetryDelay(first, longest time.Duration) ConsumeOption {
	return ConsumeOption{func(p *pool) error {
		if p.firstDelay, p.longestDelay = first, longest; first <= 0 || longest < first {
			return fmt.Errorf("commute: RetryDelay was given %v and %v, and needs 0 < first <= longest", first, longest)
		}
		return nil
	}}
}
