package actors_test

import (
	"errors"
	"strings"
	"sync"
	"testing"
	"testing/synctest"

	"go.uber.org/goleak"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/objects"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var (
	accountKind = objects.Accounts("account")
	stackKind   = objects.Stacks[string]("stack")

	alice, bob  = accountKind.Ref("alice"), accountKind.Ref("bob")
	left, right = stackKind.Ref("left"), stackKind.Ref("right")

	errOwn = errors.New("the function's own error")
)

// rig is a runtime in a synctest bubble.
type rig struct {
	*testing.T
	rt   *actors.Runtime
	mode []actors.Option
}

// bothWays runs test with short operations in place, and then on workers.
func bothWays(t *testing.T, test func(*rig)) {
	for i, mode := range [][]actors.Option{nil, {actors.WithWorkersOnly()}} {
		t.Run([]string{"in place", "workers"}[i], func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := &rig{T: t, mode: mode}
				r.open(journal.Memory())
				test(r)
			})
		})
	}
}

// open replaces the rig's runtime.
func (r *rig) open(store journal.Store, options ...actors.Option) {
	r.Helper()
	if r.rt != nil {
		r.ok(r.rt.Close())
	}
	options = append(append(options, r.mode...), actors.WithKinds(accountKind, stackKind))
	rt, err := actors.Open(r.Context(), store, options...)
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

func (r *rig) run(fn func(*actors.Tx) error) error { return r.rt.Run(r.Context(), fn) }

func (r *rig) begin() *actors.Tx {
	r.Helper()
	tx, err := r.rt.Begin(r.Context())
	r.ok(err)
	return tx
}

func deposit(to objects.Account, amount int64) func(*actors.Tx) error {
	return func(tx *actors.Tx) error { return to.Deposit(tx, amount) }
}

func (r *rig) hasBalance(a objects.Account, want int64) {
	r.Helper()
	tx := r.begin()
	got, err := a.Balance(tx)
	r.ok(errors.Join(err, tx.Commit()))
	same(r, "balance", got, want)
}

// hasItems checks a stack, top first.
func (r *rig) hasItems(s objects.Stack[string], want string) {
	r.Helper()
	tx, got := r.begin(), ""
	for more := true; more; {
		item, found, err := s.Pop(tx)
		r.ok(err)
		got, more = got+item, found
	}
	r.ok(tx.Rollback())
	same(r, "items", got, want)
}

func errOf[T any](_ T, err error) error { return err }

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

// concurrently runs n clients at once, and checks that all succeed.
func (r *rig) concurrently(n int, client func(i int) error) {
	r.Helper()
	errs := make([]error, n)
	var clients sync.WaitGroup
	for i := range n {
		clients.Go(func() { errs[i] = client(i) })
	}
	clients.Wait()
	r.ok(errors.Join(errs...))
}
