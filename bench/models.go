package main

import (
	"context"
	"strconv"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/objects"
	"github.com/commute/commute/protocol"
)

// amounts is an object for each key, which never goes below zero.
type amounts interface {
	kinds() []protocol.AnyKind
	load(tx *actors.Tx, key int, r row) error
	read(tx *actors.Tx, key int) (row, error)
	give(tx *actors.Tx, key int, n int64) error
	take(tx *actors.Tx, key int, n int64) error
}

type accounts struct {
	kind objects.AccountKind
	refs []objects.Account
}

func newAccounts(n int) *accounts {
	kind := objects.Accounts("account")
	return &accounts{kind, refs(n, kind.Ref)}
}

func (a *accounts) kinds() []protocol.AnyKind                { return []protocol.AnyKind{a.kind} }
func (a *accounts) load(tx *actors.Tx, k int, r row) error   { return a.give(tx, k, r.n) }
func (a *accounts) give(tx *actors.Tx, k int, n int64) error { return a.refs[k].Deposit(tx, n) }
func (a *accounts) take(tx *actors.Tx, k int, n int64) error { return a.refs[k].Withdraw(tx, n) }

func (a *accounts) read(tx *actors.Tx, k int) (row, error) {
	n, err := a.refs[k].Balance(tx)
	return row{n: n}, err
}

type shopModel struct{ amounts }

// run takes from the buyer first, as PostgreSQL does, so that a lock on the
// stock is held for less time.
func (m shopModel) run(round context.Context, tx *actors.Tx, r *request) (int64, error) {
	if err := m.take(tx, r.a, price); err != nil {
		return 0, err
	}
	if err := m.take(tx, stockKey, 1); err != nil {
		return 0, err
	}
	if err := r.pause(round); err != nil {
		return 0, err
	}
	return 1, m.give(tx, merchantKey, price)
}

// customers is the model of SmallBank, and the amounts of the peer with locks.
type customers struct {
	ops  wallets
	refs []protocol.Ref[wallet]
}

func newCustomers(n int, locks bool) *customers {
	ops := defineWallets(locks)
	return &customers{ops, refs(n, ops.kind.Ref)}
}

func (c *customers) kinds() []protocol.AnyKind                { return []protocol.AnyKind{c.ops.kind} }
func (c *customers) give(tx *actors.Tx, k int, n int64) error { return c.ops.deposit(tx, c.refs[k], n) }
func (c *customers) take(tx *actors.Tx, k int, n int64) error {
	return c.ops.withdraw(tx, c.refs[k], n)
}

func (c *customers) load(tx *actors.Tx, k int, r row) error {
	_, err := c.ops.add.Do(tx, c.refs[k], wallet{r.n, r.savings})
	return err
}

func (c *customers) read(tx *actors.Tx, k int) (row, error) {
	w, err := c.ops.read.Do(tx, c.refs[k], protocol.None{})
	return row{n: w.Checking, savings: w.Savings}, err
}

func (c *customers) run(round context.Context, tx *actors.Tx, r *request) (net int64, err error) {
	switch r.action {
	case balance:
		_, err = c.read(tx, r.a)
	case depositChecking:
		net, err = r.amount, c.give(tx, r.a, r.amount)
	case transactSavings:
		net, err = r.amount, c.load(tx, r.a, row{savings: r.amount})
	case writeCheck:
		net, err = c.ops.check.Do(tx, c.refs[r.a], r.amount)
		net = -net
	case sendPayment:
		err = c.send(tx, r)
	case amalgamate:
		err = c.amalgamate(tx, r)
	}
	if err != nil {
		return 0, err
	}
	return net, r.pause(round)
}

// send and amalgamate visit the lower key first. So they deadlock only when amalgamate
// passes on a debt, which conflicts with more than the deposit that kept its place.
func (c *customers) send(tx *actors.Tx, r *request) error {
	if r.b < r.a {
		if err := c.give(tx, r.b, r.amount); err != nil {
			return err
		}
		return c.take(tx, r.a, r.amount)
	}
	if err := c.take(tx, r.a, r.amount); err != nil {
		return err
	}
	return c.give(tx, r.b, r.amount)
}

func (c *customers) amalgamate(tx *actors.Tx, r *request) error {
	if r.b < r.a { // The amount is not known yet, so a deposit of nothing keeps the place.
		if err := c.give(tx, r.b, 0); err != nil {
			return err
		}
	}
	had, err := c.ops.empty.Do(tx, c.refs[r.a], protocol.None{})
	if err != nil {
		return err
	}
	return c.give(tx, r.b, had.Checking+had.Savings)
}

// travelModel keeps a booking as seat*flightCount + flight.
type travelModel struct {
	fareKind   objects.MapKind[int, int]
	recordKind objects.MapKind[int, []int]
	fares      objects.Map[int, int]
	records    objects.Map[int, []int]
	cabins
}

type cabins interface {
	kinds() []protocol.AnyKind
	load(tx *actors.Tx, flight int, r row) error
	read(tx *actors.Tx, flight int) (row, error)
	reserve(tx *actors.Tx, flight, customer int) (seat int, err error)
	cancel(tx *actors.Tx, flight, seat int) error
}

func newTravelModel(locks bool) *travelModel {
	m := &travelModel{fareKind: objects.Maps[int, int]("fares"), recordKind: objects.Maps[int, []int]("records")}
	m.fares, m.records = m.fareKind.Ref("all"), m.recordKind.Ref("all")
	if locks {
		m.cabins = seatCounts{newCustomers(flightCount, true)}
	} else {
		kind := objects.Flights("flight")
		m.cabins = &flights{kind, refs(flightCount, kind.Ref)}
	}
	return m
}

func (m *travelModel) kinds() []protocol.AnyKind {
	return append(m.cabins.kinds(), m.fareKind, m.recordKind)
}

func (m *travelModel) load(tx *actors.Tx, k int, r row) error {
	switch {
	case k < firstFare:
		return m.cabins.load(tx, k, r)
	case k < firstRecord:
		return m.fares.Put(tx, k, int(r.n))
	}
	return m.records.Put(tx, k, nil)
}

func (m *travelModel) read(tx *actors.Tx, k int) (row, error) {
	switch {
	case k < firstFare:
		return m.cabins.read(tx, k)
	case k < firstRecord:
		fare, _, err := m.fares.Get(tx, k)
		return row{n: int64(fare)}, err
	}
	bookings, _, err := m.records.Get(tx, k)
	for i := range bookings {
		bookings[i] %= flightCount
	}
	return row{flights: bookings}, err
}

func (m *travelModel) run(round context.Context, tx *actors.Tx, r *request) (int64, error) {
	bookings, _, err := m.records.Get(tx, r.a)
	if err != nil {
		return 0, err
	}
	net, last := int64(1), len(bookings)-1
	switch {
	case r.action == reserve:
		var booking int
		booking, err = m.book(tx, r)
		bookings = append(bookings, booking)
	case last < 0:
		err = errRefused
	default:
		err = m.cancel(tx, bookings[last]%flightCount, bookings[last]/flightCount)
		net, bookings = -1, bookings[:last]
	}
	if err == nil {
		err = m.records.Put(tx, r.a, bookings)
	}
	if err != nil {
		return 0, err
	}
	return net, r.pause(round)
}

func (m *travelModel) book(tx *actors.Tx, r *request) (booking int, err error) {
	flight, err := r.cheapest(func(f int) (int64, error) {
		fare, err := m.read(tx, firstFare+f)
		return fare.n, err
	})
	if err != nil {
		return 0, err
	}
	seat, err := m.reserve(tx, flight, r.a)
	return seat*flightCount + flight, err
}

type flights struct {
	kind objects.FlightKind
	refs []objects.Flight
}

func (f *flights) kinds() []protocol.AnyKind { return []protocol.AnyKind{f.kind} }

func (f *flights) load(tx *actors.Tx, flight int, r row) error {
	_, err := f.refs[flight].AddSeats(tx, int(r.n))
	return err
}

func (f *flights) read(tx *actors.Tx, flight int) (row, error) {
	left, err := f.refs[flight].SeatsLeft(tx)
	return row{n: int64(left)}, err
}

func (f *flights) reserve(tx *actors.Tx, flight, customer int) (int, error) {
	return f.refs[flight].Reserve(tx, strconv.Itoa(customer))
}

func (f *flights) cancel(tx *actors.Tx, flight, seat int) error {
	_, _, err := f.refs[flight].Cancel(tx, seat)
	return err
}

// seatCounts has no seat numbers, like the other peers.
type seatCounts struct{ *customers }

func (s seatCounts) reserve(tx *actors.Tx, flight, _ int) (int, error) {
	return 0, s.take(tx, flight, 1)
}
func (s seatCounts) cancel(tx *actors.Tx, flight, _ int) error { return s.give(tx, flight, 1) }

type accountModel struct{ *accounts }

func (m accountModel) run(_ context.Context, tx *actors.Tx, r *request) (int64, error) {
	if r.action == increase {
		return 1, m.give(tx, 0, 1)
	}
	return -1, m.take(tx, 0, 1)
}

// setModel has one row, which is the size of the set.
type setModel struct {
	kind objects.SetKind[int]
	set  objects.Set[int]
}

func (m setModel) kinds() []protocol.AnyKind     { return []protocol.AnyKind{m.kind} }
func (setModel) load(*actors.Tx, int, row) error { return nil }

func (m setModel) read(tx *actors.Tx, _ int) (row, error) {
	n, err := m.set.Len(tx)
	return row{n: int64(n)}, err
}

func (m setModel) run(_ context.Context, tx *actors.Tx, r *request) (int64, error) {
	change, net := m.set.Insert, int64(1)
	if r.action == decrease {
		change, net = m.set.Delete, -1
	}
	changed, err := change(tx, r.a)
	if !changed {
		net = 0
	}
	return net, err
}
