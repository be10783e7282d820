package tpcc

import (
	"iter"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/objects"
)

func (m *Plain) newOrder(tx *actors.Tx, d *plainDistrict, r *Request, out *Result) error {
	warehouse, err := fetch(tx, m.sites, 0)
	if err != nil {
		return err
	}
	district, err := fetch(tx, m.sites, r.District)
	if err != nil {
		return err
	}
	out.Order = district.NextOrder
	district.NextOrder++
	if err := m.sites.Put(tx, r.District, district); err != nil {
		return err
	}
	c, err := d.find(tx, r, out)
	if err != nil {
		return err
	}
	if err := d.addOrder(tx, out.Order, newHeader(r)); err != nil {
		return err
	}
	var sum int64
	for i, w := range r.Wants {
		if i == len(r.Wants)/2 {
			r.pause()
		}
		q, left, err := m.take(tx, r.District, w)
		if err != nil {
			return err
		}
		line := lineOf(w, q)
		if err := d.lines.Put(tx, objects.KeyOf2(out.Order, i+1), line); err != nil {
			return err
		}
		sum += line.Amount
		out.Quotes, out.Left = append(out.Quotes, q), append(out.Left, left)
	}
	out.Amount = total(sum, c.Profile.Discount, warehouse.Site.Tax+district.Site.Tax)
	return nil
}

func (m *Plain) take(tx *actors.Tx, district int, w Want) (q Quote, left int32, err error) {
	it, found, err := m.items.Get(tx, int(w.Item))
	if err != nil {
		return q, 0, err
	}
	if !found {
		return q, 0, ErrUnusedItem
	}
	s, err := fetch(tx, m.stock, int(w.Item))
	if err != nil {
		return q, 0, err
	}
	s.Level.take(w.Quantity)
	return quoteOf(&it, &s.Text, district), s.Level.Quantity, m.stock.Put(tx, int(w.Item), s)
}

func (d *plainDistrict) addOrder(tx *actors.Tx, id int, h header) error {
	if err := d.orders.Put(tx, id, h); err != nil {
		return err
	}
	if err := d.byCustomer.Put(tx, objects.KeyOf2(h.Customer, id), id); err != nil || h.Carrier != 0 {
		return err
	}
	return d.newOrders.Put(tx, id, true)
}

// find reads the request's customer, and names it in the result.
func (d *plainDistrict) find(tx *actors.Tx, r *Request, out *Result) (c customer, err error) {
	if out.Customer = r.Customer; r.Name != "" {
		var ids []int
		for e, err := range d.byName.Select().Prefix(objects.Prefix1[fullName](r.Name)).All(tx) {
			if err != nil {
				return c, err
			}
			ids = append(ids, e.Value)
		}
		out.Customer = middle(ids)
	}
	c, err = fetch(tx, d.customers, out.Customer)
	out.Name = c.Profile.Last
	return c, err
}

func (m *Plain) payment(tx *actors.Tx, d *plainDistrict, r *Request, out *Result) (err error) {
	var at [2]siteRow
	for i, id := range [...]int{0, r.District} {
		if at[i], err = fetch(tx, m.sites, id); err != nil {
			return err
		}
		if err := m.totals[id].Add(tx, r.Amount); err != nil {
			return err
		}
	}
	c, err := d.find(tx, r, out)
	if err != nil {
		return err
	}
	if c.Account.pay(r.Amount); c.Profile.Credit == badCredit {
		c.Notes = noted(c.Notes, out.Customer, r)
		out.Notes = shown(c.Notes)
	}
	if err := d.customers.Put(tx, out.Customer, c); err != nil {
		return err
	}
	out.Amount, out.Addresses = c.Account.Balance, [3]Address{at[0].Site.Address, at[1].Site.Address, c.Profile.Address}
	r.pause()
	return d.history.Put(tx, objects.KeyOf2(out.Customer, c.Account.Payments), paymentRecord(r, out.Customer, at[0].Site, at[1].Site))
}

// linesOf loops over the lines of the orders from first up to, but not including, end.
func (d *plainDistrict) linesOf(tx *actors.Tx, first, end int) iter.Seq2[objects.Entry[pair, Line], error] {
	return d.lines.Range(tx, objects.KeyOf2(first, 0), objects.KeyOf2(end, 0))
}

func (d *plainDistrict) orderStatus(tx *actors.Tx, r *Request, out *Result) error {
	c, err := d.find(tx, r, out)
	if err != nil {
		return err
	}
	last, _, err := d.byCustomer.Select().Prefix(objects.Prefix1[pair](out.Customer)).Last(tx)
	if err != nil {
		return err
	}
	h, err := fetch(tx, d.orders, last.Value)
	if err != nil {
		return err
	}
	out.Amount, out.Order, out.Carrier = c.Account.Balance, last.Value, h.Carrier
	for e, err := range d.linesOf(tx, out.Order, out.Order+1) {
		if err != nil {
			return err
		}
		out.Lines = append(out.Lines, e.Value)
	}
	return nil
}

func (d *plainDistrict) deliver(tx *actors.Tx, r *Request) (id int, err error) {
	oldest, found, err := d.newOrders.Select().First(tx)
	if !found {
		return 0, err
	}
	id = oldest.Key
	if _, err := d.newOrders.Delete(tx, id); err != nil {
		return 0, err
	}
	h, err := fetch(tx, d.orders, id)
	if err != nil {
		return 0, err
	}
	h.Carrier = r.Carrier
	if err := d.orders.Put(tx, id, h); err != nil {
		return 0, err
	}
	var sum int64
	for n := range h.LineCount {
		k := objects.KeyOf2(id, n+1)
		line, err := fetch(tx, d.lines, k)
		if err != nil {
			return 0, err
		}
		sum += line.Amount
		line.Delivered = r.Now
		if err := d.lines.Put(tx, k, line); err != nil {
			return 0, err
		}
	}
	c, err := fetch(tx, d.customers, h.Customer)
	if err != nil {
		return 0, err
	}
	c.Account.deliver(sum)
	return id, d.customers.Put(tx, h.Customer, c)
}

func (m *Plain) stockLevel(tx *actors.Tx, d *plainDistrict, r *Request) (low int, err error) {
	district, err := fetch(tx, m.sites, r.District)
	if err != nil {
		return 0, err
	}
	seen := map[int]bool{}
	for e, err := range d.linesOf(tx, district.NextOrder-recentOrders, district.NextOrder) {
		if err != nil {
			return 0, err
		}
		if seen[e.Value.Item] {
			continue
		}
		seen[e.Value.Item] = true
		s, err := fetch(tx, m.stock, e.Value.Item)
		if err != nil {
			return 0, err
		}
		if int(s.Level.Quantity) < r.Threshold {
			low++
		}
	}
	return low, nil
}
