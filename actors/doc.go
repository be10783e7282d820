// Package actors is the runtime of commute: serializable, durable transactions
// on objects, which wait for each other only when their operations do not commute.
//
// Each object is a Proto.Actor actor, started on first use and passivated when
// idle. [Open] a [Runtime] on a journal, with the kinds of object that the
// program uses, and then [Runtime.Run] transactions. Package objects has
// ready-made kinds, and package protocol defines new ones.
package actors
