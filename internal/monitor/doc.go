// Package monitor is Figure 7 of Malta and Martinez for one object, as a pure
// state machine with no goroutine, clock or I/O. An event goes in through a
// [Holder], and what must be done comes out of [Monitor.Effects].
//
// It is a lock manager whose lock modes are operations. Its invariant is that the
// operations which different open transactions hold all commute. So any of those
// transactions can commit first, or be undone by its inverses, and the others'
// results stay true:
//
//	T1 inserts a into a set, and T2 inserts b. They commute, and both are held.
//	T3 asks for the size. That commutes with neither, so in-control blocks it.
//	T1 rejects, and "delete a" runs although T2 came later. T2 commits. T3 gets 1.
//
// It adds eight rules to the figure, which the code and the tests cite:
//
//  1. A transaction does not wait for itself.
//  2. A deduced operation is held like an executed one.
//  3. Only an admitted operation is deduced.
//  4. A transaction's own later, conflicting operation makes a source stale.
//  5. A deduced operation goes through out-control.
//  6. An operation passes a blocked one that waits for its transaction.
//  7. A blocked operation is withdrawn when its transaction ends.
//  8. A reject runs its inverses before it releases anything.
//
// # Waiting
//
// The figure records, for every blocked operation, all that it waits for. That
// record has an edge for each pair, and is wrong as soon as one change goes
// unreported. This monitor keeps none. A waiter watches one thing that is in its
// way, and goes through in-control again when that thing changes:
//
//	T1 and T2 have read a key. T3 asks to write it, and watches T2's read.
//	T4 asks to write it too, and watches T3's write, the nearest ahead of it.
//	T2 ends, and T3 now watches T1's read. T4 is not disturbed.
//	T1 ends, and T3 is admitted. T4 is woken, and watches the write that T3 holds.
//
// The invariant is that every waiter watches a true obstacle, or an older waiter that
// goes first, or has set an alarm for the moment when its choice may change. Safety does
// not rest on it, since only in-control admits. Who waits for whom is worked out from the
// tables when somebody asks, so it cannot be out of date: see [Graph].
//
// incontrol.go admits an operation, and monitor.go holds and releases it. index.go
// and locklist.go find the conflicts. queue.go decides whose turn it is, and
// postponed.go does the same for requests that transient data cannot answer yet.
// Those wait on claims.go and alarms.go. line.go has a crowd woken one at a time.
package monitor
