package actors

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/commute/commute/internal/engine/message"
)

// worker is one transaction of a pool, with its attempts.
type worker struct {
	*pool
	feed    feed
	hasSlot bool
	next    chan<- time.Duration // starts the next leader after a pause; nil once it has
	pause   time.Duration
	item    *delivery // that the present attempt has given to the handler

	id         itemID
	state      *itemState // of item, or nil
	commits    int        // state's, when the item was taken
	recounting bool       // the attempt only stores an earlier one's failure
	committed  bool
}

// errPass rolls back a transaction that has nothing to do.
var errPass = errors.New("commute: the consumer leaves this item for later")

var errHandlerExited = errors.New("the handler called runtime.Goexit")

func (w *worker) work(ctx context.Context) {
	err, began := errHandlerExited, false
	defer func() {
		if r := recover(); r != nil { // in a hook, or in the source's Feed
			err = w.panicked(r)
		}
		w.conclude(ctx, err, began)
		w.letGo(nil)
		w.releaseSlot()
		w.stepDown(w.pause)
	}()
	err = w.rt.Run(ctx, func(tx *Tx) error {
		began = true
		w.letGo(nil)
		tx.OnCommit(func() { w.committed = true })
		attempt := w.attempt
		if w.source.ordered {
			attempt = w.attemptInOrder
		}
		if err := attempt(tx); err != nil {
			return err
		}
		// Left to the commit, the failure of the handler's deferred operations would be no try.
		err := w.rt.coordinator.RunDeferred(tx)
		return counted(err, err)
	})
}

func (w *worker) conclude(ctx context.Context, err error, began bool) {
	switch {
	case w.committed, ctx.Err() != nil, errors.Is(err, errPass):
	case !began, journalLost(err), errors.Is(err, ErrClosed) && !errors.Is(err, errHandlerFailed):
		w.stop(err)
	case errors.Is(err, message.ErrUnreachable), errors.Is(err, message.ErrNoArbiter): // a long interruption
		w.pause = troublePause
	case w.item != nil && (errors.Is(err, errHandlerFailed) || errors.Is(err, errHandlerExited) || errors.Is(err, ErrWaitLimit) || errors.Is(err, ErrTooLarge)):
		if w.recounting {
			w.rest(err)
		}
		w.letGo(err)
	case w.item == nil && unreadable(err):
		w.stop(err)
	case errors.Is(err, ErrWaitLimit): // behind another worker of a queue
	default:
		w.rest(err)
	}
}

// hold notes that the worker has an item, and returns its aborted try, if any.
func (w *worker) hold(d delivery) (aborted error) {
	w.item, w.id = &d, itemID{d.key, string(d.raw)}
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.state = w.items[w.id]; w.state == nil {
		w.state = new(itemState)
		w.items[w.id] = w.state
	}
	w.state.workers++
	aborted, w.state.aborted = w.state.aborted, nil
	w.commits, w.recounting = w.state.commits, aborted != nil
	return aborted
}

// letGo ends hold. An abort frees the item before its worker hears of it, so another
// may have committed it already. The failure would then fall on a later, equal item.
func (w *worker) letGo(aborted error) {
	s := w.state
	if w.item, w.state = nil, nil; s == nil {
		return
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.committed {
		s.commits, s.aborted = s.commits+1, nil
	} else if aborted != nil && s.commits == w.commits {
		s.aborted = aborted
	}
	if s.workers--; s.workers == 0 && s.aborted == nil {
		delete(w.items, w.id)
	}
}

func (w *worker) releaseSlot() {
	if w.hasSlot {
		w.hasSlot = false
		<-w.slots
	}
}

func (w *worker) stepDown(pause time.Duration) {
	if w.next != nil {
		w.next <- pause
		w.next = nil
	}
}

// take returns with an item and a slot, or else with an error.
func (w *worker) take(tx *Tx) (d delivery, err error) {
	var ok bool
	if w.hasSlot {
		d, ok, err = w.feed.take(tx, false)
	}
	if !ok && err == nil {
		if w.releaseSlot(); w.next == nil { // another is the leader by now
			return d, errPass
		}
		if d, _, err = w.feed.take(tx, true); err == nil {
			select {
			case w.slots <- struct{}{}:
				w.hasSlot = true
			default:
				err = errPass
			}
		}
	}
	// An error that leaves the transaction open is about the source itself.
	if err != nil && !errors.Is(err, errPass) && tx.Nested(func(*Tx) error { return nil }) == nil {
		w.stop(err)
	}
	return d, err
}

func (w *worker) attempt(tx *Tx) error {
	d, err := w.take(tx)
	if err != nil {
		return err
	}
	cause := w.try(tx, d)
	if cause == nil {
		return nil
	}
	if w.feed.object != w.source.object { // it came from the retries
		_, d.key, _ = strings.Cut(d.key, retryKeySeparator)
	}
	if d.tries++; d.tries < w.maxTries {
		return counted(cause, w.source.postpone(tx, d, w.nextTry(d)))
	}
	return counted(cause, w.giveUp(tx, d, cause))
}

// attemptInOrder leaves an item that has failed at the front, by undoing its removal.
func (w *worker) attemptInOrder(tx *Tx) error {
	var d delivery
	var cause error
	failures, stays := w.source.failures, false
	err := tx.Nested(func(tx *Tx) (err error) {
		if d, err = w.take(tx); err != nil {
			return err
		}
		head, noted, err := failures.Get(tx, headKey)
		if err != nil {
			return err
		}
		if noted && bytes.Equal(head.Raw, d.raw) {
			if d.tries, w.pause = head.Tries, time.Until(head.At); w.pause > 0 {
				return errPass
			}
		}
		if cause = w.try(tx, d); cause != nil {
			if d.tries++; d.tries < w.maxTries {
				stays = true
				return errPass
			}
			err = w.giveUp(tx, d, cause)
		}
		if noted && err == nil {
			_, err = failures.Delete(tx, headKey)
		}
		return err
	})
	if stays {
		err = failures.Put(tx, headKey, failure{Raw: d.raw, Tries: d.tries, Cause: textOf(cause), At: w.nextTry(d)})
	}
	return counted(cause, err)
}

var errHandlerFailed = errors.New("commute: the handler failed, and its transaction with it")

// counted is the result of an attempt whose handler failed for cause, or did not if that
// is nil. err is that of storing the failure.
func counted(cause, err error) error {
	if cause == nil || err == nil {
		return err
	}
	return fmt.Errorf("%w: %w", errHandlerFailed, err)
}

// try runs the handler as a child transaction, and returns why it failed.
func (w *worker) try(tx *Tx, d delivery) (cause error) {
	w.stepDown(0)
	if cause = w.hold(d); cause != nil {
		return cause
	}
	defer func() {
		if r := recover(); r != nil {
			cause = w.panicked(r)
		}
	}()
	return tx.Nested(func(tx *Tx) error { return w.handle(tx, d.raw) })
}

func (w *worker) panicked(value any) error {
	w.rt.settings.Logger.Error("commute: a consumer's handler panicked", "source", w.source.object, "panic", value, "stack", string(debug.Stack()))
	return fmt.Errorf("the handler panicked: %v", value)
}

func (w *worker) nextTry(d delivery) time.Time {
	delay := w.firstDelay
	for i := 1; i < d.tries && delay < w.longestDelay; i++ {
		delay += min(delay, w.longestDelay-delay)
	}
	return time.Now().Add(delay)
}

func (w *worker) giveUp(tx *Tx, d delivery, cause error) error {
	id, err := uuid.NewV7() // which sorts by time
	if err != nil {
		return err
	}
	tx.OnCommit(func() {
		w.rt.settings.Logger.Warn("commute: an item became a dead letter", "source", w.source.object, "id", id, "error", cause)
	})
	return w.source.failures.Put(tx, id.String(), failure{d.key, d.raw, d.tries, textOf(cause), time.Now()})
}

// textOf survives an Error method that panics, as that of a nil pointer does.
func textOf(cause error) string { return fmt.Sprint(cause) }
