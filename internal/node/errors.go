package node

import (
	"errors"
	"slices"

	"github.com/commute/commute/coordinator"
	"github.com/commute/commute/internal/node/wire"
	"github.com/commute/commute/journal"
)

// ErrUnreachable is described in package cluster.
var ErrUnreachable = errors.New("commute: node unreachable")

var errNoArbiter = errors.New("commute: the node has lost touch with the database")

// causes are the sentinels that cross between nodes, by their place.
var causes = []error{
	coordinator.ErrInterrupted, coordinator.ErrDeadlock, coordinator.ErrWaitLimit, coordinator.ErrTooLarge,
	journal.ErrDamaged, journal.ErrIncompatible,
}

func abortOf(err error) *wire.Abort {
	text := []byte(err.Error())
	if errors.Is(err, errNoArbiter) {
		err = coordinator.ErrInterrupted // for a caller that has not, this is a lost node
	}
	return &wire.Abort{Text: text, Cause: uint32(1 + slices.IndexFunc(causes, func(cause error) bool { return errors.Is(err, cause) }))}
}

// remoteError is an error from another node.
type remoteError struct {
	text  string
	cause error
}

func errorOf(abort *wire.Abort) error {
	err := &remoteError{text: string(abort.GetText())}
	if i := abort.GetCause(); i > 0 && i <= uint32(len(causes)) {
		err.cause = causes[i-1]
	}
	return err
}

func (e *remoteError) Error() string { return e.text }
func (e *remoteError) Unwrap() error { return e.cause }
