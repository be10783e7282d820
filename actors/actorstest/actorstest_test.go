package actorstest_test

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/actors/actorstest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var kinds = actors.WithKinds(accounts)

// subject is a test that may fail without failing the real one.
type subject struct {
	testing.TB
	ctx      context.Context
	cleanups []func()
	failures []string
}

func (s *subject) Context() context.Context { return s.ctx }
func (s *subject) Cleanup(fn func())        { s.cleanups = append(s.cleanups, fn) }
func (s *subject) Errorf(format string, args ...any) {
	s.failures = append(s.failures, fmt.Sprintf(format, args...))
}

func (s *subject) Fatalf(format string, args ...any) {
	s.Errorf(format, args...)
	runtime.Goexit()
}

// expect runs test as package testing would. It must fail once, with all of the
// words, or not at all if there are none.
func expect(t *testing.T, test func(testing.TB), words ...string) {
	t.Helper()
	ctx, cancel := context.WithCancel(t.Context())
	s, done := &subject{TB: t, ctx: ctx}, make(chan struct{})
	go func() {
		defer close(done)
		defer func() {
			cancel()
			for _, fn := range slices.Backward(s.cleanups) {
				fn()
			}
		}()
		test(s)
	}()
	<-done
	if len(s.failures) != min(1, len(words)) || slices.ContainsFunc(words, func(w string) bool { return !strings.Contains(s.failures[0], w) }) {
		t.Errorf("got failures %q, want the words %q", s.failures, words)
	}
}

func ok(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("unexpected: %v", err)
	}
}

func hold(ctx context.Context, t testing.TB, rt *actorstest.Runtime) *actors.Tx {
	tx, err := rt.Begin(ctx)
	ok(t, errors.Join(err, deposit(tx)))
	return tx
}

func balance(t testing.TB, rt *actorstest.Runtime) (n int64) {
	ok(t, rt.Run(t.Context(), func(tx *actors.Tx) (err error) {
		n, err = alice.Balance(tx)
		return err
	}))
	return n
}

func TestVerdicts(t *testing.T) {
	type rt = actorstest.Runtime
	background := context.Background()
	leftOpen := []string{"left open", "actorstest_test.go", ".hold"}
	overdraw := func(tx *actors.Tx) error { return alice.Withdraw(tx, 1) }
	nothing := func(*actors.Tx) error { return nil }
	for name, c := range map[string]struct {
		test  func(testing.TB, *rt)
		words []string
	}{
		"committed":             {func(t testing.TB, rt *rt) { ok(t, hold(t.Context(), t, rt).Commit()) }, nil},
		"rolled back":           {func(t testing.TB, rt *rt) { ok(t, hold(t.Context(), t, rt).Rollback()) }, nil},
		"open":                  {func(t testing.TB, rt *rt) { hold(background, t, rt) }, leftOpen},
		"open under t.Context":  {func(t testing.TB, rt *rt) { hold(t.Context(), t, rt) }, leftOpen},
		"open at Reopen":        {func(t testing.TB, rt *rt) { hold(t.Context(), t, rt); rt.Reopen() }, leftOpen},
		"open after Reopen":     {func(t testing.TB, rt *rt) { rt.Reopen(); hold(t.Context(), t, rt) }, leftOpen},
		"open at a crash":       {func(t testing.TB, rt *rt) { hold(t.Context(), t, rt); rt.Crash() }, nil},
		"two runtimes":          {func(t testing.TB, rt *rt) { actorstest.Open(t); rt.Reopen() }, nil},
		"bad option":            {func(t testing.TB, _ *rt) { actorstest.Open(t, nil) }, []string{"nil option"}},
		"waits":                 {func(_ testing.TB, rt *rt) { rt.Waits(deposit, read) }, nil},
		"does not wait":         {func(_ testing.TB, rt *rt) { rt.DoesNotWait(deposit, deposit) }, nil},
		"should have waited":    {func(_ testing.TB, rt *rt) { rt.Waits(deposit, deposit) }, []string{"did not wait"}},
		"should not have":       {func(_ testing.TB, rt *rt) { rt.DoesNotWait(deposit, read) }, []string{"waited for the first", "alice"}},
		"first fails":           {func(_ testing.TB, rt *rt) { rt.Waits(overdraw, read) }, []string{"first function failed", "insufficient"}},
		"second fails":          {func(_ testing.TB, rt *rt) { rt.DoesNotWait(read, overdraw) }, []string{"second function failed", "insufficient"}},
		"no function":           {func(_ testing.TB, rt *rt) { rt.Waits(read, nil) }, []string{"nil"}},
		"assertion after crash": {func(_ testing.TB, rt *rt) { rt.Crash(); rt.Waits(deposit, read) }, []string{"closed"}},
		"cancelled": {func(t testing.TB, rt *rt) {
			ctx, cancel := context.WithCancel(t.Context())
			hold(ctx, t, rt)
			cancel()
		}, nil},
		"first waits for a third": {func(t testing.TB, rt *rt) {
			tx := hold(background, t, rt)
			rt.Waits(read, deposit)
			ok(t, tx.Rollback())
		}, []string{"first function waited for a third"}},
		"second waits for a third": {func(t testing.TB, rt *rt) {
			tx := hold(background, t, rt)
			rt.Waits(nothing, read)
			ok(t, tx.Rollback())
		}, []string{"second function waited for a third"}},
		"assertions change nothing": {func(t testing.TB, rt *rt) {
			rt.DoesNotWait(deposit, deposit)
			rt.Waits(read, deposit)
			if n := balance(t, rt); n != 0 {
				t.Errorf("alice has %d", n)
			}
		}, nil},
	} {
		test := func(t *testing.T) {
			expect(t, func(t testing.TB) { c.test(t, actorstest.Open(t, kinds)) }, c.words...)
		}
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t)
			synctest.Test(t, func(t *testing.T) {
				start := time.Now()
				expect(t, func(t testing.TB) {
					rt := actorstest.Open(t, kinds, actors.WithWorkersOnly())
					t.Cleanup(func() {
						if spent := time.Since(start); spent > 0 {
							t.Errorf("%v passed", spent)
						}
					})
					c.test(t, rt)
				}, c.words...)
			})
		})
	}
}

func linger(until chan struct{}) { <-until }

func TestALeakFailsOnlyItsOwnTest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		release, opened, leaked := make(chan struct{}), make(chan struct{}), make(chan struct{})
		defer close(release)
		var tests sync.WaitGroup
		tests.Go(func() {
			expect(t, func(t testing.TB) {
				actorstest.Open(t)
				close(opened)
				go time.Sleep(time.Second) // slow to end, but no leak
				<-leaked
			})
		})
		<-opened
		expect(t, func(t testing.TB) {
			actorstest.Open(t)
			go func() { go linger(release) }()
			close(leaked)
		}, "leaked goroutines", ".linger")
		tests.Wait()
	})
}

func TestACrashKeepsExactlyWhatWasAcknowledged(t *testing.T) {
	rt := actorstest.Open(t, kinds)
	var acknowledged atomic.Int64
	for round := int64(1); round <= 5; round++ {
		lost := hold(t.Context(), t, rt) // checkpoints hold its effect
		var clients sync.WaitGroup
		var count atomic.Int64
		for range 4 {
			clients.Go(func() {
				for rt.Run(t.Context(), deposit) == nil {
					if acknowledged.Add(10); count.Add(1) == 100*round {
						rt.Crash()
					}
				}
			})
		}
		clients.Wait()
		if err := lost.Commit(); err == nil {
			t.Fatal("a commit succeeded after the crash")
		}
		rt.Reopen()
		if got := balance(t, rt); got != acknowledged.Load() {
			t.Fatalf("alice has %d, and %d was acknowledged", got, acknowledged.Load())
		}
	}
}
