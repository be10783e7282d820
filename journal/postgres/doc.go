// Package postgres keeps a journal in PostgreSQL 14 or later, for one runtime
// or for the nodes of a cluster.
//
// The tables, and what each failure does, are described in docs/journal.md.
package postgres
