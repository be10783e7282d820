package actors_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/internal/engine/message"
	"github.com/commute/commute/internal/engine/settings"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/objects"
	"github.com/commute/commute/protocol"
)

// A line is a row whose first eight bytes are its primary key, and whose next
// eight are a key in each of two unique indexes.
var (
	lineKind = objects.Relations("line", func(line string) string { return line[:8] },
		objects.UniqueBy("first", func(line string) string { return line[8:16] }),
		objects.UniqueBy("second", func(line string) string { return line[8:16] }))
	lines = lineKind.Ref("lines")
)

func line(id, key, size int) string {
	return fmt.Sprintf("%8d%8d", id, key) + strings.Repeat("x", size-16)
}

func nest(depth int, innermost func(*actors.Tx) error) func(*actors.Tx) error {
	if depth == 0 {
		return innermost
	}
	return func(tx *actors.Tx) error { return tx.Nested(nest(depth-1, innermost)) }
}

func TestS7PastALimitNothingStays(t *testing.T) {
	push := func(tx *actors.Tx, _ int) error { return left.Push(tx, kibibyte) }
	lowered := func(s *settings.Settings) {
		s.Limits.Argument, s.Limits.Bytes, s.Limits.Operations = 2000, 10_000, 50
	}
	for says, c := range map[string]struct {
		fits int
		work func(n int) func(*actors.Tx) error
	}{
		"limit is 2000": {1990, func(n int) func(*actors.Tx) error {
			return func(tx *actors.Tx) error { return left.Push(tx, strings.Repeat("x", 1990+(n-1990)*11)) }
		}},
		"limit of 10000 bytes":   {9, func(n int) func(*actors.Tx) error { return times(n, push) }},
		"limit of 50 operations": {49, func(n int) func(*actors.Tx) error { return times(n, payEach) }},
		"limit of 100 levels":    {100, func(n int) func(*actors.Tx) error { return nest(n, deposit(bob, 1)) }},
	} {
		metered(t, lowered, func(m *meter) {
			tx := m.begin()
			m.ok(alice.Deposit(tx, 1))
			m.is(c.work(c.fits+1)(tx), actors.ErrTooLarge, says)
			m.hasBalance(alice, 0)
			m.hasItems(left, "")
			m.is(tx.Commit(), actors.ErrTooLarge, actors.ErrTxDone.Error())
			same(m.rig, "writes", len(m.written()), 0)

			tx = m.begin()
			m.ok(errors.Join(alice.Deposit(tx, 1), c.work(c.fits)(tx), tx.Commit()))
		})
	}
}

func TestLongestIDIsStored(t *testing.T) {
	metered(t, nil, func(m *meter) {
		m.is(m.run(deposit(accountKind.Ref(kibibyte+"x"), 1)), actors.ErrTooLarge, "limit is 1024")
		m.ok(m.run(deposit(accountKind.Ref(kibibyte), 1)))
		m.open(m)
		m.hasBalance(accountKind.Ref(kibibyte), 1)
	})
}

// The promise is a million operations and 256 MiB. This is a 4096th of both.
func TestLimitsCountPublicOperations(t *testing.T) {
	const scale, operations, size = 4096, 1_000_000/4096 + 1, 256 << 20 / 1_000_000
	metered(t, func(s *settings.Settings) {
		s.Limits.Operations /= scale
		s.Limits.Bytes /= scale
	}, func(m *meter) {
		m.open(m, actors.WithKinds(lineKind))
		m.ok(m.run(times(operations, func(tx *actors.Tx, i int) error { return ledger.Put(tx, i, line(i, i, size)) })))
		for round := range 2 {
			m.ok(m.run(times(operations, func(tx *actors.Tx, i int) error { return lines.Put(tx, line(i, round*operations+i, size)) })))
		}
	})
}

func TestTogetherIsNoWayAroundTheLimit(t *testing.T) {
	metered(t, func(s *settings.Settings) { s.Limits.Operations = 2 }, func(m *meter) {
		steps := 0
		m.is(protocol.Together(m.begin(), func(tx protocol.Tx) (err error) {
			for ; steps < 1000 && err == nil; steps++ {
				err = alice.Deposit(tx, 1)
			}
			return err
		}), actors.ErrTooLarge)
		same(m.rig, "steps", steps, 2*64+1)
	})
}

// checkLargeValues stores a value in each container, replaces it where that is
// an operation, and reads it back after a restart.
func checkLargeValues(tb testing.TB, store journal.Store, size int, limits message.Limits) {
	sets, queues, files := objects.Sets[string]("set"), objects.Queues[string]("queue"), objects.Files("file")
	set, queue, file := sets.Ref("x"), queues.Ref("x"), files.Ref("x")
	old, value := line(0, 0, size), line(0, 1, size)
	check := func(got string, _ bool, err error) error {
		if err == nil && got != value {
			return fmt.Errorf("read back %d other bytes", len(got))
		}
		return err
	}
	for _, fn := range []func(*actors.Tx) error{
		func(tx *actors.Tx) error {
			return errors.Join(left.Push(tx, value), queue.Enqueue(tx, value), errOf(set.Insert(tx, value)),
				ledger.Put(tx, 0, old), ledger.Put(tx, 0, value), lines.Put(tx, old), lines.Put(tx, value),
				file.Append(tx, []byte(old)), file.Write(tx, 0, []byte(value)))
		},
		func(tx *actors.Tx) error {
			data, err := file.Read(tx, 0, int64(size))
			if found, err := set.Contains(tx, value); !found {
				return errors.Join(errors.New("the set lost its item"), err)
			}
			return errors.Join(check(left.Pop(tx)), check(queue.Dequeue(tx)), check(ledger.Get(tx, 0)),
				check(lines.Get(tx, value[:8])), check(string(data), true, err))
		},
	} {
		rt, err := actors.Open(tb.Context(), store, actors.WithKinds(stackKind, ledgerKind, lineKind, sets, queues, files),
			func(s *settings.Settings) error { s.Limits = limits; return nil })
		if err == nil {
			err = errors.Join(rt.Run(tb.Context(), fn), rt.Close())
		}
		if err != nil {
			tb.Fatal(err)
		}
	}
}

func TestLargestValueFitsEveryContainer(t *testing.T) {
	const scale = 256
	limits := message.DefaultLimits
	limits.Argument /= scale
	checkLargeValues(t, journal.Memory(), 16<<20/scale, limits)
}
