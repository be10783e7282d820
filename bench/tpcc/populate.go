package tpcc

import (
	"cmp"
	"math/rand/v2"
	"slices"
)

// Scale is the size of the warehouse. Each district starts with Customers
// customers, and as many orders.
type Scale struct{ Customers, Items int }

// Full is the specification's scale, and Small is for tests.
var (
	Full  = Scale{Customers: 3000, Items: 100_000}
	Small = Scale{Customers: 30, Items: 300}
)

func (s Scale) names() int { return s.Customers / 3 }

// firstNew is the oldest order that starts undelivered.
func (s Scale) firstNew() int { return s.Customers*7/10 + 1 }

func (s Scale) startYTD(district int) int64 {
	if district == 0 {
		return Districts * s.startYTD(1)
	}
	return int64(s.Customers) * firstPayment
}

const (
	firstPayment = 1000
	loadTime     = 1_700_000_000
)

// population is the state before the first transaction. Row n is at index n-1,
// except that site 0 is the warehouse.
type population struct {
	Scale
	sites     [Districts + 1]site
	items     []item
	texts     []stockText
	levels    []level
	districts [Districts]residents
}

type residents struct {
	customers []customer
	history   []history
	orders    []order
}

// populate follows clause 4.3.3.1, and always gives the same rows.
func populate(s Scale) *population {
	g, p := random{rand.New(rand.NewPCG(4, 3))}, &population{Scale: s}
	for i := range p.sites {
		p.sites[i] = site{g.text(6, 10), g.address(), g.between(0, 2000)}
	}
	for range s.Items {
		p.items = append(p.items, item{g.text(14, 24), g.data(), g.between(1, 10_000), int64(g.between(100, 10_000))})
		text := stockText{Data: g.data()}
		for d := range text.Info {
			text.Info[d] = g.text(24, 24)
		}
		p.texts, p.levels = append(p.texts, text), append(p.levels, level{Quantity: int32(g.between(10, 100))})
	}
	for i := range p.districts {
		d := &p.districts[i]
		for n, buyer := range g.Perm(s.Customers) {
			d.customers = append(d.customers, g.customer(s, n+1))
			d.history = append(d.history, history{i + 1, n + 1, loadTime, firstPayment, g.text(12, 24)})
			d.orders = append(d.orders, g.order(s, buyer+1, n+1 < s.firstNew()))
		}
	}
	return p
}

// byName gives the customers of each last name, in the order of first names.
func (d *residents) byName() map[string][]int {
	index := map[string][]int{}
	for i, c := range d.customers {
		index[c.Profile.Last] = append(index[c.Profile.Last], i+1)
	}
	for _, ids := range index {
		slices.SortStableFunc(ids, func(a, b int) int {
			return cmp.Compare(d.customers[a-1].Profile.First, d.customers[b-1].Profile.First)
		})
	}
	return index
}

type random struct{ *rand.Rand }

func (g random) between(low, high int) int { return low + g.IntN(high-low+1) }

// nuRand is the non-uniform distribution of clause 2.1.6.
func (g random) nuRand(a, c, low, high int) int {
	return ((g.between(0, a)|g.between(low, high))+c)%(high-low+1) + low
}

// The constants C of NURand. The two for names differ as clause 2.1.6.1 requires.
const loadNameC, runNameC, customerC, itemC = 157, 223, 259, 7911

func lastName(n int) string {
	syllables := [...]string{"BAR", "OUGHT", "ABLE", "PRI", "PRES", "ESE", "ANTI", "CALLY", "ATION", "EING"}
	return syllables[n/100] + syllables[n/10%10] + syllables[n%10]
}

func (g random) from(alphabet string, n int) string {
	b := make([]byte, n)
	for i := range b {
		b[i] = alphabet[g.IntN(len(alphabet))]
	}
	return string(b)
}

func (g random) text(shortest, longest int) string {
	return g.from("abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789", g.between(shortest, longest))
}

func (g random) digits(n int) string { return g.from("0123456789", n) }

func (g random) data() string {
	s := g.text(26, 50)
	if g.IntN(10) > 0 {
		return s
	}
	at := g.between(0, len(s)-len(original))
	return s[:at] + original + s[at+len(original):]
}

func (g random) address() Address {
	return Address{g.text(10, 20), g.text(10, 20), g.text(10, 20), g.text(2, 2), g.digits(4) + "11111"}
}

func (g random) customer(s Scale, id int) customer {
	name, credit := id-1, "GC"
	if name >= s.names() {
		name = g.nuRand(255, loadNameC, 0, s.names()-1)
	}
	if g.IntN(10) == 0 {
		credit = badCredit
	}
	return customer{
		profile{g.text(8, 16), "OE", lastName(name), g.digits(16), credit, g.address(), loadTime, 5_000_000, g.between(0, 5000)},
		account{Balance: -firstPayment, YTD: firstPayment, Payments: 1},
		g.text(300, 500),
	}
}

func (g random) order(s Scale, customer int, delivered bool) order {
	o := order{header: header{Customer: customer, LineCount: g.between(5, 15), Date: loadTime, AllLocal: true}}
	if delivered {
		o.Carrier = g.between(1, 10)
	}
	for range o.LineCount {
		l := Line{Item: g.between(1, s.Items), Warehouse: 1, Quantity: 5, Delivered: loadTime, Info: g.text(24, 24)}
		if !delivered {
			l.Amount, l.Delivered = int64(g.between(1, 999_999)), 0
		}
		o.lines = append(o.lines, l)
	}
	return o
}
