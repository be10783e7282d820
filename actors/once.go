package actors

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"math"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/internal/codec"
	"github.com/commute/commute/internal/storage/record"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/protocol"
)

// ErrKeyReused means that the key given to [Once] has committed with another request.
var ErrKeyReused = errors.New("commute: the key was used for another request")

// RunOnce is [Runtime.Run] under a key. If a transaction has committed under
// that key, fn is not run and repeat is true. So a caller who got
// [ErrOutcomeUnknown], or who crashed, can simply call it again.
//
// Calls with one key wait for each other. A transaction that is rolled back
// leaves its key unused. A key has 1 to 1024 bytes, and is forgotten a day after
// its commit, or as [WithKeyExpiry] says.
func (rt *Runtime) RunOnce(ctx context.Context, key string, fn func(*Tx) error) (repeat bool, err error) {
	if fn == nil {
		return false, rt.Run(ctx, nil)
	}
	return rt.once(ctx, key, func(tx *Tx) (keyState, error) { return keyState{}, fn(tx) }, nil)
}

// Once is [Runtime.RunOnce] for a function that has a result, which is stored with the
// key. A repeat gets that first result. T must be storable, as a value in an object is.
//
// request is whatever tells one request from another, such as its body. Only its
// SHA-256 is stored. If the key has committed with another request, or under RunOnce,
// the error is [ErrKeyReused]. An error of fn's is not stored, and leaves the key unused.
func Once[T any](ctx context.Context, rt *Runtime, key string, request []byte, fn func(*Tx) (T, error)) (result T, repeat bool, err error) {
	if rt == nil || fn == nil {
		return result, false, errors.New("commute: Once needs a runtime and a function, and one is nil")
	}
	var last T
	digest := sha256.Sum256(request)
	repeat, err = rt.once(ctx, key, func(tx *Tx) (state keyState, err error) {
		if last, err = fn(tx); err != nil {
			return state, err
		}
		data, err := codec.For[T]().Encode(last)
		if err != nil {
			return state, fmt.Errorf("commute: the result for the key %q: %w", key, err)
		}
		return keyState{Request: digest[:], Result: data}, nil
	}, func(first keyState) (err error) {
		if !bytes.Equal(first.Request, digest[:]) {
			return fmt.Errorf("%w: %q", ErrKeyReused, key)
		}
		if last, err = protocol.Decode[T](first.Result); err != nil {
			return fmt.Errorf("commute: the key %q has committed, but its result cannot be read: %w", key, err)
		}
		return nil
	})
	if err != nil {
		return result, false, err
	}
	return last, repeat, nil
}

// once runs first if the key is unused, and otherwise again, if that is not nil.
func (rt *Runtime) once(ctx context.Context, key string, first func(*Tx) (keyState, error), again func(keyState) error) (repeat bool, err error) {
	switch limit := rt.settings.Limits.ID; {
	case key == "":
		return false, errors.New("commute: the key of RunOnce or Once is empty")
	case len(key) > limit:
		return false, fmt.Errorf("%w: the key of RunOnce or Once has %d bytes, and the limit is %d", ErrTooLarge, len(key), limit)
	}
	keys := rt.keys
	ref := keys.kind.Ref(key)
	err = rt.Run(ctx, func(tx *Tx) (err error) {
		if repeat, err = keys.used.Do(tx, ref, time.Now().UnixNano()); err != nil || repeat && again == nil {
			return err
		}
		if repeat {
			state, err := keys.read.Do(tx, ref, protocol.None{})
			if err != nil {
				return err
			}
			return again(state)
		}
		state, err := first(tx)
		if err != nil {
			return err
		}
		// Deferred operations are all that a commit can wait for before it has its
		// position in the order. The key's time starts when they have run.
		if err := rt.coordinator.RunDeferred(tx); err != nil {
			return err
		}
		now := time.Now().UnixNano()
		state.Until = now + min(int64(rt.settings.KeyExpiry), math.MaxInt64-now)
		_, err = keys.store.Do(tx, ref, state)
		return err
	})
	return repeat && err == nil, err
}

// keyState is the state of one key.
type keyState struct {
	Until           int64 // when it is forgotten, in nanoseconds since 1970, or zero if it is unused
	Request, Result []byte
}

// ConvertStored reads a checkpoint of the first release.
func (s *keyState) ConvertStored(until int64) error {
	s.Until = until
	return nil
}

// keyKind is the runtime's own kind, with an object for each key.
type keyKind struct {
	kind  protocol.Kind[keyState]
	def   *adt.Kind
	used  *protocol.Op[keyState, int64, bool]
	read  *protocol.Op[keyState, protocol.None, keyState]
	store *protocol.Op[keyState, keyState, keyState]
}

func defineKeys() keyKind {
	t := protocol.NewType[keyState]("once")
	used := protocol.Define(t, "used", func(s *keyState, now int64) bool { return s.Until > now }).Short().ReadOnly()
	read := protocol.Define(t, "read", func(s *keyState, _ protocol.None) keyState { return *s }).Short().ReadOnly()
	// The first release's argument was the time alone, which converts.
	store := protocol.Define(t, "keep", func(s *keyState, to keyState) (old keyState) {
		old, *s = *s, to
		return old
	}).Short()
	store.Inverse(func(to, old keyState) protocol.Call {
		if to.Until == 0 && old.Until == 0 {
			return protocol.Null
		}
		return store.With(old)
	})
	// One who finds a key unused is about to keep it, so the next must wait.
	protocol.CommuteOut(used, used, func(_ int64, was bool, _ int64) bool { return was })
	protocol.Commute(read, used)
	protocol.Commute(read, read)

	kind := t.Kind(reservedPrefix + "once")
	def, _ := adt.KindOf(kind) // it was just made
	return keyKind{kind, def, used, read, store}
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
		if state, _, err := record.Recover(keys.def.Type, records); err == nil && state.(*keyState).Until > now {
			continue
		}
		ref := keys.kind.Ref(records[0].Object.ID)
		group.Go(func() error {
			return rt.Run(ctx, func(tx *Tx) error {
				used, err := keys.used.Do(tx, ref, now)
				if err == nil && !used {
					_, err = keys.store.Do(tx, ref, keyState{})
				}
				return err
			})
		})
	}
	return group.Wait()
}
