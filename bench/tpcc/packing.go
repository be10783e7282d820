package tpcc

import "encoding/binary"

// packer writes a row's fields as varints and counted strings, or reads them.
// It uses no reflection, and the strings that it reads share the input's memory.
type packer struct {
	reading bool
	in      string
	out     []byte
}

// row lists its fields once, for both directions.
type row interface{ fields(*packer) }

func pack(r row) []byte {
	p := packer{out: make([]byte, 0, 64)}
	r.fields(&p)
	return p.out
}

func unpack(data string, into row) { into.fields(&packer{reading: true, in: data}) }

func numbers[N int | int32 | int64](p *packer, fields ...*N) {
	for _, f := range fields {
		if !p.reading {
			p.out = binary.AppendVarint(p.out, int64(*f))
			continue
		}
		n, size := binary.Varint([]byte(p.in[:min(len(p.in), binary.MaxVarintLen64)]))
		*f, p.in = N(n), p.in[size:]
	}
}

func (p *packer) texts(fields ...*string) {
	for _, f := range fields {
		n := len(*f)
		if numbers(p, &n); p.reading {
			*f, p.in = p.in[:n], p.in[n:]
		} else {
			p.out = append(p.out, *f...)
		}
	}
}

func (p *packer) flag(f *bool) {
	n := 0
	if *f {
		n = 1
	}
	numbers(p, &n)
	*f = n == 1
}

// length handles a slice's length. The caller goes on to its elements.
func length[T any](p *packer, list *[]T) {
	n := len(*list)
	if numbers(p, &n); p.reading {
		*list = make([]T, n)
	}
}

type (
	number int64
	text   string
	idList []int
)

func (n *number) fields(p *packer) { numbers(p, (*int64)(n)) }
func (t *text) fields(p *packer)   { p.texts((*string)(t)) }

func (l *idList) fields(p *packer) {
	length(p, (*[]int)(l))
	for i := range *l {
		numbers(p, &(*l)[i])
	}
}

func (a *Address) fields(p *packer) { p.texts(&a.Street1, &a.Street2, &a.City, &a.State, &a.Zip) }
func (l *level) fields(p *packer)   { numbers(p, &l.Quantity, &l.YTD, &l.Orders, &l.Remote) }

func (s *site) fields(p *packer) {
	p.texts(&s.Name)
	s.Address.fields(p)
	numbers(p, &s.Tax)
}

func (c *profile) fields(p *packer) {
	p.texts(&c.First, &c.Middle, &c.Last, &c.Phone, &c.Credit)
	c.Address.fields(p)
	numbers(p, &c.Since, &c.Limit)
	numbers(p, &c.Discount)
}

func (a *account) fields(p *packer) {
	numbers(p, &a.Balance, &a.YTD)
	numbers(p, &a.Payments, &a.Deliveries)
}

func (h *history) fields(p *packer) {
	numbers(p, &h.District, &h.Customer)
	numbers(p, &h.Date, &h.Amount)
	p.texts(&h.Data)
}

// product is all that never changes of an item.
type product struct {
	Item  item
	Stock stockText
}

func (r *product) fields(p *packer) {
	p.texts(&r.Item.Name, &r.Item.Data, &r.Stock.Data)
	numbers(p, &r.Item.Image)
	numbers(p, &r.Item.Price)
	for i := range r.Stock.Info {
		p.texts(&r.Stock.Info[i])
	}
}

func quoteFrom(packed string, district int) Quote {
	var r product
	r.fields(&packer{reading: true, in: packed})
	return quoteOf(&r.Item, &r.Stock, district)
}

func (o *order) fields(p *packer) {
	if !p.reading {
		p.out = append(make([]byte, 0, len(p.out)+24+40*len(o.lines)), p.out...)
	}
	numbers(p, &o.Customer, &o.Carrier, &o.LineCount)
	numbers(p, &o.Date)
	p.flag(&o.AllLocal)
	length(p, &o.lines)
	for i := range o.lines {
		l := &o.lines[i]
		numbers(p, &l.Item, &l.Warehouse, &l.Quantity)
		numbers(p, &l.Amount, &l.Delivered)
		p.texts(&l.Info)
	}
}
