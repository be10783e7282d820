// Package node makes a runtime one member of a cluster. It keeps the node's lease and its
// share of the partitions (membership.go), carries transactions to other nodes' objects,
// and finds the deadlocks that span nodes (deadlock.go).
//
// A branch is one transaction at one object. The node where the transaction began is the
// caller, and the node that has the object is the owner. Each node dials every other:
//
//	caller                                     owner
//	remoteBranch → outbound → transport → inbound → hostedBranch → object
//
// # The problem
//
// There is no two-phase commit. The caller stores the records of all a transaction's
// objects in one write to the shared journal, and then tells the owners. If the connection
// is lost, an owner is in doubt: it holds operations whose transaction may have committed,
// may be about to, or may never. It cannot wait for the caller, which may be dead.
//
// # The invariant
//
// An owner undoes a branch only when the caller says so, or when the journal shows that the
// branch has no commit record and can never get one. For that, each connection has an epoch
// (see package arbiter), which every commit that used the connection carries. When the
// connection is lost, the owner ends the epoch, and only then reads the journal.
//
// # Example
//
//	T1 and T2 begin at node A, and each deposits into an account at node B.
//	A writes T1's commit. The connection is lost before B hears of it.
//	B ends the connection's epoch, finds a record of T1 and none of T2, and so
//	commits T1 and undoes T2.
//	If A now writes T2's commit, the journal refuses it, and A rolls T2 back too.
package node
