// Package disk keeps a journal in a directory of a local file system, with no
// set-up and no server.
//
// A write is acknowledged only once it is synced. After an I/O error the journal
// leaves the directory alone and refuses writes until it is reopened. Damaged
// files give an error that wraps [journal.ErrDamaged], not a shorter history.
package disk
