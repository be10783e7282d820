package objects_test

import (
	"errors"
	"flag"
	"iter"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"

	"go.uber.org/goleak"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/internal/testing/racy"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/protocol"
)

func TestMain(m *testing.M) {
	// typetest starts no goroutine, so the race detector has little to find in it.
	if err := flag.Set("rapid.checks", strconv.Itoa(racy.Pick(100, 10))); err != nil {
		panic(err)
	}
	goleak.VerifyTestMain(m)
}

// txFunc is work to do in a transaction.
type txFunc = func(*actors.Tx) error

// rig is a runtime in a synctest bubble.
type rig struct {
	*testing.T
	rt    *actors.Runtime
	store journal.Store
	kinds []protocol.AnyKind
	mode  []actors.Option
}

// bothWays runs test with short operations in place, and then on workers.
func bothWays(t *testing.T, test func(*rig), kinds ...protocol.AnyKind) {
	for i, mode := range [][]actors.Option{nil, {actors.WithWorkersOnly()}} {
		t.Run([]string{"in place", "workers"}[i], func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := &rig{T: t, store: journal.Memory(), mode: mode}
				r.reopen(kinds...)
				test(r)
			})
		})
	}
}

// reopen restarts the runtime on the same journal, with other kinds if any are given.
func (r *rig) reopen(kinds ...protocol.AnyKind) {
	r.Helper()
	if r.rt != nil {
		r.ok(r.rt.Close())
	}
	if len(kinds) > 0 {
		r.kinds = kinds
	}
	rt, err := actors.Open(r.Context(), r.store, append([]actors.Option{actors.WithKinds(r.kinds...)}, r.mode...)...)
	r.ok(err)
	r.rt = rt
	r.Cleanup(func() { r.ok(rt.Close()) })
}

func (r *rig) ok(err error) {
	r.Helper()
	r.is(err, nil)
}

// is checks that err wraps want, and mentions each of the words.
func (r *rig) is(err, want error, words ...string) {
	r.Helper()
	if !errors.Is(err, want) {
		r.Fatalf("got error %v, want %v", err, want)
	}
	for _, word := range words {
		r.says(err, word)
	}
}

func (r *rig) says(err error, word string) {
	r.Helper()
	if err == nil || !strings.Contains(err.Error(), word) {
		r.Fatalf("got error %v, want one that says %q", err, word)
	}
}

func same[T comparable](r *rig, what string, got, want T) {
	r.Helper()
	if got != want {
		r.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

func errOf[T any](_ T, err error) error { return err }

// collect reads an iterator up to its end or its error.
func collect[T any](seq iter.Seq2[T, error]) (items []T, _ error) {
	for item, err := range seq {
		if err != nil {
			return items, err
		}
		items = append(items, item)
	}
	return items, nil
}

func (r *rig) run(fn func(*actors.Tx) error) error { return r.rt.Run(r.Context(), fn) }

func (r *rig) begin() *actors.Tx {
	r.Helper()
	tx, err := r.rt.Begin(r.Context())
	r.ok(err)
	return tx
}

// pending is a call on a goroutine of its own.
type pending struct {
	r    *rig
	done chan error
}

func (r *rig) start(call func() error) pending {
	p := pending{r, make(chan error, 1)}
	go func() { p.done <- call() }()
	return p
}

// goesOn checks that a call succeeds without waiting.
func (r *rig) goesOn(call func() error) {
	r.Helper()
	r.ok(r.start(call).result())
}

// waits starts a call, and checks that it blocks.
func (r *rig) waits(call func() error) pending {
	r.Helper()
	p := r.start(call)
	p.stillWaits()
	return p
}

func (p pending) stillWaits() {
	p.r.Helper()
	if synctest.Wait(); len(p.done) > 0 {
		p.r.Fatalf("the call did not wait, and returned %v", <-p.done)
	}
}

// result checks that the call ends with no time passing.
func (p pending) result() error {
	p.r.Helper()
	if synctest.Wait(); len(p.done) == 0 {
		p.r.Fatal("the call is still waiting")
	}
	return <-p.done
}
