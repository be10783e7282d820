package objects

import (
	"errors"
	"math"

	"github.com/tidwall/btree"

	"github.com/commute/commute/protocol"
)

// Accounts and counters use escrow. By their arguments alone two withdrawals
// conflict, since either may be the one that finds no money. So the monitor tracks
// the lowest and the highest value that the quantity can have, whichever open
// transactions commit, and admits a change only if its result is the same for both.
//
//	The balance is 100. T1 withdraws 60: granted, and the balance is now in [40, 100].
//	T2 asks for 30: it fits even in 40, so it is granted. The range is [10, 100].
//	T3 asks for 50: that depends on T1 and T2, so it waits.
//	T4 asks for 200: it does not fit even in 100, so it is refused at once.
//
// A refusal is an observation, and must stay true until its transaction ends.
// While T4 is open, a deposit that could bring the balance to 200 waits.

// ErrOverflow means that a result would not fit in an int64.
var ErrOverflow = errors.New("commute: overflow")

// quantity is the state of accounts and counters: an int64 with a floor.
type quantity int64

// adjustment is a change of Size, which is not zero. It is unsigned so that it has an
// inverse even when it is the lowest int64.
type adjustment struct {
	_    struct{} `commute:"array"`
	Down bool
	Size uint64
}

// direction indexes what escrow keeps for both ways that a quantity can move.
type direction uint8

const (
	down direction = iota
	up
)

// directions returns the direction of s, and the opposite one.
func (s adjustment) directions() (ahead, back direction) {
	if s.Down {
		return down, up
	}
	return up, down
}

// escrow bounds the quantity over all the ways in which the open transactions
// can end.
type escrow struct {
	width  uint64       // from the floor to the highest int64
	margin [2]uint64    // how far it can move each way, whichever transactions commit
	needs  *[2]multiset // the needs of all the reservations; nil until the first refusal
}

// reservation is one transaction's part in an escrow.
type reservation struct {
	// own is, in each direction, the distance from the transaction's running total
	// to the furthest that total has been. That much is already reserved, so moving
	// within it takes nothing from the margin.
	own [2]uint64
	// needs is the least that each margin must be for the transaction's refusals
	// to stay true.
	needs [2]uint64
}

// quantityOps are the operations of a quantity that stays within floor and the
// highest int64.
type quantityOps struct {
	t      *protocol.Type[quantity]
	change *protocol.Request[quantity, adjustment, bool]
	add    *protocol.Op[quantity, adjustment, bool] // only to be announced
	read   *protocol.Op[quantity, none, int64]
}

func defineQuantity(name string, floor int64) quantityOps {
	t := protocol.NewType[quantity](name)
	position := func(q int64) uint64 { return uint64(q) - uint64(floor) }
	width := position(math.MaxInt64)
	fits := func(q int64, s adjustment) bool { return s.fits(position(q), width) }

	add := protocol.Define(t, "add", func(q *quantity, s adjustment) (done bool) {
		if done = fits(int64(*q), s); done && s.Down {
			*q -= quantity(s.Size)
		} else if done {
			*q += quantity(s.Size)
		}
		return done
	}).Short()
	read := protocol.Define(t, "read", func(q *quantity, _ none) int64 { return int64(*q) }).Short().ReadOnly()

	add.Inverse(func(s adjustment, done bool) protocol.Call {
		if done {
			return add.With(adjustment{Down: !s.Down, Size: s.Size})
		}
		return protocol.Null
	})

	// Additions commute because escrow admits only those whose result is certain.
	protocol.Commute(add, add)
	protocol.Commute(read, read)

	protocol.Deduce(read, read, func(_ none, q int64, _ none) (int64, bool) { return q, true })
	protocol.Deduce(read, add, func(_ none, q int64, s adjustment) (bool, bool) { return false, !fits(q, s) })
	protocol.CommuteUnchanged(add, read)

	data := protocol.Keep(t, func(q *quantity) escrow {
		at := position(int64(*q))
		return escrow{width: width, margin: [2]uint64{down: at, up: width - at}}
	}, (*escrow).end)
	protocol.Track(data, add, (*escrow).reserve)
	data.Stake((*reservation).hasMoved)
	var margin, spare [2]protocol.Gauge
	for d := range margin {
		margin[d] = data.Gauge(func(e *escrow) uint64 { return e.margin[d] })
		spare[d] = data.Gauge(func(e *escrow) uint64 { return e.spare(direction(d), 0) })
	}
	change := protocol.Choose(data, "change", func(e *escrow, r *reservation, s adjustment) protocol.Choice[bool] {
		ahead, back := s.directions()
		more, refusing := r.widening(s), e.refusingMargin(r, s)
		switch {
		case e.margin[back] >= refusing, more <= e.spare(ahead, r.needs[ahead]):
			return protocol.Grant(add, s)
		case more > e.margin[ahead]:
			return protocol.Wait[bool]().Until(margin[ahead], more).Until(margin[back], refusing)
		}
		// It fits, but could make another's refusal false.
		wait := protocol.WaitFor[bool](func(other *reservation) bool {
			if more > e.margin[ahead] { // by now it may not even fit
				return other.hasMoved()
			}
			return other.needs[ahead] > e.margin[ahead]-more
		})
		if r.needs[ahead] > 0 {
			return wait // the gauge counts its own need too
		}
		return wait.Until(spare[ahead], more).Until(margin[back], refusing)
	})
	return quantityOps{t, change, add, read}
}

func (s adjustment) fits(position, width uint64) bool {
	if s.Down {
		return s.Size <= position
	}
	return s.Size <= width-position
}

func (r *reservation) hasMoved() bool { return r.own != [2]uint64{} }

// widening is by how much the reservation must grow to cover s.
func (r *reservation) widening(s adjustment) uint64 {
	ahead, _ := s.directions()
	return s.Size - min(s.Size, r.own[ahead])
}

// refusingMargin is the least margin in the direction opposite to s at which s is
// sure to be refused: the quantity is then too near its bound, whoever commits.
func (e *escrow) refusingMargin(r *reservation, s adjustment) uint64 {
	_, back := s.directions()
	room := e.width - r.own[back]
	return room - min(room, s.Size-1)
}

// spare is the part of a margin that can be reserved without making another
// transaction's refusal false. own is the caller's need, which is not counted.
func (e *escrow) spare(d direction, own uint64) uint64 {
	if e.needs == nil {
		return e.margin[d]
	}
	return e.margin[d] - e.needs[d].highestWithout(own)
}

// reserve records an admitted change: as a refusal to keep true if it does not
// fit, and otherwise by widening the reservation.
func (e *escrow) reserve(r *reservation, s adjustment) {
	ahead, back := s.directions()
	more := r.widening(s)
	if more > e.margin[ahead] {
		e.need(r, back, max(r.needs[back], e.refusingMargin(r, s)))
		return
	}
	e.margin[ahead] -= more
	r.own[ahead] += more - s.Size
	r.own[back] += s.Size
	e.need(r, ahead, r.needs[ahead]-min(r.needs[ahead], more))
}

func (e *escrow) need(r *reservation, d direction, margin uint64) {
	if r.needs[d] == margin {
		return
	}
	if e.needs == nil {
		e.needs = new([2]multiset)
	}
	e.needs[d].add(r.needs[d], -1)
	e.needs[d].add(margin, 1)
	r.needs[d] = margin
}

func (e *escrow) end(r *reservation) {
	for d := down; d <= up; d++ {
		e.margin[d] += r.own[d]
		e.need(r, d, 0)
	}
}

// multiset counts numbers other than zero.
type multiset struct{ copies btree.Map[uint64, int] }

func (m *multiset) add(n uint64, copies int) {
	if had, _ := m.copies.Get(n); n == 0 || had+copies == 0 {
		m.copies.Delete(n)
	} else {
		m.copies.Set(n, had+copies)
	}
}

// highestWithout returns the highest number, not counting one copy of own, or zero.
func (m *multiset) highestWithout(own uint64) uint64 {
	highest, copies, _ := m.copies.Max()
	if highest == own && copies == 1 {
		highest, _, _ = m.copies.GetAt(m.copies.Len() - 2)
	}
	return highest
}
