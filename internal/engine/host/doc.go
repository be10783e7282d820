// Package host runs the actors of objects.
//
// Each object in use has one actor, whose mailbox is the mutual exclusion of the
// paper's monitor. The actor passes each message to package monitor, which
// decides, and carries out the effects: it executes operations, answers
// transactions, and starts or ends waits. It never blocks, so whatever may be
// slow runs on another goroutine and comes back as a message.
//
// An object is activated by the first transaction that links to it, and loaded
// from the journal. When it has been idle for long, or memory is short, it is
// passivated: it may write a checkpoint, and then its actor stops.
//
//	unloaded → loading → serving → stopped
//	    ↑                   ↓
//	    └───────────────  broken   (a panic, or a commit in doubt)
//
// The invariant is that the journal's records, together with the commits still on
// their way to it, always give the object's committed state. So the state in
// memory can be dropped at any time, at the cost of the open transactions:
//
//	T1 deposits 10 and commits. T2 deposits 5, and T3's operation then panics.
//	The actor drops its state, and aborts T2 and T3. No inverse runs.
//	It waits until T1's record is durable, and loads the balance with T1's 10.
package host
