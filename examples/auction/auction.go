package main

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/commute/commute/protocol"
)

// Bid is one offer. The zero Bid stands for none.
type Bid struct {
	Amount int64
	Bidder string
}

// compare breaks ties by name, so that the order of arrival never matters.
func compare(a, b Bid) int {
	return cmp.Or(cmp.Compare(a.Amount, b.Amount), cmp.Compare(b.Bidder, a.Bidder))
}

type lot struct {
	Bids   []Bid // lowest first
	Closed bool
}

type none = protocol.None

func (l *lot) place(b Bid) (accepted bool) {
	if l.Closed {
		return false
	}
	i, _ := slices.BinarySearchFunc(l.Bids, b, compare)
	l.Bids = slices.Insert(l.Bids, i, b)
	return true
}

func (l *lot) retract(b Bid) none {
	i, _ := slices.BinarySearchFunc(l.Bids, b, compare)
	if l.Bids = slices.Delete(l.Bids, i, i+1); len(l.Bids) == 0 {
		l.Bids = nil // exactly as it was before the first bid
	}
	return none{}
}

func (l *lot) leader(none) Bid {
	if len(l.Bids) == 0 {
		return Bid{}
	}
	return l.Bids[len(l.Bids)-1]
}

func (l *lot) close(none) (wasOpen bool) {
	wasOpen, l.Closed = !l.Closed, true
	return wasOpen
}

func (l *lot) reopen(none) none {
	l.Closed = false
	return none{}
}

var (
	auction = protocol.NewType[lot]("auction")

	place    = protocol.Define(auction, "place", (*lot).place)
	retract  = protocol.Define(auction, "retract", (*lot).retract).InverseOnly()
	leader   = protocol.Define(auction, "leader", (*lot).leader).ReadOnly().Short()
	closeLot = protocol.Define(auction, "close", (*lot).close).Short()
	reopen   = protocol.Define(auction, "reopen", (*lot).reopen).InverseOnly().Short()
)

func inverses() {
	place.Inverse(func(b Bid, accepted bool) protocol.Call {
		if accepted {
			return retract.With(b)
		}
		return protocol.Null
	})
	closeLot.Inverse(func(_ none, wasOpen bool) protocol.Call {
		if wasOpen {
			return reopen.With(none{})
		}
		return protocol.Null
	})
}

func conflicts() {
	protocol.Commute(place, place)
	protocol.Commute(leader, leader)
	protocol.Commute(leader, closeLot)
}

func results() {
	protocol.CommuteOut(leader, place, func(_ none, best, b Bid) bool { return compare(b, best) <= 0 })
	protocol.CommuteOut(place, leader, func(_ Bid, accepted bool, _ none) bool { return !accepted })

	protocol.Deduce(leader, leader, func(_ none, best Bid, _ none) (Bid, bool) { return best, true })
	protocol.Deduce(closeLot, place, func(_ none, wasOpen bool, _ Bid) (bool, bool) { return false, !wasOpen })
	protocol.Deduce(closeLot, closeLot, func(_ none, wasOpen bool, _ none) (bool, bool) { return false, !wasOpen })
	protocol.Deduce(place, closeLot, func(_ Bid, accepted bool, _ none) (bool, bool) { return false, !accepted })
}

// ErrClosed means that the auction is over.
var ErrClosed = errors.New("the auction is closed")

// Auction refers to one auction.
type Auction struct{ ref protocol.Ref[lot] }

// Bid makes an offer, or returns ErrClosed.
func (a Auction) Bid(tx protocol.Tx, b Bid) error {
	if b.Amount <= 0 {
		return fmt.Errorf("%v: a bid of %d is not above zero", a.ref, b.Amount)
	}
	accepted, err := place.Do(tx, a.ref, b)
	if err == nil && !accepted {
		return fmt.Errorf("%v: %w", a.ref, ErrClosed)
	}
	return err
}

// Leader returns the best bid so far.
func (a Auction) Leader(tx protocol.Tx) (Bid, error) { return leader.Do(tx, a.ref, none{}) }

// Close ends the auction and returns the winner, or returns ErrClosed.
func (a Auction) Close(tx protocol.Tx) (Bid, error) {
	wasOpen, err := closeLot.Do(tx, a.ref, none{})
	if err != nil {
		return Bid{}, err
	}
	if !wasOpen {
		return Bid{}, fmt.Errorf("%v: %w", a.ref, ErrClosed)
	}
	return a.Leader(tx)
}

var auctions = func() protocol.Kind[lot] {
	inverses()
	conflicts()
	results()
	return auction.Kind("lot")
}()
