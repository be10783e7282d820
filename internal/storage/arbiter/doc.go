// Package arbiter is what a cluster needs of its shared journal: membership with leases,
// and fencing of writes. Package journal/postgres implements it.
//
// # The problem
//
// A node that stops answering may be dead, or only paused. The others must take over its
// objects either way, and it may then wake and commit work that rests on its stale copy.
// A lease cannot prevent that, since the pause can fall between checking the lease and
// writing. So the journal itself must refuse the write.
//
// An epoch is a fencing token: a number that is never given twice, and that is live from
// its start until its end. A member has one for itself, one for each partition that it
// owns, and one for each connection that it serves. Ending its own ends them all. A
// commit carries every epoch under which its operations ran.
//
// # The invariant
//
// A write is stored only if all its epochs are live, and ending an epoch waits for the
// writes that have already passed that check. So once an epoch has ended, a reader sees
// all that will ever be written under it. Clocks decide only when to end an epoch, and
// safety does not depend on them.
//
// # Example
//
// Node A owns an account of 100, under epoch 7.
//
//	T1 withdraws 100 at A. A pauses before it writes the commit.
//	A's lease runs out. Node B ends A's epochs, and claims the partition under epoch 9.
//	T2 withdraws 100 at B, which has loaded the account, and commits under epoch 9.
//	A wakes and writes T1 under epoch 7. The journal refuses, and T1 is rolled back.
//
// Had T1's write passed the check first, ending epoch 7 would have waited for it, and B
// would have loaded a balance of 0.
package arbiter
