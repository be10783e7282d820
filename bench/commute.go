package main

import (
	"context"
	"errors"
	"strconv"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/journal/disk"
	"github.com/commute/commute/objects"
	"github.com/commute/commute/protocol"
)

// model is a workload, written on commute's types.
type model interface {
	kinds() []protocol.AnyKind
	load(tx *actors.Tx, key int, r row) error
	read(tx *actors.Tx, key int) (row, error)
	run(round context.Context, tx *actors.Tx, r *request) (net int64, err error)
}

type commute struct {
	rt    *actors.Runtime
	model model
	rows  int
	crowd []*actors.Tx
}

func openCommute(at site) (driver, error) { return openRuntime(at, false) }
func openLocks(at site) (driver, error)   { return openRuntime(at, true) }

func openRuntime(at site, locks bool) (driver, error) {
	c := &commute{rows: len(at.start)}
	switch at.family {
	case shop:
		if c.model = (shopModel{newAccounts(c.rows)}); locks {
			c.model = shopModel{newCustomers(c.rows, true)}
		}
	case bank:
		c.model = newCustomers(c.rows, locks)
	case travel:
		c.model = newTravelModel(locks)
	case crowdedAccount:
		c.model = accountModel{newAccounts(1)}
	case crowdedSet:
		kind := objects.Sets[int]("set")
		c.model = setModel{kind, kind.Ref("set")}
	}
	where := journal.Memory()
	if at.dir != "" {
		where = disk.Dir(at.dir)
	}
	var err error
	if c.rt, err = actors.Open(context.Background(), where, actors.WithKinds(c.model.kinds()...)); err != nil {
		return nil, err
	}
	if err := c.eachRow(func(tx *actors.Tx, k int) error { return c.model.load(tx, k, at.start[k]) }); err != nil {
		return nil, errors.Join(err, c.close())
	}
	return c, nil
}

func (c *commute) eachRow(fn func(*actors.Tx, int) error) error {
	return c.rt.Run(context.Background(), func(tx *actors.Tx) (err error) {
		for k := 0; k < c.rows && err == nil; k++ {
			err = fn(tx, k)
		}
		return err
	})
}

// prepare opens the cell's crowd, on items that the clients never use.
func (c *commute) prepare(at cell, _ int) error {
	for len(c.crowd) < at.Open {
		tx, err := c.rt.Begin(context.Background())
		if err != nil {
			return err
		}
		c.crowd = append(c.crowd, tx)
		n := len(c.crowd)
		if _, err := c.model.run(context.Background(), tx, &request{action: increase + action(n%2), a: -n}); err != nil {
			return err
		}
	}
	return nil
}

func (c *commute) do(round context.Context, r *request) (net int64, err error) {
	err = c.rt.Run(context.Background(), func(tx *actors.Tx) (err error) {
		net, err = c.model.run(round, tx, r)
		return err
	})
	if errors.Is(err, objects.ErrInsufficient) || errors.Is(err, objects.ErrSoldOut) {
		err = errRefused
	}
	return net, err
}

func (c *commute) snapshot() ([]row, error) {
	for _, tx := range c.crowd {
		if err := tx.Rollback(); err != nil {
			return nil, err
		}
	}
	c.crowd = nil
	rows := make([]row, c.rows)
	return rows, c.eachRow(func(tx *actors.Tx, k int) (err error) {
		rows[k], err = c.model.read(tx, k)
		return err
	})
}

func (c *commute) close() error { return c.rt.Close() }

func refs[R any](n int, ref func(string) R) []R {
	list := make([]R, n)
	for k := range list {
		list[k] = ref(strconv.Itoa(k))
	}
	return list
}
