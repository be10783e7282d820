package tpcc

import (
	"math/rand/v2"
	"time"
)

// Action is one of the five transactions.
type Action int

// The actions.
const (
	NewOrder Action = iota
	Payment
	OrderStatus
	Delivery
	StockLevel
)

// Want is a line that a New-Order asks for.
type Want struct{ Item, Quantity int32 }

// Request is one transaction's input.
type Request struct {
	Action             Action
	District, Customer int
	Name               string // if not empty, the last name by which to find the customer
	Wants              []Want
	Amount             int64
	Carrier, Threshold int
	Now                int64
	Hold               bool
}

func (r *Request) readOnly() bool { return r.Action == OrderStatus || r.Action == StockLevel }

// pause is the hold.
func (r *Request) pause() {
	if r.Hold {
		time.Sleep(time.Millisecond)
	}
}

// recentOrders is how many orders Stock-Level examines.
const recentOrders = 20

// Requests returns one client's stream.
func Requests(s Scale, rng *rand.Rand) func() *Request {
	g := random{rng}
	home := g.between(1, Districts)
	return func() *Request {
		r := &Request{District: g.between(1, Districts), Now: time.Now().Unix()}
		switch p := g.IntN(100); {
		case p < 45:
			r.Action, r.Customer, r.Wants = NewOrder, g.customerID(s), g.wants(s)
		case p < 88:
			r.Action, r.Amount = Payment, int64(g.between(100, 500_000))
			r.Customer, r.Name = g.idOrName(s)
		case p < 92:
			r.Action = OrderStatus
			r.Customer, r.Name = g.idOrName(s)
		case p < 96:
			r.Action, r.Carrier = Delivery, g.between(1, 10)
		default:
			r.Action, r.District, r.Threshold = StockLevel, home, g.between(10, 20)
		}
		return r
	}
}

func (g random) customerID(s Scale) int { return g.nuRand(1023, customerC, 1, s.Customers) }

func (g random) idOrName(s Scale) (id int, name string) {
	if g.IntN(100) < 60 {
		return 0, lastName(g.nuRand(255, runNameC, 0, s.names()-1))
	}
	return g.customerID(s), ""
}

func (g random) wants(s Scale) []Want {
	wants := make([]Want, g.between(5, 15))
	for i := range wants {
		wants[i] = Want{int32(g.nuRand(8191, itemC, 1, s.Items)), int32(g.between(1, 10))}
	}
	if g.IntN(100) == 0 {
		wants[len(wants)-1].Item = int32(s.Items + 1)
	}
	return wants
}
