// Flights sells the seats of one flight to more travellers than it can hold, all
// at once. One transaction books a seat, charges the traveller and queues the
// ticket, so either all three happen or none does. Meanwhile a pool of printers
// waits for the tickets.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/objects"
)

const (
	seats      = 120
	travellers = 200
	printers   = 4
	fare       = 90
)

var (
	flights  = objects.Flights("flight")
	accounts = objects.Accounts("account")
	toPrint  = objects.WorkQueues[objects.Booking]("to print")
	toPost   = objects.Queues[objects.Booking]("to post")

	flight  = flights.Ref("morning")
	airline = accounts.Ref("airline")
	tickets = toPrint.Ref("tickets")
	outbox  = toPost.Ref("outbox")

	kinds = actors.WithKinds(flights, accounts, toPrint, toPost)
)

func traveller(n int) string { return fmt.Sprint("traveller ", n) }

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := run(ctx, os.Stdout)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "flights:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, out io.Writer) (err error) {
	rt, err := actors.Open(ctx, journal.Memory(), kinds)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, rt.Close()) }()
	if err := rt.Run(ctx, setUp); err != nil {
		return err
	}

	var booked, refused, printed atomic.Int64
	group, groupCtx := errgroup.WithContext(ctx)
	for range printers {
		group.Go(func() error {
			for printed.Add(1) <= seats {
				if err := rt.Run(groupCtx, printTicket); err != nil {
					return err
				}
			}
			return nil
		})
	}
	for n := range travellers {
		group.Go(func() error {
			switch err := rt.Run(groupCtx, func(tx *actors.Tx) error { return book(tx, traveller(n)) }); {
			case err == nil:
				booked.Add(1)
			case errors.Is(err, objects.ErrSoldOut), errors.Is(err, objects.ErrInsufficient):
				refused.Add(1)
			default:
				return err
			}
			return nil
		})
	}
	if err := group.Wait(); err != nil {
		return err
	}
	if err := rt.Run(ctx, audit); err != nil {
		return err
	}
	_, err = fmt.Fprintf(out, "%d travellers wanted %d seats: %d booked, and %d could not pay or came too late.\n"+
		"Audit passed: every passenger paid, and has one ticket.\n", travellers, seats, booked.Load(), refused.Load())
	return err
}

// setUp leaves every fifth traveller short of the fare.
func setUp(tx *actors.Tx) error {
	for n := range travellers {
		if err := accounts.Ref(traveller(n)).Deposit(tx, int64(fare-1+n%5)); err != nil {
			return err
		}
	}
	_, err := flight.AddSeats(tx, seats)
	return err
}

// book waits for other bookings only when they hold the last seats. If the
// traveller cannot pay, the seat goes to someone else.
func book(tx *actors.Tx, name string) error {
	seat, err := flight.Reserve(tx, name)
	if err != nil {
		return err
	}
	if err := accounts.Ref(name).Withdraw(tx, fare); err != nil {
		return err
	}
	if err := airline.Deposit(tx, fare); err != nil {
		return err
	}
	return tickets.Add(tx, objects.Booking{Seat: seat, Passenger: name})
}

// printTicket waits for a ticket. Each printer gets a different one.
func printTicket(tx *actors.Tx) error {
	ticket, err := tickets.Await(tx)
	if err != nil {
		return err
	}
	return outbox.Enqueue(tx, ticket)
}

// audit compares the outbox with the passengers and the money.
func audit(tx *actors.Tx) error {
	passengers, err := flight.Passengers(tx)
	if err != nil {
		return err
	}
	takings, err := airline.Balance(tx)
	if err != nil {
		return err
	}
	if takings != int64(fare*len(passengers)) {
		return fmt.Errorf("audit failed: the airline has %d from %d passengers", takings, len(passengers))
	}
	owed := map[objects.Booking]bool{}
	for _, p := range passengers {
		owed[p] = true
	}
	for ticket, err := range outbox.All(tx) {
		if err != nil {
			return err
		}
		if !owed[ticket] {
			return fmt.Errorf("audit failed: the ticket %v is one too many", ticket)
		}
		delete(owed, ticket)
	}
	if len(owed) > 0 {
		return fmt.Errorf("audit failed: %d passengers have no ticket", len(owed))
	}
	return nil
}
