package objects

import "github.com/tidwall/btree"

// seatSet is a set of seats, as runs, so that a large empty flight is small.
type seatSet struct{ lastByFirst btree.Map[int, int] }

// add inserts the seats first to last, if any. None may be in the set already.
func (s *seatSet) add(first, last int) {
	if first <= last {
		s.lastByFirst.Set(first, last)
	}
}

// remove reports whether seat was in the set.
func (s *seatSet) remove(seat int) bool {
	var first, last int
	s.lastByFirst.Descend(seat, func(from, to int) bool {
		first, last = from, to
		return false
	})
	if last < seat {
		return false
	}
	s.lastByFirst.Delete(first)
	s.add(first, seat-1)
	s.add(seat+1, last)
	return true
}

func (s *seatSet) removeAbove(seat int) {
	for first, last, ok := s.lastByFirst.Max(); ok && last > seat; first, last, ok = s.lastByFirst.Max() {
		s.lastByFirst.Delete(first)
		s.add(first, seat)
	}
}

func (s *seatSet) lowest() (seat int, ok bool) {
	seat, _, ok = s.lastByFirst.Min()
	return seat, ok
}

// seatEscrow is a flight's transient data, from which the monitor chooses a seat
// for Reserve. Each vacant seat is either here or in one transaction's claim.
type seatEscrow struct {
	vacant       seatSet // vacant whichever of the open transactions commit
	seats        int     // the total, including seats that an open transaction added
	mayFreeCount int     // how many claims have mayFree set
}

// seatClaim has the vacant seats that only its transaction can have: those that
// it added or cancelled, and those that its failed children reserved.
type seatClaim struct {
	vacant  seatSet
	mayFree bool // the transaction's commit or reject may free a seat for others
}

func newSeatEscrow(c *flightState) (s seatEscrow) {
	next := 1
	for seat := range c.passengers.Scan {
		s.vacant.add(next, seat-1)
		next = seat + 1
	}
	s.vacant.add(next, c.seats)
	s.seats = c.seats
	return s
}

func (s *seatEscrow) markMayFree(c *seatClaim) {
	if !c.mayFree {
		c.mayFree = true
		s.mayFreeCount++
	}
}

func (s *seatEscrow) reserve(c *seatClaim, b booking) {
	if c.vacant.remove(b.Seat) || s.vacant.remove(b.Seat) {
		s.markMayFree(c)
	}
}

// cancel claims the seat even if it was vacant, since it must then stay so.
func (s *seatEscrow) cancel(c *seatClaim, seat int) {
	if seat <= s.seats {
		s.reserve(c, booking{Seat: seat})
		c.vacant.add(seat, seat)
		s.markMayFree(c)
	}
}

func (s *seatEscrow) grow(c *seatClaim, n int) {
	if n > 0 && n <= maxSeats-s.seats {
		c.vacant.add(s.seats+1, s.seats+n)
		s.seats += n
		s.markMayFree(c)
	}
}

func (s *seatEscrow) shrink(c *seatClaim, n int) {
	s.seats -= n
	c.vacant.removeAbove(s.seats)
}

func (s *seatEscrow) end(c *seatClaim) {
	for first, last := range c.vacant.lastByFirst.Scan {
		s.vacant.add(first, last)
	}
	if c.mayFree {
		s.mayFreeCount--
	}
}
