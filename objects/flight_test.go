package objects_test

import (
	"errors"
	"fmt"
	"math"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/objects"
	"github.com/commute/commute/protocol"
)

var (
	flightKind = objects.Flights("flight")
	shuttle    = flightKind.Ref("shuttle")
)

func withSeats(t *testing.T, seats int, test func(*rig)) {
	bothWays(t, func(r *rig) {
		r.ok(r.run(func(tx *actors.Tx) error { return errOf(shuttle.AddSeats(tx, seats)) }))
		test(r)
	}, flightKind)
}

func getsSeat(tx *actors.Tx, passenger string, want int) func() error {
	return func() error {
		seat, err := shuttle.Reserve(tx, passenger)
		if err == nil && seat != want {
			return fmt.Errorf("%s got seat %d, want %d", passenger, seat, want)
		}
		return err
	}
}

func picksSeat(tx *actors.Tx, passenger string, seat int) func() error {
	return func() error { return shuttle.ReserveSeat(tx, seat, passenger) }
}

func cancelsSeat(tx *actors.Tx, seat int, want string) func() error {
	return takesItem(tx, func(protocol.Tx) (string, bool, error) { return shuttle.Cancel(tx, seat) }, want)
}

func hasPassengers(r *rig, want string, wantLeft int) {
	r.Helper()
	tx := r.begin()
	list, err1 := shuttle.Passengers(tx)
	left, err2 := shuttle.SeatsLeft(tx)
	r.ok(errors.Join(err1, err2, tx.Commit()))
	same(r, "passengers", fmt.Sprint(list), want)
	same(r, "seats left", left, wantLeft)
}

func TestFlightDifferentSeatsDoNotWait(t *testing.T) {
	withSeats(t, 5, func(r *rig) {
		r.ok(r.run(func(tx *actors.Tx) error { return shuttle.ReserveSeat(tx, 2, "old") }))
		a, b, c, d, e := r.begin(), r.begin(), r.begin(), r.begin(), r.begin()
		r.goesOn(picksSeat(a, "a", 1))
		r.goesOn(cancelsSeat(b, 2, "old"))
		r.goesOn(cancelsSeat(b, 3, ""))
		r.goesOn(getsSeat(c, "c", 4))
		r.goesOn(func() error { return errOf(shuttle.AddSeats(d, 1)) })
		r.goesOn(getsSeat(e, "e", 5))
		r.goesOn(getsSeat(d, "d", 6))
		r.ok(errors.Join(e.Commit(), d.Commit(), c.Rollback(), b.Commit(), a.Commit()))
		hasPassengers(r, "[{1 a} {5 e} {6 d}]", 3)

		r.reopen()
		hasPassengers(r, "[{1 a} {5 e} {6 d}]", 3)
		tx := r.begin()
		for seat := 2; seat <= 4; seat++ {
			r.goesOn(getsSeat(tx, "new", seat))
		}
		r.is(errOf(shuttle.Reserve(tx, "late")), objects.ErrSoldOut, "shuttle")
	})
}

func TestFlightOneSeatWaits(t *testing.T) {
	withSeats(t, 2, func(r *rig) {
		a, b, c := r.begin(), r.begin(), r.begin()
		r.goesOn(getsSeat(a, "a", 1))
		second, third := r.waits(picksSeat(b, "b", 1)), r.waits(picksSeat(c, "c", 1))
		r.ok(errors.Join(a.Rollback(), second.result()))
		third.stillWaits()
		r.ok(b.Commit())
		r.is(third.result(), objects.ErrSeatTaken, "seat 1")
	})
}

func TestFlightLastSeatWaitsAndSoldOutStaysTrue(t *testing.T) {
	withSeats(t, 1, func(r *rig) {
		a, b, c, d := r.begin(), r.begin(), r.begin(), r.begin()
		r.goesOn(getsSeat(a, "a", 1))
		second := r.waits(getsSeat(b, "b", 1))
		r.ok(errors.Join(a.Rollback(), second.result()))
		third := r.waits(getsSeat(c, "c", 0))
		r.ok(b.Commit())
		r.is(third.result(), objects.ErrSoldOut)
		r.is(r.start(getsSeat(d, "d", 0)).result(), objects.ErrSoldOut)

		e, f := r.begin(), r.begin()
		cancel := r.waits(cancelsSeat(e, 1, "b"))
		grow := r.waits(func() error { return errOf(shuttle.AddSeats(f, 1)) })
		r.ok(errors.Join(c.Commit(), d.Commit(), cancel.result(), grow.result()))
	})
}

func TestFlightSellsNoUncommittedSeat(t *testing.T) {
	withSeats(t, 0, func(r *rig) {
		airline, a, b := r.begin(), r.begin(), r.begin()
		r.ok(errOf(shuttle.AddSeats(airline, 2)))
		anySeat, chosen := r.waits(getsSeat(a, "a", 0)), r.waits(picksSeat(b, "b", 2))
		r.ok(airline.Rollback())
		r.is(anySeat.result(), objects.ErrSoldOut)
		r.is(chosen.result(), objects.ErrNoSeat)
	})
}

func TestFlightKeepsTheSeatOfAFailedChild(t *testing.T) {
	withSeats(t, 1, func(r *rig) {
		a, b := r.begin(), r.begin()
		r.is(a.Nested(func(child *actors.Tx) error {
			r.ok(errors.Join(getsSeat(child, "a", 1)(), errOf(shuttle.AddSeats(child, 3)), picksSeat(child, "a", 3)()))
			return errChildFails
		}), errChildFails)
		wait := r.waits(getsSeat(b, "b", 1))
		r.ok(errors.Join(a.Commit(), wait.result()))
		r.is(errOf(shuttle.Reserve(b, "b")), objects.ErrSoldOut)
	})
}

func TestFlightReadersWaitForReservationsOnly(t *testing.T) {
	withSeats(t, 3, func(r *rig) {
		a, lister, counter := r.begin(), r.begin(), r.begin()
		r.goesOn(getsSeat(a, "a", 1))
		list := r.waits(func() error { return errOf(shuttle.Passengers(lister)) })
		count := r.waits(func() error { return errOf(shuttle.SeatsLeft(counter)) })
		r.ok(errors.Join(a.Commit(), list.result(), count.result()))
		r.goesOn(func() error { return errOf(shuttle.Passengers(counter)) })
	})
}

func TestFlightReservationsBehindAReaderChooseAgain(t *testing.T) {
	withSeats(t, 3, func(r *rig) {
		reader, a, b, c := r.begin(), r.begin(), r.begin(), r.begin()
		r.ok(errOf(shuttle.Passengers(reader)))
		first, second, third := r.waits(picksSeat(a, "a", 1)), r.waits(getsSeat(b, "b", 2)), r.waits(getsSeat(c, "c", 3))
		r.ok(errors.Join(reader.Commit(), first.result(), second.result(), third.result()))
	})
}

func TestFlightIsNeverOversold(t *testing.T) {
	withSeats(t, 20, func(r *rig) {
		var clients sync.WaitGroup
		var sold atomic.Int64
		for n := range 60 {
			clients.Go(func() {
				switch err := r.run(func(tx *actors.Tx) error {
					if _, err := shuttle.Reserve(tx, fmt.Sprint(n)); err != nil || n%3 > 0 {
						return err
					}
					return errChildFails
				}); {
				case err == nil:
					sold.Add(1)
				case !errors.Is(err, objects.ErrSoldOut) && !errors.Is(err, errChildFails):
					r.Error(err)
				}
			})
		}
		clients.Wait()
		same(r, "seats sold", sold.Load(), 20)
	})
}

func TestFlightRefusesBadInput(t *testing.T) {
	withSeats(t, 2, func(r *rig) {
		tx := r.begin()
		for _, seat := range []int{math.MinInt, -1, 0, 3, math.MaxInt} {
			r.is(picksSeat(tx, "a", seat)(), objects.ErrNoSeat, "shuttle", fmt.Sprint("seat ", seat))
			r.is(cancelsSeat(tx, seat, "")(), objects.ErrNoSeat, "shuttle", fmt.Sprint("seat ", seat))
		}
		r.says(picksSeat(tx, "", 1)(), "name is empty")
		r.says(getsSeat(tx, "", 1)(), "name is empty")
		r.says(errOf(shuttle.AddSeats(tx, -1)), "negative")
		r.is(errOf(shuttle.AddSeats(tx, math.MaxInt)), objects.ErrOverflow)
		r.says(errOf(objects.Flight{}.Reserve(tx, "a")), "no kind")
		r.ok(tx.Commit())
		hasPassengers(r, "[]", 2)

		tx = r.begin()
		total, err := shuttle.AddSeats(tx, 999_999_998)
		r.ok(errors.Join(err, shuttle.ReserveSeat(tx, total, "last")))
		r.is(errOf(shuttle.AddSeats(tx, 1)), objects.ErrOverflow)
		r.ok(tx.Commit())
		r.reopen()
		hasPassengers(r, "[{1000000000 last}]", 999_999_999)
	})
}
