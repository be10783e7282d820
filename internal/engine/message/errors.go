package message

import "errors"

// ErrNoArbiter is the error of a node whose lease cannot be renewed.
var ErrNoArbiter = errors.New("commute: the node has lost touch with the database")

// ErrUnreachable is described in package cluster.
var ErrUnreachable = errors.New("commute: node unreachable")

// These are described in package actors, which gives them to users.
var (
	ErrDeadlock    = errors.New("commute: deadlock")
	ErrWaitLimit   = errors.New("commute: wait limit reached")
	ErrInterrupted = errors.New("commute: interrupted by a change in the cluster")
	ErrViewExpired = errors.New("commute: view expired")
	ErrTooLarge    = errors.New("commute: too large")
)
