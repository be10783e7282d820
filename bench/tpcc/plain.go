package tpcc

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strconv"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/objects"
)

// Plain is the specification's tables on commute, as a newcomer would write them:
// counters for the year's totals, and maps of whole rows for all else.
type Plain struct {
	rt        *actors.Runtime
	totals    [Districts + 1]objects.Counter
	sites     objects.Map[int, siteRow]
	items     objects.Map[int, item]
	stock     objects.Map[int, stockRow]
	districts [Districts]plainDistrict
}

// plainDistrict is one district's share of the tables.
type plainDistrict struct {
	customers  objects.Map[int, customer]
	byName     objects.Map[fullName, int]
	history    objects.Map[pair, history] // by customer and payment
	orders     objects.Map[int, header]
	byCustomer objects.Map[pair, int] // by customer and order
	newOrders  objects.Map[int, bool]
	lines      objects.Map[pair, Line] // by order and line
}

type (
	pair     = objects.Key2[int, int]
	fullName = objects.Key3[string, string, int] // last, first, customer

	siteRow struct {
		Site      site
		NextOrder int
	}
	stockRow struct {
		Level level
		Text  stockText
	}
)

// OpenPlain loads a warehouse.
func OpenPlain(where journal.Store, s Scale) (*Plain, error) {
	var (
		totals     = objects.Counters("ytd")
		sites      = objects.Maps[int, siteRow]("sites")
		items      = objects.Maps[int, item]("items")
		stock      = objects.Maps[int, stockRow]("stock")
		customers  = objects.Maps[int, customer]("customers")
		byName     = objects.Maps[fullName, int]("customers-by-name")
		payments   = objects.Maps[pair, history]("history")
		orders     = objects.Maps[int, header]("orders")
		byCustomer = objects.Maps[pair, int]("orders-by-customer")
		newOrders  = objects.Maps[int, bool]("new-orders")
		lines      = objects.Maps[pair, Line]("lines")
	)
	rt, err := actors.Open(context.Background(), where,
		actors.WithKinds(totals, sites, items, stock, customers, byName, payments, orders, byCustomer, newOrders, lines))
	if err != nil {
		return nil, err
	}
	m := &Plain{rt: rt, sites: sites.Ref("1"), items: items.Ref("1"), stock: stock.Ref("1")}
	for d := range m.totals {
		id := strconv.Itoa(d)
		if m.totals[d] = totals.Ref(id); d > 0 {
			m.districts[d-1] = plainDistrict{
				customers.Ref(id), byName.Ref(id), payments.Ref(id), orders.Ref(id), byCustomer.Ref(id), newOrders.Ref(id), lines.Ref(id),
			}
		}
	}
	if err := m.load(populate(s)); err != nil {
		return nil, errors.Join(err, m.Close())
	}
	return m, nil
}

func (m *Plain) load(p *population) error {
	var steps loader
	for d, s := range p.sites {
		steps.add(func(tx *actors.Tx) error {
			return errors.Join(m.sites.Put(tx, d, siteRow{s, p.Customers + 1}), m.totals[d].Add(tx, p.startYTD(d)))
		})
	}
	for i := range p.items {
		steps.add(func(tx *actors.Tx) error {
			return errors.Join(m.items.Put(tx, i+1, p.items[i]), m.stock.Put(tx, i+1, stockRow{p.levels[i], p.texts[i]}))
		})
	}
	for i, from := range p.districts {
		d := &m.districts[i]
		for n, c := range from.customers {
			steps.add(func(tx *actors.Tx) error {
				id, o := n+1, from.orders[n]
				errs := []error{
					d.customers.Put(tx, id, c),
					d.byName.Put(tx, objects.KeyOf3(c.Profile.Last, c.Profile.First, id), id),
					d.history.Put(tx, objects.KeyOf2(id, 1), from.history[n]),
					d.addOrder(tx, id, o.header),
				}
				for k, l := range o.lines {
					errs = append(errs, d.lines.Put(tx, objects.KeyOf2(id, k+1), l))
				}
				return errors.Join(errs...)
			})
		}
	}
	return steps.run(m.rt)
}

// Do implements DB.
func (m *Plain) Do(round context.Context, r *Request) (Result, error) {
	return actors.Result(context.Background(), m.rt, func(tx *actors.Tx) (out Result, err error) {
		if err := round.Err(); err != nil {
			return out, err
		}
		switch d := &m.districts[r.District-1]; r.Action {
		case NewOrder:
			err = m.newOrder(tx, d, r, &out)
		case Payment:
			err = m.payment(tx, d, r, &out)
		case OrderStatus:
			err = d.orderStatus(tx, r, &out)
		case Delivery:
			for i := 0; i < Districts && err == nil; i++ {
				out.Delivered[i], err = m.districts[i].deliver(tx, r)
			}
		case StockLevel:
			out.Low, err = m.stockLevel(tx, d, r)
		}
		return out, err
	})
}

// Audit implements DB.
func (m *Plain) Audit() (a Audit, err error) {
	err = m.rt.View(context.Background(), func(tx *actors.Tx) (err error) {
		a.YTD, err = m.totals[0].Value(tx)
		for i := 0; i < Districts && err == nil; i++ {
			a.Districts[i], err = m.audit(tx, i+1)
		}
		return err
	})
	return a, err
}

func (m *Plain) audit(tx *actors.Tx, district int) (a DistrictAudit, err error) {
	d := &m.districts[district-1]
	for e, err := range d.orders.All(tx) {
		if err != nil {
			return a, err
		}
		a.LastOrder, a.LinesOrdered = e.Key, a.LinesOrdered+e.Value.LineCount
	}
	for e, err := range d.newOrders.All(tx) {
		if err != nil {
			return a, err
		}
		a.addNew(e.Key)
	}
	if a.Lines, err = d.lines.Len(tx); err != nil {
		return a, err
	}
	if a.YTD, err = m.totals[district].Value(tx); err != nil {
		return a, err
	}
	row, err := fetch(tx, m.sites, district)
	a.NextOrder = row.NextOrder
	return a, err
}

// Close implements DB.
func (m *Plain) Close() error { return m.rt.Close() }

// fetch is Get, for a row that must exist.
func fetch[K cmp.Ordered, V any](tx *actors.Tx, from objects.Map[K, V], k K) (V, error) {
	v, found, err := from.Get(tx, k)
	if err == nil && !found {
		err = fmt.Errorf("the %T %v is missing", v, k)
	}
	return v, err
}
