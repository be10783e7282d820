//go:build unix

package cluster_test

import (
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/internal/testing/pgtest"
)

func TestC5PausedNodeIsReplacedAndRejoins(t *testing.T) {
	t.Parallel()
	f := newFleet(t, pgtest.URL(t))
	nodes := f.bank(setup{}, setup{}, setup{})
	sleeper, others := nodes[0], nodes[1:]
	startAll(others...)
	sleeper.do(request{Op: "tick"})
	sleeper.do(request{Op: "hold"})

	must(t, sleeper.cmd.Process.Signal(syscall.SIGSTOP))
	paused := time.Now()
	// Reading the balances waits for all that the sleeper holds, and needs its share.
	others[0].do(request{Op: "books"})
	t.Logf("service resumed %v after the pause", time.Since(paused).Round(time.Millisecond))
	others[1].do(request{Op: "tick"})

	// The request is waiting, so that it races with the node's own heartbeat.
	sleeper.send(request{Op: "wake"})
	must(t, sleeper.cmd.Process.Signal(syscall.SIGCONT))
	woke := sleeper.succeeded("wake")
	if len(woke.Outcomes) != spread+1 {
		t.Errorf("%d transactions were open, want %d", len(woke.Outcomes), spread+1)
	}
	for id, err := range woke.Outcomes {
		if !err.is(actors.ErrInterrupted) {
			t.Errorf("committing %s gave %v, want ErrInterrupted", id, err)
		}
	}
	if len(woke.Values) < spread || slices.Min(woke.Values) != 2 || slices.Max(woke.Values) != 2 {
		t.Errorf("after two ticks, the sleeper read %v", woke.Values)
	}

	sleeper.transfer(wide + "rejoined")
	awaitAll(others...)
	stopUnharmed(others...)
	for _, p := range others {
		p.leave()
	}
	sleeper.transfer(wide + "alone")
	f.audit()
}
