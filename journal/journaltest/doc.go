// Package journaltest checks an implementation of [journal.Store] against the
// contract of [journal.Journal]. Call [Run] from a test.
//
// It sees only the interface, so it cannot cut the power or fail a disk. A
// journal needs tests of its own for that.
package journaltest
