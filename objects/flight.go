package objects

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"sync"

	"github.com/tidwall/btree"

	"github.com/commute/commute/protocol"
)

// The refusals of a flight.
var (
	// ErrSoldOut means that a flight has no vacant seat.
	ErrSoldOut = errors.New("commute: sold out")
	// ErrSeatTaken means that the chosen seat has a passenger.
	ErrSeatTaken = errors.New("commute: the seat is taken")
	// ErrNoSeat means that the flight has no seat of that number.
	ErrNoSeat = errors.New("commute: no such seat")
)

// maxSeats fits an int on every platform, with room to count past it.
const maxSeats = 1_000_000_000

// Booking is one line of a passenger list.
type Booking struct {
	Seat      int
	Passenger string
}

// booking is a Booking as it is stored.
type booking struct {
	_         struct{} `commute:"array"`
	Seat      int
	Passenger string
}

// The results of a reservation that is refused. One that is made gives its seat.
const (
	seatTaken   = 0
	seatMissing = -1
)

// cancellation has no passenger if the seat was vacant.
type cancellation struct {
	Passenger string
	Exists    bool
}

// flightState is a flight, whose seats are numbered from 1. mu is held for one tree
// operation at most: a passenger list reads a snapshot.
type flightState struct {
	mu         sync.Mutex
	seats      int
	passengers btree.Map[int, string]
}

// grow returns the new number of seats, or -1 if that would be too many.
func (c *flightState) grow(n int) (seats int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if n > maxSeats-c.seats {
		return -1
	}
	c.seats += n
	return c.seats
}

func (c *flightState) shrink(n int) int { return c.grow(-n) }

func (c *flightState) reserve(b booking) (seat int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if b.Seat > c.seats {
		return seatMissing
	}
	if _, taken := c.passengers.Get(b.Seat); taken {
		return seatTaken
	}
	c.passengers.Set(b.Seat, b.Passenger)
	return b.Seat
}

func (c *flightState) cancel(seat int) cancellation {
	c.mu.Lock()
	defer c.mu.Unlock()
	passenger, _ := c.passengers.Delete(seat)
	return cancellation{passenger, seat <= c.seats}
}

func (c *flightState) left(none) int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.seats - c.passengers.Len()
}

func (c *flightState) snapshot() (seats int, passengers *btree.Map[int, string]) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.seats, c.passengers.Copy()
}

func (c *flightState) list(none) (list []Booking) {
	_, passengers := c.snapshot()
	for seat, passenger := range passengers.Scan {
		list = append(list, Booking{seat, passenger})
	}
	return list
}

// parts gives the number of seats, as a booking with no passenger, and then the
// bookings.
func (c *flightState) parts() iter.Seq[booking] {
	seats, passengers := c.snapshot()
	return func(yield func(booking) bool) {
		if seats > 0 && yield(booking{Seat: seats}) {
			passengers.Scan(func(seat int, passenger string) bool { return yield(booking{Seat: seat, Passenger: passenger}) })
		}
	}
}

func (c *flightState) addPart(b booking) {
	if b.Passenger == "" {
		c.seats = b.Seat
	} else {
		c.passengers.Load(b.Seat, b.Passenger)
	}
}

type flightOps struct {
	t       *protocol.Type[flightState]
	grow    *protocol.Op[flightState, int, int]
	reserve *protocol.Op[flightState, booking, int]
	anySeat *protocol.Request[flightState, string, int]
	cancel  *protocol.Op[flightState, int, cancellation]
	left    *protocol.Op[flightState, none, int]
	list    *protocol.Op[flightState, none, []Booking]
}

func defineFlight() flightOps {
	t := protocol.NewType[flightState]("flight")
	t.Concurrent()
	protocol.Store(t, (*flightState).parts, (*flightState).addPart)

	grow := protocol.Define(t, "grow", (*flightState).grow).Short()
	shrink := protocol.Define(t, "shrink", (*flightState).shrink).Short().InverseOnly()
	reserve := protocol.Define(t, "reserve", (*flightState).reserve).Short()
	cancel := protocol.Define(t, "cancel", (*flightState).cancel).Short()
	left := protocol.Define(t, "left", (*flightState).left).Short().ReadOnly()
	list := protocol.Define(t, "list", (*flightState).list).ReadOnly().Trim(func([]Booking) []Booking { return nil })

	grew := func(n, seats int) bool { return n > 0 && seats > 0 }
	grow.Inverse(func(n, seats int) protocol.Call { return unless(!grew(n, seats), shrink.With(n)) })
	reserve.Inverse(func(b booking, seat int) protocol.Call { return unless(seat != b.Seat, cancel.With(seat)) })
	cancel.Inverse(func(seat int, c cancellation) protocol.Call {
		return unless(c.Passenger == "", reserve.With(booking{Seat: seat, Passenger: c.Passenger}))
	})

	protocol.Key(reserve, func(b booking) int { return b.Seat })
	protocol.Key(cancel, func(seat int) int { return seat })
	protocol.Commute(left, left)
	protocol.Commute(left, list)
	protocol.Commute(list, list)
	protocol.Commute(list, grow)

	// Two operations on the same seat. Two cancellations of a vacant seat conflict,
	// because the first moves the seat into its own transaction's claim.
	protocol.Deduce(reserve, reserve, func(b booking, seat int, _ booking) (int, bool) { return seat, seat != b.Seat })
	protocol.Deduce(reserve, cancel, func(_ booking, seat, _ int) (cancellation, bool) { return cancellation{}, seat == seatMissing })
	protocol.Deduce(cancel, reserve, func(_ int, c cancellation, _ booking) (int, bool) { return seatMissing, !c.Exists })
	protocol.Deduce(cancel, cancel, func(_ int, c cancellation, _ int) (cancellation, bool) { return c, !c.Exists })

	// New seats concern only the operations on those seats.
	spares := func(n, seats, seat int) bool { return !grew(n, seats) || seat <= seats-n || seat > seats }
	protocol.CommuteOut(grow, reserve, func(n, seats int, b booking) bool { return spares(n, seats, b.Seat) })
	protocol.CommuteOut(grow, cancel, spares)
	protocol.CommuteOut(reserve, grow, func(_ booking, seat, _ int) bool { return seat != seatMissing })
	protocol.CommuteOut(cancel, grow, func(_ int, c cancellation, _ int) bool { return c.Exists })
	places := protocol.Order(t, cmp.Compare[int])
	at := func(seat int, matters bool) []protocol.Span[int] {
		return []protocol.Span[int]{protocol.At(seat)}[:oneIf(matters)]
	}
	protocol.Cover(places, grow, func(int) []protocol.Span[int] { return []protocol.Span[int]{{NoFrom: true, NoTo: true}} })
	protocol.Cover(places, reserve, func(b booking) []protocol.Span[int] { return at(b.Seat, true) })
	protocol.Cover(places, cancel, func(seat int) []protocol.Span[int] { return at(seat, true) })
	protocol.CoverOut(places, reserve, func(b booking, seat int) []protocol.Span[int] { return at(b.Seat, seat == seatMissing) })
	protocol.CoverOut(places, cancel, func(seat int, c cancellation) []protocol.Span[int] { return at(seat, !c.Exists) })

	// An operation that changed nothing commutes with counting and listing.
	protocol.CommuteUnchanged(reserve, left)
	protocol.CommuteUnchanged(reserve, list)
	protocol.CommuteUnchanged(cancel, left)
	protocol.CommuteUnchanged(cancel, list)
	protocol.CommuteUnchanged(grow, left)
	protocol.CommuteOut(left, reserve, func(_ none, n int, _ booking) bool { return n == 0 })
	protocol.Deduce(left, left, func(_ none, n int, _ none) (int, bool) { return n, true })

	data := protocol.Keep(t, newSeatEscrow, (*seatEscrow).end)
	protocol.Track(data, grow, (*seatEscrow).grow)
	protocol.Track(data, shrink, (*seatEscrow).shrink)
	protocol.Track(data, reserve, (*seatEscrow).reserve)
	protocol.Track(data, cancel, (*seatEscrow).cancel)
	data.Stake(func(c *seatClaim) bool { return c.mayFree })
	vacant := data.Gauge(func(s *seatEscrow) uint64 { return uint64(s.vacant.lastByFirst.Len()) })
	lowest := func(s *seatEscrow) int {
		seat, _ := s.vacant.lowest()
		return cmp.Or(seat, maxSeats+1)
	}
	higher := data.Gauge(func(s *seatEscrow) uint64 { return uint64(lowest(s)) })
	lower := data.Gauge(func(s *seatEscrow) uint64 { return atMost(lowest(s)) })
	mayFreeCount := data.Gauge(func(s *seatEscrow) uint64 { return atMost(s.mayFreeCount) })
	anySeat := protocol.Choose(data, "any", func(s *seatEscrow, c *seatClaim, passenger string) protocol.Choice[int] {
		if seat, ok := c.vacant.lowest(); ok {
			return protocol.Grant(reserve, booking{Seat: seat, Passenger: passenger})
		}
		switch seat, ok := s.vacant.lowest(); {
		case ok:
			return protocol.Grant(reserve, booking{Seat: seat, Passenger: passenger}).Until(higher, uint64(seat)+1).Until(lower, atMost(seat-1))
		case s.mayFreeCount > oneIf(c.mayFree):
			return protocol.Wait[int]().Until(vacant, 1).Until(mayFreeCount, atMost(oneIf(c.mayFree)))
		}
		return protocol.Grant(left, none{}) // returns 0, and holding that keeps the flight sold out
	})
	return flightOps{t, grow, reserve, anySeat, cancel, left, list}
}

// FlightKind is a kind of flights.
type FlightKind struct {
	kind[flightState]
	ops flightOps
}

// Flights makes a kind of flights: numbered seats, each with at most one
// passenger.
//
// Reservations and cancellations of different seats do not wait for each other,
// and neither do reservations of any seat while some remain. The seats left and
// the passenger list wait for both.
func Flights(name string) FlightKind {
	ops := defineFlight()
	return FlightKind{ops.t.Kind(name), ops}
}

// Ref refers to the flight with that id, which starts with no seats.
func (k FlightKind) Ref(id string) Flight { return Flight{k.kind.Ref(id), k.ops} }

// Flight refers to one flight.
type Flight struct {
	ref protocol.Ref[flightState]
	ops flightOps
}

// AddSeats adds n vacant seats, and returns how many the flight then has. They
// are numbered from 1 to that total. Past a billion it returns [ErrOverflow].
func (f Flight) AddSeats(tx protocol.Tx, n int) (total int, err error) {
	if n < 0 {
		return 0, fmt.Errorf("commute: %v: cannot add %d seats, a negative number", f.ref, n)
	}
	if total, err = f.ops.grow.Do(tx, f.ref, n); total < 0 {
		return 0, fmt.Errorf("%w: %v: cannot add %d seats, the limit is %d in all", ErrOverflow, f.ref, n, maxSeats)
	}
	return total, err
}

// Reserve gives the passenger some vacant seat, or returns [ErrSoldOut]. If open
// transactions have all that are left, it waits to see whether one comes free.
func (f Flight) Reserve(tx protocol.Tx, passenger string) (seat int, err error) {
	if passenger == "" {
		return 0, f.noPassenger()
	}
	if seat, err = f.ops.anySeat.Do(tx, f.ref, passenger); err == nil && seat == 0 {
		err = cmp.Or(f.ref.Writable(tx), fmt.Errorf("%w: %v", ErrSoldOut, f.ref))
	}
	return seat, err
}

// ReserveSeat gives the passenger that seat, or returns [ErrSeatTaken] or
// [ErrNoSeat].
func (f Flight) ReserveSeat(tx protocol.Tx, seat int, passenger string) error {
	switch {
	case passenger == "":
		return f.noPassenger()
	case seat < 1:
		return f.refuse(ErrNoSeat, seat)
	}
	switch got, err := f.ops.reserve.Do(tx, f.ref, booking{Seat: seat, Passenger: passenger}); {
	case err != nil:
		return err
	case got == seatTaken:
		return f.refuse(ErrSeatTaken, seat)
	case got == seatMissing:
		return f.refuse(ErrNoSeat, seat)
	}
	return nil
}

// Cancel vacates a seat and returns who had it, or returns [ErrNoSeat]. ok is
// false if it was vacant already.
func (f Flight) Cancel(tx protocol.Tx, seat int) (passenger string, ok bool, err error) {
	if seat < 1 {
		return "", false, f.refuse(ErrNoSeat, seat)
	}
	c, err := f.ops.cancel.Do(tx, f.ref, seat)
	if err == nil && !c.Exists {
		err = f.refuse(ErrNoSeat, seat)
	}
	return c.Passenger, c.Passenger != "", err
}

// SeatsLeft returns the number of vacant seats.
func (f Flight) SeatsLeft(tx protocol.Tx) (int, error) { return f.ops.left.Do(tx, f.ref, none{}) }

// Passengers returns the bookings, in the order of their seats.
func (f Flight) Passengers(tx protocol.Tx) ([]Booking, error) {
	return f.ops.list.Do(tx, f.ref, none{})
}

func (f Flight) refuse(refusal error, seat int) error {
	return fmt.Errorf("%w: %v, seat %d", refusal, f.ref, seat)
}

func (f Flight) noPassenger() error {
	return fmt.Errorf("commute: %v: the passenger's name is empty", f.ref)
}
