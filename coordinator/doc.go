// Package coordinator has the transaction, and the actor that commits and
// rejects transactions, writes the journal and breaks deadlocks.
//
// Applications use it through package actors, which gives [Tx] and the errors
// under its own name.
package coordinator
