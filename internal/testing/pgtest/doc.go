// Package pgtest gives tests a PostgreSQL, and a proxy that breaks the way to it.
//
// Where PostgreSQL is not installed a test skips, or fails if
// COMMUTE_REQUIRE_POSTGRES is set.
package pgtest
