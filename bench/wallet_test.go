package main

import (
	"testing"

	"pgregory.net/rapid"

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
