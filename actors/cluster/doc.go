// Package cluster spreads a runtime's objects across nodes, with the same
// promises as on one machine.
//
// Give [Join] to actors.Open, with postgres.URL as the store. The nodes find
// each other through PostgreSQL, and talk through Proto.Actor's remote. Any
// node runs transactions on any object. A node that opens takes its share, one
// that closes hands it over, and one that dies is replaced within seconds.
package cluster
