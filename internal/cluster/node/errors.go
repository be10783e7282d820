package node

import (
	"errors"
	"slices"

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
		l := victim.Loss()
		abort.Winner, abort.Kind, abort.Id, abort.Op, abort.Upgrade = l.Winner[:], []byte(l.Object.Kind), []byte(l.Object.ID), []byte(l.Op), l.Upgrade
	}
	return abort
}

// remoteError is an error from another node.
type remoteError struct {
	text  string
	cause error
	loss  message.Loss
}

func errorOf(abort *wire.Abort) error {
	err := &remoteError{text: string(abort.GetText()), loss: message.Loss{Op: string(abort.GetOp()), Upgrade: abort.GetUpgrade()}}
	err.loss.Object = journal.Object{Kind: string(abort.GetKind()), ID: string(abort.GetId())}
	copy(err.loss.Winner[:], abort.GetWinner())
	if i := abort.GetCause(); i > 0 && i <= uint32(len(causes)) {
		err.cause = causes[i-1]
	}
	return err
}

func (e *remoteError) Error() string { return e.text }
func (e *remoteError) Unwrap() error { return e.cause }

// Loss implements [message.VictimError].
func (e *remoteError) Loss() message.Loss { return e.loss }
