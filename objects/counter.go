package objects

import (
	"fmt"
	"math"

	"github.com/commute/commute/protocol"
)

// CounterKind is a kind of counters.
type CounterKind struct {
	kind[quantity]
	ops quantityOps
}

// Counters makes a kind of int64 counters. Additions wait for each other only
// near the ends of that range. Reading the value waits for them.
func Counters(name string) CounterKind {
	ops := defineQuantity("counter", math.MinInt64)
	return CounterKind{ops.t.Kind(name), ops}
}

// Ref refers to the counter with that id, which starts at zero.
func (k CounterKind) Ref(id string) Counter { return Counter{k.kind.Ref(id), k.ops} }

// Counter refers to one counter.
type Counter struct {
	ref protocol.Ref[quantity]
	ops quantityOps
}

// Add adds delta, which may be negative, or returns [ErrOverflow].
func (c Counter) Add(tx protocol.Tx, delta int64) error {
	s := adjustment{Size: uint64(delta)}
	switch {
	case delta == 0:
		return c.ref.Writable(tx)
	case delta < 0:
		s = adjustment{Down: true, Size: -uint64(delta)}
	}
	done, err := c.ops.change.Do(tx, c.ref, s)
	if err == nil && !done {
		return fmt.Errorf("%w: %v: cannot add %d", ErrOverflow, c.ref, delta)
	}
	return err
}

// Next adds one and returns the new value. The numbers of committed transactions
// have no gaps, as invoices need. That makes callers take turns until they end, so
// call it late in a transaction. It waits for open additions too.
func (c Counter) Next(tx protocol.Tx) (next int64, err error) {
	err = c.ref.Steps(tx, func(tx protocol.Tx) error {
		if next, err = c.ops.read.Announce(tx, c.ref, none{}, c.ops.add.With(adjustment{Size: 1})); err != nil {
			return err
		}
		return c.Add(tx, 1)
	})
	if err != nil {
		return 0, err
	}
	return next + 1, nil
}

// Value returns the count.
func (c Counter) Value(tx protocol.Tx) (int64, error) {
	return c.ops.read.Do(tx, c.ref, none{})
}
