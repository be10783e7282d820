// Package record is the format of journal records, and the checkpoints and recovery
// that use it. docs/journal.md has the byte layout.
//
// # The problem
//
// The journal is a logical redo log: a commit record lists the operations that one
// transaction ran on one object. Checkpoints keep that log short. But operations
// update an object in place before they commit, and a hot object always has open
// transactions, so there may be no moment at which its state is all committed. A
// checkpoint therefore stores the state as it is, with undo records: the inverses of
// the operations of the open transactions.
//
// # The invariant
//
// After every write to the journal, these steps give an object's committed state:
//
//  1. Load its checkpoint, or start from the initial state if it has none.
//  2. Apply the checkpoint's undo records.
//  3. Redo its remaining commit records, in commit order.
//
// Step 2 can take out one transaction and leave a later one in, because the monitor
// lets transactions overlap at an object only if their operations commute. Step 3
// repeats nothing, because the atomic write that stores a checkpoint also deletes the
// previous one and the commit records that it covers.
//
// # Example
//
// An account holds 100.
//
//	T1 deposits 10 and stays open. T2 deposits 5 and commits.
//	A checkpoint stores 115 and "withdraw 10" for T1, and deletes T2's record.
//	If T1 never commits, recovery loads 115 and applies the inverse: 105.
//	If T1 commits later, recovery does the same, then redoes T1's record: 115.
//
// # Large checkpoints
//
// A large checkpoint is written as several parts, and then a final record with the same
// ID. Only that last write deletes anything. After a crash before it, recovery ignores
// the parts and uses the previous checkpoint.
//
// Recovery is per object, and runs when the object is activated. It writes nothing, so
// a crash during recovery needs no handling.
package record
