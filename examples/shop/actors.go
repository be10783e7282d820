package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/objects"
)

var (
	accounts  = objects.Accounts("account")
	inventory = objects.Accounts("stock") // like money, stock never goes below zero
	tills     = objects.Accounts("till")
	books     = objects.Maps[string, receipt]("book")

	kinds    = actors.WithKinds(accounts, inventory, tills, books)
	till     = tills.Ref("shop")
	receipts = books.Ref("receipts") // by idempotency key

	errKeyReused = errors.New("this idempotency key was used for another order")
)

type order struct {
	Customer string `json:"customer"`
	Item     string `json:"item"`
	Quantity int64  `json:"quantity"`
}

// receipt is the answer to an order, whether it was placed or refused.
type receipt struct {
	Order   order   `json:"order"`
	ID      string  `json:"id,omitempty"`
	Total   int64   `json:"total,omitempty"`
	Refused refusal `json:"refused,omitempty"`
}

type refusal string

func (r refusal) Error() string { return string(r) }

const (
	noSuchItem refusal = "no such item"
	outOfStock refusal = "out of stock"
	cannotPay  refusal = "insufficient funds"
)

// The messages. Those with a Tx bring an actor into the order's transaction.
type (
	place struct {
		key   string
		order order
	}
	reserve struct {
		tx       *actors.Tx
		item     string
		quantity int64
	}
	charge struct {
		tx       *actors.Tx
		customer string
		amount   int64
	}
)

// orderActor runs one transaction for each order, any number of them at once.
type orderActor struct {
	rt              *actors.Runtime
	system          *actor.ActorSystem
	stock, payments *actor.PID
}

func (a orderActor) Receive(c actor.Context) {
	switch m := c.Message().(type) {
	case place:
		actors.Start(context.Background(), a.rt, c, m, a.place)
	case actors.Outcome[place, receipt]:
		c.Respond(m)
	}
}

// place keeps each key's receipt in the transaction that fills the order. RunOnce
// would stop a repeat too, but could not give it the first answer.
func (a orderActor) place(ctx context.Context, m place) (r receipt, err error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	err = a.rt.Run(ctx, func(tx *actors.Tx) (err error) {
		var repeat bool
		switch r, repeat, err = receipts.Get(tx, m.key); {
		case err != nil:
			return err
		case repeat && r.Order != m.order:
			return errKeyReused
		case repeat:
			return nil
		}
		r = receipt{Order: m.order, ID: tx.ID().String()}
		// A refusal undoes the nested transaction, and is still recorded.
		err = tx.Nested(func(tx *actors.Tx) (err error) {
			r.Total, err = a.fill(ctx, tx, m.order)
			return err
		})
		if why, refused := errors.AsType[refusal](err); refused {
			r = receipt{Order: m.order, Refused: why}
		} else if err != nil {
			return err
		}
		return receipts.Put(tx, m.key, r)
	})
	return r, err
}

func (a orderActor) fill(ctx context.Context, tx *actors.Tx, o order) (total int64, err error) {
	total, err = actors.Ask[int64](ctx, a.system, a.stock, reserve{tx, o.Item, o.Quantity})
	if err != nil {
		return 0, err
	}
	return actors.Ask[int64](ctx, a.system, a.payments, charge{tx, o.Customer, total})
}

// stockActor takes goods out of stock, and answers with what they cost.
type stockActor struct {
	rt     *actors.Runtime
	prices map[string]int64
}

func (a stockActor) Receive(c actor.Context) {
	switch m := c.Message().(type) {
	case reserve:
		price, listed := a.prices[m.item] // the actor's own state is read here, not in the work
		actors.Start(context.Background(), a.rt, c, m, func(_ context.Context, m reserve) (int64, error) {
			if !listed {
				return 0, noSuchItem
			}
			return price * m.quantity, orRefuse(inventory.Ref(m.item).Withdraw(m.tx, m.quantity), outOfStock)
		})
	case actors.Outcome[reserve, int64]:
		c.Respond(m)
	}
}

// paymentActor moves money to the till, and answers with the amount.
type paymentActor struct{ rt *actors.Runtime }

func (a paymentActor) Receive(c actor.Context) {
	switch m := c.Message().(type) {
	case charge:
		actors.Start(context.Background(), a.rt, c, m, pay)
	case actors.Outcome[charge, int64]:
		c.Respond(m)
	}
}

func pay(_ context.Context, m charge) (int64, error) {
	if err := accounts.Ref(m.customer).Withdraw(m.tx, m.amount); err != nil {
		return 0, orRefuse(err, cannotPay)
	}
	return m.amount, till.Deposit(m.tx, m.amount)
}

func orRefuse(err error, why refusal) error {
	if errors.Is(err, objects.ErrInsufficient) {
		return fmt.Errorf("%w: %w", why, err)
	}
	return err
}
