package protocol

import (
	"errors"
	"fmt"

	"github.com/commute/commute/internal/adt"
)

// maxRestarts is how often Steps starts over. A step that then waits keeps the
// earlier ones held, so that it cannot be overtaken for ever.
const maxRestarts = 4

var errRestart = errors.New("commute: the operation starts over: return this error from the function given to Steps")

// Steps is [Together] for a public operation that reads this object, and then
// changes it. While it waits it holds none of its steps, so it does not block a
// transaction that it is itself waiting for:
//
//	T1 has read a row. T2 reads it too, to replace it, and its write must wait.
//	T2 releases its read, and queues for the read and the write together.
//	T1 writes the row, which T2's read would have blocked. Both commit.
//
// So fn may be called several times. It must use no other object, return the
// errors of its steps, and keep nothing from an earlier call. If it fails, what it
// changed is undone, as for a failed child.
func (r Ref[S]) Steps(tx Tx, fn func(Tx) error) error {
	session, err := adt.SessionOf(tx)
	if err != nil {
		return err
	}
	return session.Together(func(exclusive adt.ExclusiveSession) error {
		s, start := &steps{ExclusiveSession: exclusive, kind: r.kind, id: r.id}, exclusive.Mark()
		for {
			err := fn(adt.NewTxHandle(s))
			if !s.mustRestart {
				if err != nil && s.wrote {
					_ = exclusive.Retract(r.kind, r.id, start, adt.Changes) // it fails only once the transaction has
				}
				if len(s.intents) > 0 {
					if failed := exclusive.Retract(r.kind, r.id, start, adt.Intents); err == nil {
						err = failed
					}
				}
				return err
			}
			if err := exclusive.Retract(r.kind, r.id, start, adt.Everything); err != nil {
				return err
			}
			s.begun, s.wrote, s.mustRestart = false, false, false
		}
	})
}

// steps is the session of a function given to Steps.
type steps struct {
	adt.ExclusiveSession
	kind *adt.Kind
	id   string

	intents                   []adt.Call // the steps that would have waited, one for each restart
	begun, wrote, mustRestart bool
}

func (s *steps) Together(fn func(adt.ExclusiveSession) error) error { return fn(s) }

func (s *steps) Invoke(kind *adt.Kind, id string, call adt.Call, mode adt.Mode) (any, error) {
	switch {
	case s.mustRestart:
		return nil, errRestart
	case s.kind == nil || kind.Name != s.kind.Name || id != s.id:
		return nil, fmt.Errorf("commute: the function given to Steps used another object, %s %q", kind.Name, id)
	case call.Null() || call.Op.Deferred:
		s.wrote = s.wrote || !call.Null()
		return s.ExclusiveSession.Invoke(kind, id, call, mode)
	}
	callerNoWait := mode.NoWait // as in Op.Try, which handles ErrBusy itself
	if !s.begun {
		mode.Intents = append(mode.Intents, s.intents...)
	} else if len(s.intents) < maxRestarts {
		mode.NoWait = true
	}
	out, err := s.ExclusiveSession.Invoke(kind, id, call, mode)
	if !callerNoWait && errors.Is(err, adt.ErrBusy) {
		s.intents, s.mustRestart = append(s.intents, call), true
		return nil, errRestart
	}
	s.begun, s.wrote = s.begun || err == nil, s.wrote || err == nil && !call.Op.ReadOnly
	return out, err
}
