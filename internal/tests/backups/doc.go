// Package backups holds the tests of backing up and restoring, across every journal.
//
// They stand apart from package backup because `go mod tidy` follows the tests of each package that
// a program imports, and these would bring the cluster's modules to programs that have no cluster.
package backups
