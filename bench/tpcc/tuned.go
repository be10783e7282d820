package tpcc

import (
	"context"
	"errors"
	"slices"
	"strconv"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/objects"
	"github.com/commute/commute/protocol"
)

// Tuned is the split schema on commute. All that a district's transactions change
// is in one map, so a commit writes few records. The text is in others, which
// checkpoints and views then seldom have to copy.
type Tuned struct {
	rt      *actors.Runtime
	catalog catalogType
	stock   stockType
	items   protocol.Ref[catalog]
	shelves protocol.Ref[shelves]

	totals                [Districts + 1]objects.Counter
	texts, books, remarks [Districts + 1]objects.Map[key, string]
}

// OpenTuned loads a warehouse.
func OpenTuned(where journal.Store, s Scale) (*Tuned, error) {
	m := &Tuned{catalog: defineCatalog(), stock: defineStock()}
	m.items, m.shelves = m.catalog.kind.Ref("1"), m.stock.kind.Ref("1")
	totals, rows := objects.Counters("ytd"), objects.Maps[key, string]("rows")
	for d := range m.totals {
		id := strconv.Itoa(d)
		m.totals[d], m.texts[d], m.books[d], m.remarks[d] = totals.Ref(id), rows.Ref("text"+id), rows.Ref("book"+id), rows.Ref("notes"+id)
	}
	var err error
	if m.rt, err = actors.Open(context.Background(), where, actors.WithKinds(m.catalog.kind, m.stock.kind, totals, rows)); err != nil {
		return nil, err
	}
	if err := m.load(populate(s)); err != nil {
		return nil, errors.Join(err, m.Close())
	}
	return m, nil
}

func (m *Tuned) load(p *population) error {
	var steps loader
	add := func(step func(*tunedTx)) {
		steps.add(func(tx *actors.Tx) error {
			t := &tunedTx{Tuned: m, tx: tx}
			step(t)
			return t.err()
		})
	}
	for k, r := range p.splitRows() {
		add(func(t *tunedTx) { t.put(k, r) })
	}
	for _, d := range p.districts {
		for i := range d.history {
			add(func(t *tunedTx) { t.record(&d.history[i], 1) })
		}
	}
	packed, cells := make([]string, p.Items), make([][4]int32, p.Items)
	for i := range p.items {
		packed[i], cells[i] = string(pack(&product{p.items[i], p.texts[i]})), p.levels[i].cell()
	}
	for page := range slices.Chunk(packed, pageSize) {
		add(func(t *tunedTx) { call(t, m.catalog.extend, m.items, page) })
	}
	for page := range slices.Chunk(cells, pageSize) {
		add(func(t *tunedTx) { call(t, m.stock.extend, m.shelves, page) })
	}
	return steps.run(m.rt)
}

// loader runs steps, a thousand to a transaction.
type loader []func(*actors.Tx) error

func (l *loader) add(step func(*actors.Tx) error) { *l = append(*l, step) }

func (l *loader) run(rt *actors.Runtime) error {
	for steps := range slices.Chunk(*l, 1000) {
		err := rt.Run(context.Background(), func(tx *actors.Tx) (err error) {
			for i := 0; i < len(steps) && err == nil; i++ {
				err = steps[i](tx)
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// Do implements DB.
func (m *Tuned) Do(round context.Context, r *Request) (out Result, err error) {
	run := m.rt.Run
	if r.readOnly() {
		run = m.rt.View
	}
	err = run(context.Background(), func(tx *actors.Tx) (err error) {
		if err = round.Err(); err == nil {
			out, err = runSplit(&tunedTx{Tuned: m, tx: tx}, r)
		}
		return err
	})
	return out, err
}

// Audit implements DB.
func (m *Tuned) Audit() (a Audit, err error) {
	err = m.rt.View(context.Background(), func(tx *actors.Tx) (err error) {
		a, err = auditSplit(&tunedTx{Tuned: m, tx: tx})
		return err
	})
	return a, err
}

// Close implements DB.
func (m *Tuned) Close() error { return m.rt.Close() }

type tunedTx struct {
	failure
	*Tuned
	tx *actors.Tx
}

func call[S, In, Out any](t *tunedTx, op *protocol.Op[S, In, Out], object protocol.Ref[S], in In) (out Out) {
	if t.first == nil {
		out, t.first = op.Do(t.tx, object, in)
	}
	return out
}

func (t *tunedTx) home(k key) objects.Map[key, string] {
	switch k.table() {
	case sites, profiles, names:
		return t.texts[k.district()]
	case notes:
		return t.remarks[k.district()]
	}
	return t.books[k.district()]
}

func (t *tunedTx) get(k key, into row) {
	if t.err() != nil {
		return
	}
	switch data, found, err := t.home(k).Get(t.tx, k); {
	case err != nil:
		t.fail(err)
	case !found:
		t.fail(missing(k))
	default:
		unpack(data, into)
	}
}

func (t *tunedTx) put(k key, r row) {
	if t.err() == nil {
		t.fail(t.home(k).Put(t.tx, k, string(pack(r))))
	}
}

var errUnchanged = errors.New("unchanged")

func (t *tunedTx) update(k key, r row, change func() bool) {
	if t.err() != nil {
		return
	}
	err := t.home(k).Update(t.tx, k, func(data *string, found bool) error {
		if found {
			unpack(*data, r)
		}
		if !change() {
			return errUnchanged
		}
		*data = string(pack(r))
		return t.err()
	})
	if !errors.Is(err, errUnchanged) {
		t.fail(err)
	}
}

func (t *tunedTx) quote(district int, wants []Want) []Quote {
	items := make([]int32, len(wants))
	for i, w := range wants {
		items[i] = w.Item
	}
	found := call(t, t.catalog.look, t.items, items)
	if found == nil {
		return nil
	}
	quotes := make([]Quote, len(found))
	for i, data := range found {
		quotes[i] = quoteFrom(data, district)
	}
	return quotes
}

func (t *tunedTx) take(wants []Want) []int32 {
	demands := make([]demand, len(wants))
	for i, w := range wants {
		demands[i] = demand{w.Item, w.Quantity}
	}
	return call(t, t.stock.take, t.shelves, demands)
}

func (t *tunedTx) countLow(items []int32, threshold int) (low int) {
	for _, n := range call(t, t.stock.quantities, t.shelves, items) {
		if int(n) < threshold {
			low++
		}
	}
	return low
}

func (t *tunedTx) record(h *history, nth int) {
	t.put(keyOf(payments, h.District, h.Customer)+key(strconv.Itoa(nth)), h)
	for _, d := range [...]int{0, h.District} {
		if t.err() == nil {
			t.fail(t.totals[d].Add(t.tx, h.Amount))
		}
	}
}

func (t *tunedTx) ytd(district int) int64 {
	n, err := t.totals[district].Value(t.tx)
	t.fail(err)
	return n
}

func (t *tunedTx) eachOrder(district int, visit func(int, string)) {
	for e, err := range t.books[district].Range(t.tx, keyOf(orders, district, 0), keyOf(orders, district+1, 0)) {
		if t.fail(err); err == nil {
			visit(e.Key.id(), e.Value)
		}
	}
}
