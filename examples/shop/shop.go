package main

import (
	"errors"
	"fmt"
	"log"
	"time"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/objects"
)

var (
	accounts  = objects.Accounts("account")
	inventory = objects.Accounts("stock") // like money, stock never goes below zero
	tills     = objects.Accounts("till")
	books     = objects.Maps[string, order]("orders")
	timers    = objects.Timers[string]("holds")
	outboxes  = objects.WorkQueues[notice]("outbox")
	signs     = objects.Bools("opened")

	kinds = actors.WithKinds(accounts, inventory, tills, books, timers, outboxes, signs)

	till   = tills.Ref("shop")
	orders = books.Ref("shop")  // by id
	holds  = timers.Ref("shop") // one for each held order, whose id is both its key and its item
	outbox = outboxes.Ref("shop")
	opened = signs.Ref("shop")

	prices = map[string]int64{"tea": 4, "kettle": 30}
)

// An order is held, and then either paid or expired.
const (
	held    = "held"
	paid    = "paid"
	expired = "expired"
)

type basket struct {
	Customer string `json:"customer"`
	Item     string `json:"item"`
	Quantity int64  `json:"quantity"`
}

type order struct {
	ID      string    `json:"id"`
	Basket  basket    `json:"basket"`
	Total   int64     `json:"total"`
	Status  string    `json:"status"`
	PayBy   time.Time `json:"pay_by"`
	Notices int       `json:"notices"` // delivered
}

// notice tells a customer what became of an order.
type notice struct{ Order, To, Status string }

// stockUp fills a new shop. A key of RunOnce would not do, since keys expire.
func stockUp(tx *actors.Tx) error {
	if done, err := opened.Value(tx); done || err != nil {
		return err
	}
	return errors.Join(opened.Set(tx, true),
		inventory.Ref("tea").Deposit(tx, 20), inventory.Ref("kettle").Deposit(tx, 2),
		accounts.Ref("alice").Deposit(tx, 100), accounts.Ref("bob").Deposit(tx, 10))
}

// settle ends a held order. Its notice is in the outbox if, and only if, this commits.
func settle(tx *actors.Tx, o *order, status string) error {
	o.Status = status
	return outbox.Add(tx, notice{o.ID, o.Basket.Customer, status})
}

// expire handles a hold that has run out, and puts its goods back on the shelf.
func expire(tx *actors.Tx, id string) error {
	return orders.Update(tx, id, func(o *order, _ bool) error {
		if err := inventory.Ref(o.Basket.Item).Deposit(tx, o.Basket.Quantity); err != nil {
			return err
		}
		return settle(tx, o, expired)
	})
}

// postman stands in for a mail server, by printing.
type postman struct{ out *log.Logger }

// deliver handles a notice. The count commits exactly once, but a crash just before that
// sends the mail again. A real receiver would drop such a copy by the order's id.
func (p postman) deliver(tx *actors.Tx, n notice) error {
	return orders.Update(tx, n.Order, func(o *order, _ bool) error {
		o.Notices++
		return p.out.Output(1, fmt.Sprintf("mail to %q: order %s is %s", n.To, n.Order, n.Status))
	})
}

type report struct {
	Orders  map[string]int              `json:"orders"` // by status
	Stock   map[string]map[string]int64 `json:"stock"`  // by item, and then "shelf", held or paid
	Takings int64                       `json:"takings"`
	Notices int                         `json:"notices"`
}

// readReport is for a view, where its figures agree with each other and it delays no order.
func readReport(tx *actors.Tx) (r report, err error) {
	r.Orders, r.Stock = map[string]int{}, map[string]map[string]int64{}
	for item := range prices {
		shelf, err := inventory.Ref(item).Balance(tx)
		if err != nil {
			return r, err
		}
		r.Stock[item] = map[string]int64{"shelf": shelf}
	}
	for entry, err := range orders.All(tx) {
		if err != nil {
			return r, err
		}
		o := entry.Value
		r.Orders[o.Status]++
		r.Notices += o.Notices
		if stock, listed := r.Stock[o.Basket.Item]; listed && o.Status != expired {
			stock[o.Status] += o.Basket.Quantity
		}
	}
	r.Takings, err = till.Balance(tx)
	return r, err
}
