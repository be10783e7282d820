// Package tpcc is a workload derived from TPC-C, on one warehouse. Its results
// are not comparable with published ones.
//
// Districts, customers, items and orders are numbered from 1. Money is in cents,
// rates are in ten-thousandths, and times are in Unix seconds.
package tpcc

import (
	"context"
	"errors"
	"fmt"
)

// DB is one system, loaded with a warehouse.
type DB interface {
	// Do runs a transaction. It may give up with round's error before an attempt,
	// but never interrupts one.
	Do(round context.Context, r *Request) (Result, error)
	// Audit reads what the consistency conditions need, from one snapshot.
	Audit() (Audit, error)
	Close() error
}

// ErrUnusedItem rolls back a New-Order.
var ErrUnusedItem = errors.New("the item number is not valid")

// Result is what a transaction shows to its terminal.
type Result struct {
	Customer  int
	Name      string // the customer's last name
	Order     int
	Amount    int64          // a New-Order's total, or else the customer's balance
	Quotes    []Quote        // New-Order
	Left      []int32        // New-Order: the stock after each line
	Addresses [3]Address     // Payment: of the warehouse, the district and the customer
	Notes     string         // Payment, for a customer with bad credit
	Carrier   int            // Order-Status
	Lines     []Line         // Order-Status
	Delivered [Districts]int // Delivery: an order, or 0 where there was none
	Low       int            // Stock-Level
}

// Audit is the warehouse's sums.
type Audit struct {
	YTD       int64
	Districts [Districts]DistrictAudit
}

// DistrictAudit is one district's sums.
type DistrictAudit struct {
	YTD                  int64
	NextOrder, LastOrder int
	New, FirstNew        int // the undelivered orders: how many, and the lowest
	LastNew              int
	LinesOrdered, Lines  int // as the orders count them, and as there are
}

func (a *DistrictAudit) addNew(order int) {
	if a.New++; a.New == 1 {
		a.FirstNew = order
	}
	a.LastNew = order
}

// Check tests consistency conditions 1 to 4 of the specification. It also requires
// the state to show exactly the New-Orders and the sum of Payments that committed.
func (a Audit) Check(s Scale, orders, paid int64) error {
	var errs []error
	expect := func(what string, got, want int64) {
		if got != want {
			errs = append(errs, fmt.Errorf("%s is %d, not %d", what, got, want))
		}
	}
	var ytd, placed int64
	for i, d := range a.Districts {
		ytd += d.YTD
		placed += int64(d.NextOrder - 1 - s.Customers)
		condition := func(n int, what string, got, want int) {
			expect(fmt.Sprintf("condition %d: in district %d, %s", n, i+1, what), int64(got), int64(want))
		}
		condition(2, "the last order", d.LastOrder, d.NextOrder-1)
		if d.New > 0 {
			condition(2, "the last new order", d.LastNew, d.NextOrder-1)
			condition(3, "the number of new orders", d.New, d.LastNew-d.FirstNew+1)
		}
		condition(4, "the number of lines", d.Lines, d.LinesOrdered)
	}
	expect("condition 1: the warehouse's total", a.YTD, ytd)
	expect("the number of orders placed", placed, orders)
	expect("the sum paid", a.YTD-s.startYTD(0), paid)
	return errors.Join(errs...)
}
