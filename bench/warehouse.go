package main

import (
	"context"
	"errors"
	"sync/atomic"

	"github.com/commute/commute/bench/tpcc"
	"github.com/commute/commute/journal/disk"
)

// warehouses are the systems that run TPC-C.
var warehouses = map[string]func(site, tpcc.Scale) (tpcc.DB, error){
	"commute":       func(at site, s tpcc.Scale) (tpcc.DB, error) { return tpcc.OpenTuned(disk.Dir(at.dir), s) },
	"commute-plain": func(at site, s tpcc.Scale) (tpcc.DB, error) { return tpcc.OpenPlain(disk.Dir(at.dir), s) },
	"bbolt-update":  func(at site, s tpcc.Scale) (tpcc.DB, error) { return tpcc.OpenBolt(at.dir, s, false) },
	"bbolt-batch":   func(at site, s tpcc.Scale) (tpcc.DB, error) { return tpcc.OpenBolt(at.dir, s, true) },
	"postgres":      func(at site, s tpcc.Scale) (tpcc.DB, error) { return tpcc.OpenPostgres(at.url, s) },
}

// scaleFor shrinks the warehouse whenever the other workloads are shrunk.
func scaleFor(people int) tpcc.Scale {
	if people < allPeople {
		return tpcc.Small
	}
	return tpcc.Full
}

// warehouse drives TPC-C, and counts what it commits.
type warehouse struct {
	db           tpcc.DB
	scale        tpcc.Scale
	orders, paid atomic.Int64
}

func (w *warehouse) prepare(_ cell, width int) error {
	if db, ok := w.db.(interface{ SetWidth(int) error }); ok {
		return db.SetWidth(width)
	}
	return nil
}

func (w *warehouse) do(round context.Context, r *request) (int64, error) {
	r.tpcc.Hold = r.hold
	switch _, err := w.db.Do(round, r.tpcc); {
	case errors.Is(err, tpcc.ErrUnusedItem):
		return 0, errRefused
	case err != nil:
		return 0, err
	case r.tpcc.Action == tpcc.NewOrder:
		w.orders.Add(1)
	case r.tpcc.Action == tpcc.Payment:
		w.paid.Add(r.tpcc.Amount)
	}
	return 0, nil
}

// snapshot has no rows to give, and checks the consistency conditions itself.
func (w *warehouse) snapshot() ([]row, error) {
	audit, err := w.db.Audit()
	if err != nil {
		return nil, err
	}
	return nil, broken(audit.Check(w.scale, w.orders.Load(), w.paid.Load()))
}

func (w *warehouse) close() error { return w.db.Close() }
