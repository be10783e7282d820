package objects

import (
	"errors"
	"math"

	"github.com/commute/commute/protocol"
)

// ErrOverflow means that a result would not fit in an int64.
var ErrOverflow = errors.New("commute: overflow")

// quantity is the state of accounts and counters: an int64 with a floor.
type quantity int64

// step is a change of Size, which is not zero. It is unsigned so that it has an
// inverse even when it is the lowest int64.
type step struct {
	_    struct{} `cbor:",toarray"`
	Down bool
	Size uint64
}

// escrow bounds the quantity over all the ways in which the open transactions
// can end. Positions are counted up from the floor.
type escrow struct {
	low, high uint64
	top       uint64 // the position of the highest int64
	refused   map[*reservation]struct{}
}

// reservation is how far one transaction's running total has ever been below and
// above where it is now.
type reservation struct {
	below, above uint64
	// Its refusals stay true while low is at least minLow, and high is at least
	// minRoom under the top.
	minLow, minRoom uint64
}

// quantityOps are the operations of a quantity that stays within floor and the
// highest int64.
type quantityOps struct {
	t      *protocol.Type[quantity]
	change *protocol.Request[quantity, step, bool]
	read   *protocol.Op[quantity, none, int64]
}

func defineQuantity(name string, floor int64) quantityOps {
	t := protocol.NewType[quantity](name)
	position := func(q int64) uint64 { return uint64(q) - uint64(floor) }
	top := position(math.MaxInt64)
	fits := func(q int64, s step) bool { return s.fits(position(q), top) }

	add := protocol.Define(t, "add", func(q *quantity, s step) (done bool) {
		if done = fits(int64(*q), s); done && s.Down {
			*q -= quantity(s.Size)
		} else if done {
			*q += quantity(s.Size)
		}
		return done
	}).Short()
	read := protocol.Define(t, "read", func(q *quantity, _ none) int64 { return int64(*q) }).Short().ReadOnly()

	add.Inverse(func(s step, done bool) protocol.Call {
		if done {
			return add.With(step{Down: !s.Down, Size: s.Size})
		}
		return protocol.Null
	})

	// Additions commute because escrow admits only those whose result is certain.
	protocol.Commute(add, add)
	protocol.Commute(read, read)

	protocol.Deduce(read, read, func(_ none, q int64, _ none) (int64, bool) { return q, true })
	protocol.Deduce(read, add, func(_ none, q int64, s step) (bool, bool) { return false, !fits(q, s) })
	protocol.CommuteOut(add, read, func(_ step, done bool, _ none) bool { return !done })

	data := protocol.Keep(t, func(q *quantity) escrow {
		return escrow{low: position(int64(*q)), high: position(int64(*q)), top: top}
	}, (*escrow).end)
	protocol.Track(data, add, (*escrow).reserve)
	change := protocol.Choose(data, "change", func(e *escrow, r *reservation, s step) protocol.Choice[bool] {
		lowest, highest := e.low+r.below, e.high-r.above
		switch {
		case s.fits(lowest, top) != s.fits(highest, top):
			return protocol.Wait[bool]()
		case s.fits(lowest, top) && e.upsetsAny(r, s):
			return protocol.WaitFor[bool](func(other *reservation) bool { return e.upsets(r, s, other) })
		}
		return protocol.Grant(add, s)
	})
	return quantityOps{t, change, read}
}

func (s step) fits(position, top uint64) bool {
	if s.Down {
		return s.Size <= position
	}
	return s.Size <= top-position
}

// widening is how far beyond its reservation s takes a transaction.
func (r *reservation) widening(s step) uint64 {
	if s.Down {
		return s.Size - min(s.Size, r.below)
	}
	return s.Size - min(s.Size, r.above)
}

// upsets reports whether granting s to r could make a refusal of other's false.
func (e *escrow) upsets(r *reservation, s step, other *reservation) bool {
	if s.Down {
		return other != r && e.low-r.widening(s) < other.minLow
	}
	return other != r && e.top-e.high-r.widening(s) < other.minRoom
}

func (e *escrow) upsetsAny(r *reservation, s step) bool {
	for other := range e.refused {
		if e.upsets(r, s, other) {
			return true
		}
	}
	return false
}

func (e *escrow) reserve(r *reservation, s step) {
	more := r.widening(s)
	switch {
	case !s.fits(e.low+r.below, e.top):
		e.refuse(r, s)
	case s.Down:
		e.low -= more
		r.below, r.above = r.below+more-s.Size, r.above+s.Size
		r.minLow -= min(r.minLow, more)
	default:
		e.high += more
		r.above, r.below = r.above+more-s.Size, r.below+s.Size
		r.minRoom -= min(r.minRoom, more)
	}
}

// refuse notes how far the others may widen the bounds before s could fit.
func (e *escrow) refuse(r *reservation, s step) {
	switch {
	case s.Size > e.top:
		return // it never fits
	case s.Down:
		slack := s.Size - 1 - (e.high - r.above)
		room := e.top - e.high
		r.minRoom = max(r.minRoom, room-min(room, slack))
	default:
		slack := s.Size - 1 - (e.top - e.low - r.below)
		r.minLow = max(r.minLow, e.low-min(e.low, slack))
	}
	if e.refused == nil {
		e.refused = map[*reservation]struct{}{}
	}
	e.refused[r] = struct{}{}
}

func (e *escrow) end(r *reservation) {
	e.low += r.below
	e.high -= r.above
	delete(e.refused, r)
}
