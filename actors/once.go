package actors

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/internal/storage/record"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/protocol"
)

// RunOnce is [Runtime.Run] under a key. If a transaction has committed under
// that key, fn is not run and repeat is true. So a caller who got
// [ErrOutcomeUnknown], or who crashed, can simply call it again.
//
// Calls with one key wait for each other. A transaction that is rolled back
// leaves its key unused. A key has 1 to 1024 bytes, and is forgotten a day after
// its commit, or as [WithKeyExpiry] says.
func (rt *Runtime) RunOnce(ctx context.Context, key string, fn func(*Tx) error) (repeat bool, err error) {
	switch limit := rt.settings.Limits.ID; {
	case fn == nil:
		return false, rt.Run(ctx, nil)
	case key == "":
		return false, errors.New("commute: the key of RunOnce is empty")
	case len(key) > limit:
		return false, fmt.Errorf("%w: the key of RunOnce has %d bytes, and the limit is %d", ErrTooLarge, len(key), limit)
	}
	keys := rt.keys
	ref := keys.kind.Ref(key)
	err = rt.Run(ctx, func(tx *Tx) (err error) {
		if repeat, err = keys.used.Do(tx, ref, time.Now().UnixNano()); repeat || err != nil {
			return err
		}
		if err := fn(tx); err != nil {
			return err
		}
		now := time.Now().UnixNano()
		_, err = keys.keep.Do(tx, ref, now+min(int64(rt.settings.KeyExpiry), math.MaxInt64-now))
		return err
	})
	return repeat && err == nil, err
}

// expiry is the state of one key: when it is forgotten, in nanoseconds since
// 1970, or zero if it is unused.
type expiry int64

// keyKind is the runtime's own kind, with an object for each key.
type keyKind struct {
	kind protocol.Kind[expiry]
	def  *adt.Kind
	used *protocol.Op[expiry, int64, bool]
	keep *protocol.Op[expiry, int64, int64]
}

func defineKeys() keyKind {
	t := protocol.NewType[expiry]("once")
	used := protocol.Define(t, "used", func(e *expiry, now int64) bool { return int64(*e) > now }).Short().ReadOnly()
	keep := protocol.Define(t, "keep", func(e *expiry, until int64) (old int64) {
		old, *e = int64(*e), expiry(until)
		return old
	}).Short()
	keep.Inverse(func(until, old int64) protocol.Call {
		if until == old {
			return protocol.Null
		}
		return keep.With(old)
	})
	// One who finds a key unused is about to keep it, so the next must wait.
	protocol.CommuteOut(used, used, func(_ int64, was bool, _ int64) bool { return was })

	kind := t.Kind(reservedPrefix + "once")
	def, _ := adt.KindOf(kind) // it was just made
	return keyKind{kind, def, used, keep}
}

// sweepKeys frees the room of expired keys, until ctx ends. Each key is read
// about four times in its life. The first sweep comes soon, for the sake of
// programs that never run for long.
func (rt *Runtime) sweepKeys(ctx context.Context) {
	const soon = time.Second
	for pause := soon; ; pause = max(soon, rt.settings.KeyExpiry/4) {
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
		if err := rt.forgetExpired(ctx); err != nil && ctx.Err() == nil {
			rt.settings.Logger.Warn("commute: expired keys were not all removed", "error", err)
		}
	}
}

func (rt *Runtime) forgetExpired(ctx context.Context) error {
	const together = 256 // so that they share syncs
	keys, now := rt.keys, time.Now().UnixNano()
	var group errgroup.Group
	group.SetLimit(together)
	for records, err := range record.Objects(rt.journal.Scan(ctx, journal.Object{Kind: keys.def.Name})) {
		if err != nil || records[0].Object.Kind != keys.def.Name {
			return errors.Join(err, group.Wait())
		}
		if rt.node != nil && !rt.node.Owns(records[0].Object) {
			continue
		}
		// A key that cannot be read is left for its transaction to report.
		if state, _, err := record.Recover(keys.def.Type, records); err == nil && int64(*state.(*expiry)) > now {
			continue
		}
		ref := keys.kind.Ref(records[0].Object.ID)
		group.Go(func() error {
			return rt.Run(ctx, func(tx *Tx) error {
				used, err := keys.used.Do(tx, ref, now)
				if err == nil && !used {
					_, err = keys.keep.Do(tx, ref, 0)
				}
				return err
			})
		})
	}
	return group.Wait()
}
