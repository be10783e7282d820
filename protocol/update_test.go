package protocol_test

import (
	"errors"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/protocol"
)

func TestOwnTypeUpdatesInTurn(t *testing.T) {
	typ := protocol.NewType[int]("register")
	get := reader(typ, "get")
	set := protocol.Define(typ, "set", func(s *int, to int) (old int) { old, *s = *s, to; return old })
	set.Inverse(func(_, old int) protocol.Call { return set.With(old) })
	protocol.Commute(get, get)
	kind := typ.Kind("registers")
	ref := kind.Ref("x")

	write := func(to int) func(protocol.Tx) error {
		return func(tx protocol.Tx) error { _, err := set.Do(tx, ref, to); return err }
	}
	read := func(tx protocol.Tx) (int, error) { return get.Announce(tx, ref, 0, set.With(0), protocol.Null) }

	synctest.Test(t, func(t *testing.T) {
		rt, err := actors.Open(t.Context(), journal.Memory(), actors.WithKinds(kind))
		if err != nil {
			t.Fatal(err)
		}
		defer func() { _ = rt.Close() }()

		const clients = 64
		var calls atomic.Int64
		var all sync.WaitGroup
		for range clients {
			all.Go(func() {
				if err := rt.Run(t.Context(), func(tx *actors.Tx) error {
					return protocol.Update(tx, ref, read, func(n int) (func(protocol.Tx) error, error) {
						calls.Add(1)
						time.Sleep(time.Millisecond)
						return write(n + 1), nil
					})
				}); err != nil {
					t.Error(err)
				}
			})
		}
		all.Wait()

		n, err := actors.Result(t.Context(), rt, func(tx *actors.Tx) (int, error) {
			errOwn := errors.New("the function's own error")
			if err := protocol.Update(tx, ref, read, func(int) (func(protocol.Tx) error, error) { return write(0), errOwn }); !errors.Is(err, errOwn) {
				t.Errorf("got %v, want the function's error", err)
			}
			err := protocol.Update(tx, ref, read, func(n int) (func(protocol.Tx) error, error) { return write(0), write(n + 1)(tx) })
			if err == nil || !strings.Contains(err.Error(), "the same transaction changed") {
				t.Errorf("got %v from an update that undoes its own function's write", err)
			}
			return get.Do(tx, ref, 0)
		})
		if n != clients+1 || calls.Load() != clients || err != nil {
			t.Errorf("got %d after %d calls, and error %v", n, calls.Load(), err)
		}
	})
}
