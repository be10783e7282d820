package node

import (
	"errors"
	"slices"

	"github.com/google/uuid"

	"github.com/commute/commute/internal/cluster/wire"
	"github.com/commute/commute/internal/engine/message"
	"github.com/commute/commute/journal"
)

// ErrUnreachable is described in package cluster.
var ErrUnreachable = message.ErrUnreachable

var errNoArbiter = message.ErrNoArbiter

// causes are the sentinels that cross between nodes, by their position.
var causes = []error{
	message.ErrInterrupted, message.ErrDeadlock, message.ErrWaitLimit, message.ErrTooLarge,
	journal.ErrDamaged, journal.ErrIncompatible,
}

func abortOf(err error) *wire.Abort {
	text := []byte(err.Error())
	if errors.Is(err, errNoArbiter) {
		err = message.ErrInterrupted // the caller may still reach the database, and can retry
	}
	abort := &wire.Abort{Text: text, Cause: uint32(1 + slices.IndexFunc(causes, func(cause error) bool { return errors.Is(err, cause) }))}
	if victim, ok := errors.AsType[message.VictimError](err); ok {
		winner := victim.Winner()
		object, op := victim.InTheWay()
		abort.Winner, abort.Kind, abort.Id, abort.Op = winner[:], []byte(object.Kind), []byte(object.ID), []byte(op)
	}
	return abort
}

// remoteError is an error from another node.
type remoteError struct {
	text   string
	cause  error
	winner uuid.UUID
	object journal.Object
	op     string
}

func errorOf(abort *wire.Abort) error {
	err := &remoteError{text: string(abort.GetText()), op: string(abort.GetOp())}
	err.object = journal.Object{Kind: string(abort.GetKind()), ID: string(abort.GetId())}
	copy(err.winner[:], abort.GetWinner())
	if i := abort.GetCause(); i > 0 && i <= uint32(len(causes)) {
		err.cause = causes[i-1]
	}
	return err
}

func (e *remoteError) Error() string { return e.text }
func (e *remoteError) Unwrap() error { return e.cause }

// Winner implements [message.VictimError].
func (e *remoteError) Winner() uuid.UUID { return e.winner }

// InTheWay implements [message.VictimError].
func (e *remoteError) InTheWay() (journal.Object, string) { return e.object, e.op }
