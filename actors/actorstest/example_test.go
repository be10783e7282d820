package actorstest_test

import (
	"context"
	"fmt"
	"slices"
	"testing"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/actors/actorstest"
	"github.com/commute/commute/objects"
)

var (
	accounts = objects.Accounts("account")
	alice    = accounts.Ref("alice")
)

func deposit(tx *actors.Tx) error { return alice.Deposit(tx, 10) }

func read(tx *actors.Tx) error {
	_, err := alice.Balance(tx)
	return err
}

func Example() {
	t := new(printer) // in a test, its *testing.T
	defer t.end()

	rt := actorstest.Open(t, actors.WithKinds(accounts))
	rt.DoesNotWait(deposit, deposit)
	rt.Waits(deposit, read)
	fmt.Println("no failure so far")

	rt.Waits(read, read) // false: two reads commute
	// Output:
	// no failure so far
	// actorstest: the second function did not wait for the first
}

// printer prints what would fail a test.
type printer struct {
	testing.TB
	cleanups []func()
}

func (*printer) Helper()                           {}
func (*printer) Context() context.Context          { return context.Background() }
func (*printer) Errorf(format string, args ...any) { fmt.Println(fmt.Sprintf(format, args...)) }
func (p *printer) Cleanup(fn func())               { p.cleanups = append(p.cleanups, fn) }

func (p *printer) end() {
	for _, fn := range slices.Backward(p.cleanups) {
		fn()
	}
}
