package adt

// Monitor is the paper's Figure 7 for one object, as a pure state machine. An
// event goes in through a Holder, and what must be done comes out of Effects.
// After a panic in the type's code it is of no more use.
type Monitor interface {
	// Join adds a transaction. Effects name it by owner.
	Join(owner any) Holder
	// Effects appends the effects that have not been taken yet, oldest first.
	Effects(to []Effect) []Effect
	// Verify checks the monitor's invariants, slowly. Tests use it.
	Verify() error
}

// Holder is one transaction at one monitor. It has at most one operation that
// is blocked or in execution.
type Holder interface {
	// InControl is steps (1) and (2). It leads to Execute or Answer, perhaps
	// after waiting.
	InControl(Request)
	// OutControl is step (4), for the call of the last Execute.
	OutControl(out any)
	// Withdraw drops the transaction's blocked operation, if it has one.
	Withdraw()
	// Undo hands over the inverses, newest first, of the operations issued from
	// number since on. They stay held. Nothing may be blocked or in execution,
	// and the caller runs the inverses before the transaction's next event.
	Undo(since int) []Call
	// Inverses appends the inverses that Undo has not handed over, newest first.
	Inverses(to []Call) []Call
	// Release is CommitOrReject. On a reject, it follows Undo(0) and its inverses.
	// The Holder must not be used again.
	Release()
}

// Request is a call, with its place in its transaction.
type Request struct {
	Call Call
	// Number grows with each request. Issued is the same, except that a
	// deferred operation keeps the lower number that it had when deferred.
	Number, Issued int
}

// Action is the kind of an Effect.
type Action uint8

const (
	// Execute asks for step (3) of Call.
	Execute Action = iota + 1
	// Answer gives Out as the result of Call, which Inverse would undo.
	Answer
	// Block says that Owner waits for Blockers, and for no others.
	Block
	// BlockMore adds Blockers to those that Owner waits for.
	BlockMore
	// Unblock takes Blockers from those that Owner waits for. A blocker that
	// was released needs no Unblock.
	Unblock
	// Await says that Owner waits for no transaction, but for an arrival.
	Await
	// Resume says that Owner waits no more. Execute and Answer imply it.
	Resume
)

// Effect is one thing that a monitor asks of its actor.
type Effect struct {
	Action   Action
	Deduced  bool
	Owner    any
	Call     Call
	Out      any
	Inverse  Call
	Blockers []Blocker
}

// Blocker is a transaction that is waited for, and an operation of its that is
// in the way.
type Blocker struct {
	Owner any
	Op    *Op
}
