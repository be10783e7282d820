package objects

import (
	"iter"
	"math"

	"github.com/commute/commute/protocol"
)

// A loop's batches start small, so that one which stops early protects little,
// and grow by a factor up to a bound.
const (
	firstScanItems = 8
	scanGrowth     = 4
	maxScanItems   = 512
)

// fetch reads the next batch of a range, or as much of it as needs no wait. If even the
// first item does, it waits for the whole batch, and not once for each item. contended says that
// some batch of this loop has met a write, after which the whole range is not tried again.
func (ops scanOps[S, T]) fetch(tx protocol.Tx, ref protocol.Ref[S], s scanRange[T], contended *bool) (b scanBatch[T], err error) {
	var ok bool
	if !*contended {
		if b, ok, err = ops.scan.Try(tx, ref, s); ok || err != nil {
			return b, err
		}
		*contended = true
	}
	for part, shrinks := s, s.Limit > 1; shrinks; part.Limit = max(1, part.Limit/scanGrowth) {
		if b, ok, err = ops.seek.Try(tx, ref, part); ok || err != nil {
			return b, err
		}
		shrinks = part.Limit > 1
	}
	return ops.seek.Do(tx, ref, s)
}

// loop is the iterator over a range. Its Limit, if not zero, is for the whole loop.
// When the loop's body changes the object, the rest of the batch is dropped and
// fetched afresh.
func (ops scanOps[S, T]) loop(tx protocol.Tx, ref protocol.Ref[S], whole scanRange[T]) iter.Seq2[T, error] {
	return endingInError(func(yield func(T, error) bool) error {
		rest, size, left, contended := whole, firstScanItems, math.MaxInt, false
		if whole.Limit > 0 {
			size, left = min(whole.Limit, maxScanItems), whole.Limit
		}
		changes, err := ref.Changes(tx)
		for more := true; more && left > 0 && err == nil; {
			var b scanBatch[T]
			rest.Limit = min(size, left)
			b, err = ops.fetch(tx, ref, rest, &contended)
			more, size = b.Full, min(max(size, scanGrowth*len(b.Items)), maxScanItems)
			for _, x := range b.Items {
				if !yield(x, nil) {
					return nil
				}
				rest, left = rest.past(x.keyOnly()), left-1
				before := changes
				if changes, err = ref.Changes(tx); err != nil || changes != before {
					more, size = true, firstScanItems
					break
				}
			}
		}
		return err
	})
}

// endingInError makes an iterator that yields run's error last, if there is one.
func endingInError[E any](run func(yield func(E, error) bool) error) iter.Seq2[E, error] {
	return func(yield func(E, error) bool) {
		if err := run(yield); err != nil {
			yield(*new(E), err)
		}
	}
}

// failing is the loop that only yields err, if that is not nil.
func failing[E any](err error) iter.Seq2[E, error] {
	return endingInError(func(func(E, error) bool) error { return err })
}

// opening turns stored items into the user's. An error of open ends the loop, unless keepGoing.
func opening[T, E any](items iter.Seq2[T, error], open func(T) (E, error), keepGoing bool) iter.Seq2[E, error] {
	return func(yield func(E, error) bool) {
		items(func(x T, err error) bool {
			if err != nil {
				return yield(*new(E), err)
			}
			e, err := open(x)
			return yield(e, err) && (err == nil || keepGoing)
		})
	}
}
