package main

import (
	"errors"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/protocol"
	"github.com/commute/commute/protocol/typetest"
)

// Money stays conserved under a wrong table, so the invariant cannot check this.
func TestWalletIsSerializable(t *testing.T) {
	type request = *protocol.Request[wallet, int64, int64]
	ws, amounts := defineWallets(false), rapid.Int64Range(1, 3)
	typetest.Check(t, ws.t,
		typetest.Args(ws.add, rapid.SampledFrom([]wallet{{3, 0}, {1, 0}, {0, 2}, {}})),
		typetest.Args(ws.move, rapid.Just(wallet{Checking: -2})),
		typetest.RequestArgs(ws.pay.(request), amounts),
		typetest.RequestArgs(ws.check.(request), amounts))
}

func TestAPaymentWaitsOnlyWhenItMayBeUncovered(t *testing.T) {
	c := newCustomers(1, false)
	rt, err := actors.Open(t.Context(), journal.Memory(), actors.WithKinds(c.kinds()...), actors.WithWaitLimit(time.Millisecond))
	must(t, err)
	defer func() { must(t, rt.Close()) }()
	must(t, rt.Run(t.Context(), func(tx *actors.Tx) error { return c.give(tx, 0, 10) }))
	for i, want := range []error{nil, nil, actors.ErrWaitLimit} {
		tx, err := rt.Begin(t.Context())
		must(t, err)
		if err := c.take(tx, 0, 5); !errors.Is(err, want) {
			t.Errorf("open payment %d: got %v, want %v", i+1, err, want)
		}
	}
}
