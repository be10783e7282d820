package oracle

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/objects"
)

// cabin has each seat's passenger, or "", at the seat's number less one.
type cabin []string

func (c cabin) with(seat int, passenger string) cabin {
	c = slices.Clone(c)
	c[seat-1] = passenger
	return c
}

func (c cabin) bookings() (list []objects.Booking) {
	for i, passenger := range c {
		if passenger != "" {
			list = append(list, objects.Booking{Seat: i + 1, Passenger: passenger})
		}
	}
	return list
}

func (c cabin) left() int { return len(c) - len(c.bookings()) }

func flights() subject {
	kind := objects.Flights("flight")
	return subject{kind, func(r *rand.Rand, id string) step {
		f, seat, who, n := kind.Ref(id), 1+r.IntN(6), fmt.Sprint("p", r.IntN(100)), r.IntN(3)
		grow := writing(fmt.Sprint("add seats ", n), func(tx *actors.Tx) (any, error) { return f.AddSeats(tx, n) },
			func(c cabin) (cabin, any) { return slices.Concat(c, make(cabin, n)), len(c) + n })
		anySeat := choosing("reserve for "+who, func(tx *actors.Tx) (any, error) {
			seat, err := f.Reserve(tx, who)
			if err != nil {
				return refused(err, objects.ErrSoldOut)
			}
			return seat, nil
		}, func(c cabin, got string) (cabin, any) {
			if c.left() == 0 {
				return c, objects.ErrSoldOut
			}
			if seat, err := strconv.Atoi(got); err == nil && seat >= 1 && seat <= len(c) && c[seat-1] == "" {
				return c.with(seat, who), seat
			}
			return c, "a vacant seat"
		})
		chosen := writing(fmt.Sprint("reserve ", seat, " for ", who), func(tx *actors.Tx) (any, error) {
			return refused(f.ReserveSeat(tx, seat, who), objects.ErrSeatTaken, objects.ErrNoSeat)
		}, func(c cabin) (cabin, any) {
			switch {
			case seat > len(c):
				return c, objects.ErrNoSeat
			case c[seat-1] != "":
				return c, objects.ErrSeatTaken
			}
			return c.with(seat, who), nil
		})
		cancel := writing(fmt.Sprint("cancel ", seat), func(tx *actors.Tx) (any, error) {
			passenger, _, err := f.Cancel(tx, seat)
			if err != nil {
				return refused(err, objects.ErrNoSeat)
			}
			return passenger, nil
		}, func(c cabin) (cabin, any) {
			if seat > len(c) {
				return c, objects.ErrNoSeat
			}
			return c.with(seat, ""), c[seat-1]
		})
		left := reading("seats left", func(tx *actors.Tx) (any, error) { return f.SeatsLeft(tx) }, func(c cabin) any { return c.left() })
		list := reading("passengers", func(tx *actors.Tx) (any, error) { return f.Passengers(tx) }, func(c cabin) any { return c.bookings() })
		return oneOf(r, grow, anySeat, anySeat, anySeat, chosen, chosen, cancel, cancel, cancel, left, list)
	}, func(id string) step {
		return reading("passengers and seats left", func(tx *actors.Tx) (any, error) {
			list, err := kind.Ref(id).Passengers(tx)
			if err != nil {
				return nil, err
			}
			left, err := kind.Ref(id).SeatsLeft(tx)
			return fmt.Sprint(list, left), err
		}, func(c cabin) any { return fmt.Sprint(c.bookings(), c.left()) })
	}}
}
