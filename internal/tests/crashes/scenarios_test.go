package crashes

import (
	"errors"
	"fmt"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal"
)

// started returns a runtime in which a clerk has made three entries. It takes
// no checkpoint, so the next write is the next commit's.
func started(t *testing.T) (*drive, *actors.Runtime, *clerk) {
	t.Helper()
	d, c := &drive{mem: vfs.NewCrashableMem()}, &clerk{name: "clerk", pageSize: smallPage}
	rt, err := actors.Open(t.Context(), soundStore(d.fs()), ledgerKinds(), checkpointAfter(1<<28))
	must(t, err)
	t.Cleanup(func() { _ = rt.Close() })
	must(t, c.enter(t.Context(), rt, 3))
	return d, rt, c
}

// reopen audits a store, before and after one more entry, and returns how many
// it held at first.
func reopen(t *testing.T, store journal.Store, c clerk) int64 {
	t.Helper()
	rt, err := actors.Open(t.Context(), store, ledgerKinds())
	must(t, err)
	defer func() { must(t, rt.Close()) }()
	must(t, audit(t.Context(), rt, &c))
	found := c.acknowledged
	must(t, errors.Join(c.enter(t.Context(), rt, 1), audit(t.Context(), rt, &c)))
	return found
}

func wantUnknown(t *testing.T, err error) {
	t.Helper()
	if !errors.Is(err, actors.ErrOutcomeUnknown) {
		t.Fatalf("the commit gave %v, want an unknown outcome", err)
	}
}

func TestS1AKillAtEachStep(t *testing.T) {
	met := newEvents()
	for _, pageSize := range []int{smallPage, largePage} {
		// Each run starts by recovering this store, which was never closed.
		first, rt, before := started(t)
		crashed := synced(first.mem)
		must(t, rt.Close())

		for step, struck := 0, true; struck; step++ {
			d, c, counts := &drive{mem: synced(crashed)}, *before, isChange
			if pageSize == largePage {
				counts = isLogSync // The other steps are as with a small page.
			} else if step%stride != 0 {
				continue
			}
			second := &clerk{name: "second", pageSize: pageSize}
			d.arm(kill, after(step, counts))
			rt, err := actors.Open(t.Context(), soundStore(d.fs()), ledgerKinds(), checkpointAfter(1))
			if err == nil {
				err = errors.Join(linger(t.Context(), rt), c.enter(t.Context(), rt, 2), second.enter(t.Context(), rt, 2), rt.Close())
			}
			must(t, unexcused(d, err))
			struck = d.struck()

			// A kill leaves the unsynced writes, and a power cut does not.
			for _, mem := range []*vfs.MemFS{synced(d.mem), d.mem} {
				c, second := c, *second
				rt, err := actors.Open(t.Context(), met.watch(soundStore(mem)), ledgerKinds())
				if err == nil {
					err = errors.Join(audit(t.Context(), rt, &c, &second), rt.Close())
				}
				if err != nil {
					t.Fatalf("pages of %d bytes, step %d: %v", pageSize, step, err)
				}
			}
		}
	}
	if missing := met.missing(undoRecords, manyParts, strayParts); missing != nil {
		t.Errorf("no step left: %q", missing)
	}
}

func TestS2TheLastWriteIsTorn(t *testing.T) {
	d, rt, c := started(t)
	d.arm(tornCut, isLogSync)
	wantUnknown(t, c.enter(t.Context(), rt, 1))
	must(t, rt.Close())

	size := 0
	tear := func(keep int) int64 {
		mem, err := torn(d.mem, func(n int) int { size = n; return min(keep, n) })
		must(t, err)
		return reopen(t, soundStore(mem), *c)
	}
	if n := tear(1 << 20); n != 4 {
		t.Fatalf("%d entries with the last write whole, want 4", n)
	}
	for keep := size - 1; keep >= 0; keep -= 7 * stride {
		if n := tear(keep); n != 3 {
			t.Errorf("%d entries with %d of the last write's %d bytes, want 3", n, keep, size)
		}
	}
}

func TestS4TheDiskFillsOrASyncFails(t *testing.T) {
	for _, test := range []struct {
		fault   fault
		trigger func(errorfs.Op) bool
		cause   error
	}{{diskFull, isLogWrite, syscall.ENOSPC}, {oneError, isLogSync, syscall.EIO}} {
		t.Run(string(test.fault), func(t *testing.T) {
			d, rt, c := started(t)
			open, err := rt.Begin(t.Context())
			must(t, err)
			must(t, total.Deposit(open, 1e9))

			d.arm(test.fault, test.trigger)
			err = c.enter(t.Context(), rt, 1)
			if wantUnknown(t, err); !errors.Is(err, test.cause) {
				t.Errorf("the commit gave %v, want it to wrap %v", err, test.cause)
			}
			for _, err := range []error{open.Commit(), rt.Run(t.Context(), c.entry)} {
				if err == nil || errors.Is(err, actors.ErrOutcomeUnknown) {
					t.Errorf("a later commit gave %v, want a refusal", err)
				}
			}
			must(t, rt.Close())
			reopen(t, soundStore(d.mem), *c)
		})
	}
}

func TestS5AFailedWriteMayHaveReachedTheDisk(t *testing.T) {
	for reached, trigger := range map[bool]func(errorfs.Op) bool{true: isLogSync, false: isLogWrite} {
		t.Run(fmt.Sprint("reached ", reached), func(t *testing.T) {
			d, rt, c := started(t)
			runs := 0
			entry := func(tx *actors.Tx) error {
				runs++
				return c.entry(tx)
			}
			d.arm(oneError, trigger)
			_, err := rt.RunOnce(t.Context(), "fourth", entry)
			if wantUnknown(t, err); runs != 1 {
				t.Errorf("the function ran %d times, want once", runs)
			}
			must(t, rt.Close())

			for _, want := range []bool{reached, true} {
				rt, err = actors.Open(t.Context(), soundStore(d.mem), ledgerKinds())
				must(t, err)
				repeat, err := rt.RunOnce(t.Context(), "fourth", entry)
				must(t, errors.Join(err, rt.Close()))
				if repeat != want {
					t.Errorf("repeat is %v, want %v", repeat, want)
				}
			}
			c.acknowledged, c.possible = 4, 4
			reopen(t, soundStore(d.mem), *c)
		})
	}
}
