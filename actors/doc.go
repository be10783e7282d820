// Package actors is the runtime of commute: serializable, durable transactions
// on objects, which wait for each other only when their operations do not commute.
//
// Each object is a Proto.Actor actor, activated on first use and passivated when
// idle. [Open] a [Runtime] on a journal, with the kinds of object that the
// program uses, and then [Runtime.Run] transactions. Package objects has
// ready-made kinds, and package protocol defines new ones.
//
// [Tx] leads to the methods of a transaction, such as [coordinator.Tx.OnCommit].
package actors
