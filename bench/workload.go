package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/commute/commute/bench/tpcc"
)

// errRefused is a business rule's no. The transaction changed nothing.
var errRefused = errors.New("refused")

// row is the state under one key, in a form that every system can give.
type row struct {
	n       int64 // a balance, a stock, a fare, or the seats left
	savings int64
	flights []int // a customer's bookings
}

type action int

const (
	checkout action = iota
	balance
	depositChecking
	transactSavings
	sendPayment
	writeCheck
	amalgamate
	reserve
	cancel
	increase
	decrease
)

// request is one transaction. a and b are keys.
type request struct {
	action action
	a, b   int
	amount int64
	looks  [4]int // flights
	hold   bool
	tpcc   *tpcc.Request
}

// pause is the hold. It fails once the round is over, so that a queue of slow
// transactions drains at once.
func (r *request) pause(round context.Context) error {
	if err := round.Err(); err != nil || !r.hold {
		return err
	}
	time.Sleep(time.Millisecond)
	return nil
}

type family int

const (
	shop family = iota
	bank
	travel
	wholesale
	crowdedAccount
	crowdedSet
)

type workload struct {
	name, title string
	family      family
	skewed      bool
}

var workloads = []workload{
	{"checkout", "checkout", shop, false},
	{"smallbank", "SmallBank, uniform", bank, false},
	{"smallbank-zipf", "SmallBank, Zipf 1.5", bank, true},
	{"vacation", "vacation", travel, true},
	{"tpcc", "derived from TPC-C", wholesale, false},
	{"open-account", "one account, with transactions open on it", crowdedAccount, false},
	{"open-set", "one set, with transactions open on it", crowdedSet, false},
}

func (w workload) crowded() bool { return w.family == crowdedAccount || w.family == crowdedSet }

// The keys of checkout.
const (
	stockKey = iota
	merchantKey
	firstBuyer
)

// The keys of vacation: a flight's seats are under its number.
const (
	flightCount = 1000
	firstFare   = flightCount
	firstRecord = 2 * flightCount
)

const (
	price  = 10
	plenty = 1 << 40
)

// start is the state before the first transaction.
func (w workload) start(people int) []row {
	var rows []row
	switch w.family {
	case shop:
		rows = []row{stockKey: {n: plenty}, merchantKey: {}}
		for range people {
			rows = append(rows, row{n: plenty})
		}
	case bank:
		for range people {
			rows = append(rows, row{n: 10_000, savings: 10_000})
		}
	case travel:
		rows = make([]row, firstRecord+people)
		for f := range flightCount {
			rows[f].n = 100_000_000
			if f%50 == 49 { // These sell out.
				rows[f].n = 10
			}
			rows[firstFare+f].n = int64(100 + (f*617+500)%flightCount) // no two alike
		}
	case crowdedAccount:
		rows = []row{{n: plenty}}
	case crowdedSet:
		rows = []row{{}}
	}
	return rows
}

// requests returns one client's stream, which is the same on every system.
func (w workload) requests(people int, rng *rand.Rand) func() request {
	switch w.family {
	case shop:
		return func() request { return request{action: checkout, a: firstBuyer + rng.IntN(people)} }
	case bank:
		return bankRequests(people, w.skewed, rng)
	case wholesale:
		next := tpcc.Requests(scaleFor(people), rng)
		return func() request { return request{tpcc: next()} }
	case travel:
		zipf := rand.NewZipf(rng, 1.1, 1, flightCount-1)
		return func() request {
			r := request{action: cancel, a: firstRecord + rng.IntN(people)}
			if rng.IntN(10) > 0 {
				r.action = reserve
				for i := range r.looks {
					r.looks[i] = int(zipf.Uint64())
				}
			}
			return r
		}
	}
	return func() request { return request{action: increase + action(rng.IntN(2)), a: rng.IntN(people)} }
}

func bankRequests(people int, skewed bool, rng *rand.Rand) func() request {
	pick := func() int { return rng.IntN(people) }
	if skewed {
		zipf := rand.NewZipf(rng, 1.5, 1, uint64(people-1))
		pick = func() int { return int(zipf.Uint64()) }
	}
	return func() request {
		r := request{a: pick(), amount: 5}
		switch p := rng.IntN(100); {
		case p < 15:
			r.action = balance
		case p < 30:
			r.action, r.amount = depositChecking, 13
		case p < 45:
			r.action, r.amount = transactSavings, 20
		case p < 70:
			r.action = sendPayment
		case p < 85:
			r.action = writeCheck
		default:
			r.action = amalgamate
		}
		if r.action == sendPayment || r.action == amalgamate {
			for r.b = pick(); r.b == r.a; {
				r.b = pick()
			}
		}
		return r
	}
}

// check is the invariant. net is the sum of what the committed transactions
// reported: sales, money paid in, seats booked or items added.
func (w workload) check(start, now []row, net int64) error {
	if len(now) != len(start) {
		return fmt.Errorf("there are %d rows, not %d", len(now), len(start))
	}
	gain := func(from, to int) (sum int64) {
		for k := from; k < to; k++ {
			sum += now[k].n + now[k].savings - start[k].n - start[k].savings
		}
		return sum
	}
	expect := func(what string, got, want int64) error {
		if got != want {
			return fmt.Errorf("%s changed by %d, not %d", what, got, want)
		}
		return nil
	}
	for k, r := range now {
		if r.savings < 0 || r.n < 0 && w.family != bank { // A check may overdraw.
			return fmt.Errorf("row %d is below zero", k)
		}
	}
	switch w.family {
	case shop:
		return errors.Join(
			expect("the stock", gain(stockKey, stockKey+1), -net),
			expect("the merchant's money", gain(merchantKey, merchantKey+1), price*net),
			expect("the buyers' money", gain(firstBuyer, len(now)), -price*net))
	case travel:
		var booked [flightCount]int64
		for _, record := range now[firstRecord:] {
			for _, f := range record.flights {
				booked[f]++
			}
		}
		for f, n := range booked {
			if sold := -gain(f, f+1); sold != n {
				return fmt.Errorf("flight %d sold %d seats, and customers have %d", f, sold, n)
			}
		}
		return expect("the seats left", gain(0, flightCount), -net)
	}
	return expect("the total", gain(0, len(now)), net)
}

// cheapest picks among the flights that a request looks at.
func (r *request) cheapest(fare func(flight int) (int64, error)) (flight int, err error) {
	var lowest int64
	for i, f := range r.looks {
		n, err := fare(f)
		if err != nil {
			return 0, err
		}
		if i == 0 || n < lowest {
			flight, lowest = f, n
		}
	}
	return flight, nil
}
