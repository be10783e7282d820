package tpcc

import (
	"cmp"
	"context"
	"errors"
	"path/filepath"
	"unsafe"

	"go.etcd.io/bbolt"
)

// Bolt is the split schema on bbolt, with a bucket for each table.
type Bolt struct {
	db    *bbolt.DB
	write func(func(*bbolt.Tx) error) error
}

// OpenBolt loads a warehouse. It writes with Batch, or else with Update.
func OpenBolt(dir string, s Scale, batch bool) (*Bolt, error) {
	db, err := bbolt.Open(filepath.Join(dir, "bolt"), 0o600,
		&bbolt.Options{NoFreelistSync: true, FreelistType: bbolt.FreelistMapType, InitialMmapSize: 1 << 30})
	if err != nil {
		return nil, err
	}
	if err := db.Update(func(tx *bbolt.Tx) error { return loadBolt(tx, populate(s)) }); err != nil {
		return nil, errors.Join(err, db.Close())
	}
	if batch {
		return &Bolt{db, db.Batch}, nil
	}
	return &Bolt{db, db.Update}, nil
}

func loadBolt(tx *bbolt.Tx, p *population) error {
	for name := range tableCount {
		if _, err := tx.CreateBucket([]byte{byte(name)}); err != nil {
			return err
		}
	}
	t := &boltTx{tx: tx}
	for k, r := range p.splitRows() {
		t.put(k, r)
	}
	for i := range p.items {
		t.put(keyOf(products, 0, i+1), &product{p.items[i], p.texts[i]})
		t.put(keyOf(levels, 0, i+1), &p.levels[i])
	}
	for _, d := range p.districts {
		for i := range d.history {
			t.record(&d.history[i], 1)
		}
	}
	return t.err()
}

// SetWidth makes a batch start as soon as it has this many transactions.
func (b *Bolt) SetWidth(clients int) error {
	b.db.MaxBatchSize = clients
	return nil
}

// Do hides a refusal from bbolt, which would run the whole batch again.
func (b *Bolt) Do(round context.Context, r *Request) (out Result, err error) {
	run := b.write
	if r.readOnly() {
		run = b.db.View
	}
	var outcome error
	err = run(func(tx *bbolt.Tx) error {
		t := &boltTx{tx: tx}
		if outcome = round.Err(); outcome == nil {
			out, outcome = runSplit(t, r)
		}
		return t.err()
	})
	return out, cmp.Or(err, outcome)
}

// Audit implements DB.
func (b *Bolt) Audit() (a Audit, err error) {
	err = b.db.View(func(tx *bbolt.Tx) (err error) {
		a, err = auditSplit(&boltTx{tx: tx})
		return err
	})
	return a, err
}

// Close implements DB.
func (b *Bolt) Close() error { return b.db.Close() }

type boltTx struct {
	failure
	tx      *bbolt.Tx
	buckets [tableCount]*bbolt.Bucket
}

func (t *boltTx) bucket(name table) *bbolt.Bucket {
	if t.buckets[name] == nil {
		t.buckets[name] = t.tx.Bucket([]byte{byte(name)})
		t.buckets[name].FillPercent = 0.9 // Rows are only ever added in order.
	}
	return t.buckets[name]
}

// bytes spares a copy: bbolt never changes a key.
func (k key) bytes() []byte { return unsafe.Slice(unsafe.StringData(string(k)), len(k)) }

// read copies, because results outlive the transaction.
func (t *boltTx) read(k key) string { return string(t.bucket(k.table()).Get(k.bytes())) }

func (t *boltTx) get(k key, into row) {
	if data := t.read(k); data != "" {
		unpack(data, into)
	} else {
		t.fail(missing(k))
	}
}

func (t *boltTx) put(k key, r row) {
	if t.err() == nil {
		t.fail(t.bucket(k.table()).Put(k.bytes(), pack(r)))
	}
}

func (t *boltTx) update(k key, r row, change func() bool) {
	if data := t.read(k); data != "" {
		unpack(data, r)
	}
	if change() {
		t.put(k, r)
	}
}

func (t *boltTx) quote(district int, wants []Want) []Quote {
	quotes := make([]Quote, len(wants))
	for i, w := range wants {
		data := t.read(keyOf(products, 0, int(w.Item)))
		if data == "" {
			return nil
		}
		quotes[i] = quoteFrom(data, district)
	}
	return quotes
}

func (t *boltTx) take(wants []Want) []int32 {
	left := make([]int32, len(wants))
	var l level
	for i, w := range wants {
		t.update(keyOf(levels, 0, int(w.Item)), &l, func() bool { l.take(w.Quantity); return true })
		left[i] = l.Quantity
	}
	return left
}

func (t *boltTx) countLow(items []int32, threshold int) (low int) {
	var l level
	for _, id := range items {
		if t.get(keyOf(levels, 0, int(id)), &l); int(l.Quantity) < threshold {
			low++
		}
	}
	return low
}

// record appends, so that a batch's history shares a page.
func (t *boltTx) record(h *history, _ int) {
	id, err := t.bucket(payments).NextSequence()
	t.fail(err)
	t.put(keyOf(payments, 0, int(id)), h)
	for _, d := range [...]int{0, h.District} {
		var n number
		t.update(keyOf(cursors, d, yearTotal), &n, func() bool { n += number(h.Amount); return true })
	}
}

func (t *boltTx) ytd(district int) int64 {
	var n number
	t.get(keyOf(cursors, district, yearTotal), &n)
	return int64(n)
}

func (t *boltTx) eachOrder(district int, visit func(int, string)) {
	c := t.bucket(orders).Cursor()
	for k, v := c.Seek(keyOf(orders, district, 0).bytes()); k != nil && key(k).district() == district; k, v = c.Next() {
		visit(key(k).id(), string(v))
	}
}
