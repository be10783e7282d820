// Package coordinator has the transaction, and the actor that commits and
// rejects transactions, writes the journal and breaks deadlocks.
//
// Applications use it through package actors, which gives [Tx] and the errors
// under its own name. [Coordinator] is the part that a runtime is built from. It
// is made of internal types, and is of no use elsewhere.
package coordinator
