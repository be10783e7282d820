package tpcc

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"maps"
	"slices"
)

// This file has the transactions on the split schema, which bbolt and the tuned
// model of commute share. Text that rarely changes is apart from the numbers, an
// order holds its lines, and the new orders are those from a cursor onwards.

type table byte

const (
	sites table = iota
	profiles
	names
	products
	notes
	levels
	cursors
	accounts
	lastOrders
	orders
	payments
	tableCount
)

// The rows of cursors. Only bbolt keeps the year's totals there.
const (
	nextOrder = iota
	oldestNew
	yearTotal
)

// key is a table, a district, and a number or a name. It sorts in that order.
type key string

func keyOf(t table, district, id int) key {
	return key([]byte{byte(t), byte(district), byte(id >> 24), byte(id >> 16), byte(id >> 8), byte(id)})
}

func nameKey(district int, name string) key {
	return key([]byte{byte(names), byte(district)}) + key(name)
}

func (k key) table() table  { return table(k[0]) }
func (k key) district() int { return int(k[1]) }
func (k key) id() int       { return int(k[2])<<24 | int(k[3])<<16 | int(k[4])<<8 | int(k[5]) }

// splitTx is a transaction on the split schema. After its first error, its methods
// do nothing.
type splitTx interface {
	err() error
	get(k key, into row)
	put(k key, r row)
	// update reads a row, calls change, and writes the row if change says so.
	update(k key, r row, change func() (write bool))
	// quote gives nil if an item is unused.
	quote(district int, wants []Want) []Quote
	take(wants []Want) (left []int32)
	countLow(items []int32, threshold int) int
	// record adds to the history and the year's totals. nth counts the customer's payments.
	record(h *history, nth int)
	ytd(district int) int64
	eachOrder(district int, visit func(id int, packed string))
}

// failure keeps the first error.
type failure struct{ first error }

func (f *failure) err() error     { return f.first }
func (f *failure) fail(err error) { f.first = cmp.Or(f.first, err) }

func missing(k key) error { return fmt.Errorf("the row %q is missing", k) }

// runSplit returns ErrUnusedItem only before its first write.
func runSplit(tx splitTx, r *Request) (out Result, err error) {
	switch r.Action {
	case NewOrder:
		out, err = splitNewOrder(tx, r)
	case Payment:
		out = splitPayment(tx, r)
	case OrderStatus:
		out = splitOrderStatus(tx, r)
	case Delivery:
		out = splitDelivery(tx, r)
	case StockLevel:
		out = splitStockLevel(tx, r)
	}
	return out, cmp.Or(tx.err(), err)
}

func findCustomer(tx splitTx, r *Request) (id int, who profile) {
	if id = r.Customer; r.Name != "" {
		var ids idList
		tx.get(nameKey(r.District, r.Name), &ids)
		id = middle(ids)
	}
	tx.get(keyOf(profiles, r.District, id), &who)
	return id, who
}

func readSites(tx splitTx, r *Request) (warehouse, district site) {
	tx.get(keyOf(sites, 0, 0), &warehouse)
	tx.get(keyOf(sites, r.District, 0), &district)
	return warehouse, district
}

func splitNewOrder(tx splitTx, r *Request) (Result, error) {
	warehouse, district := readSites(tx, r)
	id, who := findCustomer(tx, r)
	quotes := tx.quote(r.District, r.Wants)
	if quotes == nil {
		return Result{}, ErrUnusedItem
	}
	o := order{newHeader(r), make([]Line, len(quotes))}
	var sum int64
	for i, q := range quotes {
		o.lines[i] = lineOf(r.Wants[i], q)
		sum += o.lines[i].Amount
	}
	left := tx.take(r.Wants)
	r.pause()
	var n number
	tx.update(keyOf(cursors, r.District, nextOrder), &n, func() bool { n++; return true })
	n--
	tx.put(keyOf(orders, r.District, int(n)), &o)
	tx.put(keyOf(lastOrders, r.District, id), &n)
	return Result{
		Customer: id, Name: who.Last, Order: int(n), Quotes: quotes, Left: left,
		Amount: total(sum, who.Discount, warehouse.Tax+district.Tax),
	}, nil
}

func splitPayment(tx splitTx, r *Request) Result {
	warehouse, district := readSites(tx, r)
	id, who := findCustomer(tx, r)
	var a account
	tx.update(keyOf(accounts, r.District, id), &a, func() bool { a.pay(r.Amount); return true })
	out := Result{Customer: id, Name: who.Last, Amount: a.Balance, Addresses: [3]Address{warehouse.Address, district.Address, who.Address}}
	if who.Credit == badCredit {
		var t text
		tx.update(keyOf(notes, r.District, id), &t, func() bool { t = text(noted(string(t), id, r)); return true })
		out.Notes = shown(string(t))
	}
	r.pause()
	h := paymentRecord(r, id, warehouse, district)
	tx.record(&h, a.Payments)
	return out
}

func splitOrderStatus(tx splitTx, r *Request) Result {
	id, who := findCustomer(tx, r)
	var (
		a account
		n number
		o order
	)
	tx.get(keyOf(accounts, r.District, id), &a)
	tx.get(keyOf(lastOrders, r.District, id), &n)
	tx.get(keyOf(orders, r.District, int(n)), &o)
	return Result{Customer: id, Name: who.Last, Amount: a.Balance, Order: int(n), Carrier: o.Carrier, Lines: o.lines}
}

func splitDelivery(tx splitTx, r *Request) (out Result) {
	for d := 1; d <= Districts; d++ {
		var oldest number
		tx.update(keyOf(cursors, d, oldestNew), &oldest, func() bool {
			if !deliver(tx, r, d, int(oldest)) {
				return false
			}
			out.Delivered[d-1] = int(oldest)
			oldest++
			return true
		})
	}
	return out
}

func deliver(tx splitTx, r *Request, district, id int) (found bool) {
	var o order
	var sum int64
	tx.update(keyOf(orders, district, id), &o, func() bool {
		o.Carrier = r.Carrier
		for i := range o.lines {
			o.lines[i].Delivered = r.Now
			sum += o.lines[i].Amount
		}
		found = o.Customer != 0
		return found
	})
	if found {
		var a account
		tx.update(keyOf(accounts, district, o.Customer), &a, func() bool { a.deliver(sum); return true })
	}
	return found
}

func splitStockLevel(tx splitTx, r *Request) Result {
	var next number
	tx.get(keyOf(cursors, r.District, nextOrder), &next)
	items := make([]int32, 0, recentOrders*15)
	var o order
	for id := int(next) - recentOrders; id < int(next); id++ {
		tx.get(keyOf(orders, r.District, id), &o)
		for _, l := range o.lines {
			items = append(items, int32(l.Item))
		}
	}
	slices.Sort(items)
	return Result{Low: tx.countLow(slices.Compact(items), r.Threshold)}
}

func auditSplit(tx splitTx) (Audit, error) {
	a := Audit{YTD: tx.ytd(0)}
	var errs []error
	for i := range a.Districts {
		var next, oldest number
		tx.get(keyOf(cursors, i+1, nextOrder), &next)
		tx.get(keyOf(cursors, i+1, oldestNew), &oldest)
		d := DistrictAudit{YTD: tx.ytd(i + 1), NextOrder: int(next)}
		tx.eachOrder(i+1, func(id int, packed string) {
			var o order
			if unpack(packed, &o); o.Carrier == 0 {
				d.addNew(id)
			}
			d.LastOrder, d.LinesOrdered, d.Lines = id, d.LinesOrdered+o.LineCount, d.Lines+len(o.lines)
		})
		if want := cmp.Or(d.FirstNew, d.NextOrder); int(oldest) != want {
			errs = append(errs, fmt.Errorf("district %d is to deliver order %d next, not %d", i+1, oldest, want))
		}
		a.Districts[i] = d
	}
	return a, cmp.Or(tx.err(), errors.Join(errs...))
}

// splitRows gives the starting rows, except the items, the history and the totals.
func (p *population) splitRows() iter.Seq2[key, row] {
	all := map[key]row{}
	for d := range p.sites {
		all[keyOf(sites, d, 0)] = &p.sites[d]
	}
	for i := range p.districts {
		d, in := i+1, &p.districts[i]
		all[keyOf(cursors, d, nextOrder)] = new(number(p.Customers + 1))
		all[keyOf(cursors, d, oldestNew)] = new(number(p.firstNew()))
		for name, ids := range in.byName() {
			all[nameKey(d, name)] = new(idList(ids))
		}
		for n := range in.customers {
			c, o := &in.customers[n], &in.orders[n]
			all[keyOf(profiles, d, n+1)] = &c.Profile
			all[keyOf(accounts, d, n+1)] = &c.Account
			all[keyOf(notes, d, n+1)] = (*text)(&c.Notes)
			all[keyOf(orders, d, n+1)] = o
			all[keyOf(lastOrders, d, o.Customer)] = new(number(n + 1))
		}
	}
	return func(yield func(key, row) bool) {
		for _, k := range slices.Sorted(maps.Keys(all)) {
			if !yield(k, all[k]) {
				return
			}
		}
	}
}
