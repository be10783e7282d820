package objects

import "github.com/tidwall/btree"

// seatSet is a set of seats, as runs, so that a large empty flight is small.
type seatSet struct{ lastByFirst btree.Map[int, int] }

// add takes a run of which no seat is in the set. It may be empty.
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

// seating is what a flight's monitor chooses from. Each vacant seat is either
// here or in one transaction's claim.
type seating struct {
	vacant seatSet // whichever of the open transactions commit
	seats  int     // with those that an open transaction added
	rivals int     // claims with rival set
}

// seatClaim has the vacant seats that only its transaction can have: those that
// it added or cancelled, and those that its failed children reserved.
type seatClaim struct {
	vacant seatSet
	rival  bool // its end may leave a seat for the others
}

func newSeating(c *cabin) (s seating) {
	next := 1
	for seat := range c.passengers.Scan {
		s.vacant.add(next, seat-1)
		next = seat + 1
	}
	s.vacant.add(next, c.seats)
	s.seats = c.seats
	return s
}

func (s *seating) enlist(c *seatClaim) {
	if !c.rival {
		c.rival = true
		s.rivals++
	}
}

func (s *seating) reserve(c *seatClaim, b booking) {
	if c.vacant.remove(b.Seat) || s.vacant.remove(b.Seat) {
		s.enlist(c)
	}
}

// cancel claims the seat even if it was vacant, since it must then stay so.
func (s *seating) cancel(c *seatClaim, seat int) {
	if seat <= s.seats {
		s.reserve(c, booking{Seat: seat})
		c.vacant.add(seat, seat)
		s.enlist(c)
	}
}

func (s *seating) grow(c *seatClaim, n int) {
	if n > 0 && n <= maxSeats-s.seats {
		c.vacant.add(s.seats+1, s.seats+n)
		s.seats += n
		s.enlist(c)
	}
}

func (s *seating) shrink(c *seatClaim, n int) {
	s.seats -= n
	c.vacant.removeAbove(s.seats)
}

func (s *seating) end(c *seatClaim) {
	for first, last := range c.vacant.lastByFirst.Scan {
		s.vacant.add(first, last)
	}
	if c.rival {
		s.rivals--
	}
}
