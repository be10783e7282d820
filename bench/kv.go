package main

import (
	"context"
	"encoding/binary"
	"errors"
	"slices"
)

// kvStore is a transactional key-value store.
type kvStore interface {
	// update may call fn more than once. fn refuses, or gives up, only before
	// its first put.
	update(fn func(kvTx) error) error
	view(fn func(kvTx) error) error
	close() error
}

type kvTx interface {
	get(key int) (row, error)
	put(key int, r row) error
}

// kvDriver runs the workloads on any kvStore.
type kvDriver struct {
	kvStore
	rows int
}

func overKV(open func(site) (kvStore, error)) func(site) (driver, error) {
	return func(at site) (driver, error) {
		s, err := open(at)
		if err != nil {
			return nil, err
		}
		err = s.update(func(tx kvTx) error {
			for k, r := range at.start {
				if err := tx.put(k, r); err != nil {
					return err
				}
			}
			return nil
		})
		if err != nil {
			return nil, errors.Join(err, s.close())
		}
		return kvDriver{s, len(at.start)}, nil
	}
}

func (d kvDriver) prepare(_ cell, width int) error {
	if b, ok := d.kvStore.(boltBatch); ok {
		b.db.MaxBatchSize = width
	}
	return nil
}

func (d kvDriver) snapshot() ([]row, error) {
	rows := make([]row, d.rows)
	return rows, d.view(func(tx kvTx) (err error) {
		for k := 0; k < len(rows) && err == nil; k++ {
			rows[k], err = tx.get(k)
		}
		return err
	})
}

func (d kvDriver) do(round context.Context, r *request) (net int64, err error) {
	run := d.update
	if r.action == balance {
		run = d.view
	}
	err = run(func(tx kvTx) (err error) {
		e := edit{tx: tx}
		if net, err = e.decide(r); e.err != nil {
			return e.err
		}
		if err == nil {
			err = r.pause(round)
		}
		for i := 0; i < e.count && err == nil; i++ {
			err = tx.put(e.keys[i], e.rows[i])
		}
		return err
	})
	return net, err
}

// edit keeps a transaction's writes until it is sure to commit, and the first
// error of its reads.
type edit struct {
	tx    kvTx
	err   error
	count int
	keys  [3]int
	rows  [3]row
}

func (e *edit) read(key int) (r row) {
	if e.err == nil {
		r, e.err = e.tx.get(key)
	}
	return r
}

func (e *edit) change(key int) *row {
	e.keys[e.count], e.rows[e.count] = key, e.read(key)
	e.count++
	return &e.rows[e.count-1]
}

// decide holds the business rules, which the other drivers must match.
func (e *edit) decide(r *request) (net int64, refusal error) {
	if r.action == balance {
		e.read(r.a)
		return 0, nil
	}
	a := e.change(r.a)
	switch r.action {
	case checkout:
		stock := e.change(stockKey)
		if stock.n < 1 || a.n < price {
			return 0, errRefused
		}
		stock.n--
		a.n -= price
		e.change(merchantKey).n += price
		return 1, nil
	case depositChecking:
		a.n += r.amount
		return r.amount, nil
	case transactSavings:
		a.savings += r.amount
		return r.amount, nil
	case sendPayment:
		if a.n < r.amount {
			return 0, errRefused
		}
		a.n -= r.amount
		e.change(r.b).n += r.amount
	case writeCheck:
		net = -r.amount
		if a.n+a.savings < r.amount {
			net--
		}
		a.n += net
	case amalgamate:
		e.change(r.b).n += a.n + a.savings
		*a = row{}
	case reserve:
		f, _ := r.cheapest(func(f int) (int64, error) { return e.read(firstFare + f).n, nil })
		seats := e.change(f)
		if seats.n < 1 {
			return 0, errRefused
		}
		seats.n--
		a.flights = append(slices.Clip(a.flights), f)
		return 1, nil
	case cancel:
		last := len(a.flights) - 1
		if last < 0 {
			return 0, errRefused
		}
		e.change(a.flights[last]).n++
		a.flights = a.flights[:last]
		return -1, nil
	}
	return net, nil
}

func encodeKey(key int) []byte { return binary.BigEndian.AppendUint64(nil, uint64(key)) }

func (r row) encode() []byte {
	b := make([]byte, 0, 16+2*len(r.flights))
	b = binary.BigEndian.AppendUint64(b, uint64(r.n))
	b = binary.BigEndian.AppendUint64(b, uint64(r.savings))
	for _, f := range r.flights {
		b = binary.BigEndian.AppendUint16(b, uint16(f))
	}
	return b
}

func decodeRow(b []byte) (row, error) {
	if len(b) < 16 {
		return row{}, errors.New("a row is missing or cut short")
	}
	r := row{int64(binary.BigEndian.Uint64(b)), int64(binary.BigEndian.Uint64(b[8:])), make([]int, (len(b)-16)/2)}
	for i := range r.flights {
		r.flights[i] = int(binary.BigEndian.Uint16(b[16+2*i:]))
	}
	return r, nil
}
