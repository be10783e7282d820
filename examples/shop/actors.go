package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/objects"
)

// receipt is the answer to a request, whether it was granted or refused.
type receipt struct {
	Order   order   `json:"order,omitzero"`
	Refused refusal `json:"refused,omitempty"`
}

type refusal string

func (r refusal) Error() string { return string(r) }

const (
	noSuchItem  refusal = "no such item"
	noSuchOrder refusal = "no such order"
	outOfStock  refusal = "out of stock"
	cannotPay   refusal = "insufficient funds"
	alreadyPaid refusal = "the order is already paid"
	tooLate     refusal = "the order has expired"
)

// ticket is an idempotency key, and the request that it came with.
type ticket struct {
	key     string
	request []byte
}

// The messages. Those with a Tx bring an actor into the order's transaction.
type (
	place struct {
		ticket
		basket basket
	}
	checkOut struct {
		ticket
		order string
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

// orderActor runs one transaction for each request, any number of them at once.
type orderActor struct {
	rt              *actors.Runtime
	system          *actor.ActorSystem
	stock, payments *actor.PID
	hold            time.Duration
}

func (a orderActor) Receive(c actor.Context) {
	switch m := c.Message().(type) {
	case place:
		actors.Start(context.Background(), a.rt, c, m, a.place)
	case checkOut:
		actors.Start(context.Background(), a.rt, c, m, a.checkOut)
	case actors.Outcome[place, receipt], actors.Outcome[checkOut, receipt]:
		c.Respond(m)
	}
}

// place takes the goods off the shelf, and sets the timer that would put them back.
func (a orderActor) place(ctx context.Context, m place) (receipt, error) {
	return a.once(ctx, m.ticket, func(ctx context.Context, tx *actors.Tx) (o order, err error) {
		o = order{ID: tx.ID().String(), Basket: m.basket, Status: held, PayBy: time.Now().Add(a.hold).UTC()}
		o.Total, err = actors.Ask[int64](ctx, a.system, a.stock, reserve{tx, m.basket.Item, m.basket.Quantity})
		if err != nil {
			return o, err
		}
		return o, errors.Join(holds.Set(tx, o.ID, o.PayBy, o.ID), orders.Put(tx, o.ID, o))
	})
}

// checkOut races with the order's timer. Either it cancels the timer or that fires, never both.
func (a orderActor) checkOut(ctx context.Context, m checkOut) (receipt, error) {
	return a.once(ctx, m.ticket, func(ctx context.Context, tx *actors.Tx) (order, error) {
		inTime, err := holds.Cancel(tx, m.order)
		if err != nil {
			return order{}, err
		}
		o, found, err := orders.GetForUpdate(tx, m.order)
		switch {
		case err != nil:
			return o, err
		case !found:
			return o, noSuchOrder
		case o.Status == paid:
			return o, alreadyPaid
		case !inTime:
			return o, tooLate
		}
		if _, err := actors.Ask[int64](ctx, a.system, a.payments, charge{tx, o.Basket.Customer, o.Total}); err != nil {
			return o, err
		}
		if err := settle(tx, &o, paid); err != nil {
			return o, err
		}
		return o, orders.Put(tx, o.ID, o)
	})
}

// once runs work, or gives the receipt that the ticket's key got the first time.
func (a orderActor) once(ctx context.Context, t ticket, work func(context.Context, *actors.Tx) (order, error)) (receipt, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	r, _, err := actors.Once(ctx, a.rt, t.key, t.request, func(tx *actors.Tx) (r receipt, err error) {
		err = tx.Nested(func(tx *actors.Tx) (err error) {
			r.Order, err = work(ctx, tx)
			return err
		})
		// A refusal undoes the nested transaction, and is still stored as the answer.
		if why, refused := errors.AsType[refusal](err); refused {
			return receipt{Refused: why}, nil
		}
		return r, err
	})
	return r, err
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
