// Package pgsetups has only tests: of whole runtimes on PostgreSQL with standbys,
// failovers, poolers, roles and stalls.
package pgsetups
