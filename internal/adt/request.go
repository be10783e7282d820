package adt

// Request is a call, with its place in its transaction.
type Request struct {
	Call Call
	Mode
	// Number grows with each request. Issued is the same, except that a
	// deferred operation keeps the lower number that it had when deferred.
	Number, Issued int
}

// Mode says how a call is admitted.
type Mode struct {
	// NoWait gives up on the call if it would wait.
	NoWait bool
	// Writes goes with a NULL call that a view must refuse.
	Writes bool
	// Intents are calls that the transaction expects to make on the object. They
	// queue with the call, and are admitted with it. They are then held as if they
	// were in execution, but are never executed or logged.
	Intents []Call
}

// Retraction says how much of a transaction's recent work is taken back.
type Retraction uint8

const (
	// Changes are undone, and everything stays held, as for a failed child.
	Changes Retraction = iota
	// Everything is undone, and then let go.
	Everything
	// Intents are let go, and nothing is undone.
	Intents
)
