package message

import "errors"

// These are described in package actors, which gives them to users.
var (
	ErrDeadlock    = errors.New("commute: deadlock")
	ErrWaitLimit   = errors.New("commute: wait limit reached")
	ErrInterrupted = errors.New("commute: interrupted by a change in the cluster")
	ErrViewExpired = errors.New("commute: view expired")
	ErrTooLarge    = errors.New("commute: too large")
)
