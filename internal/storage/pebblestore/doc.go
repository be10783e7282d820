// Package pebblestore implements the disk journal over any Pebble file system,
// so that tests can cut the power and inject errors under it.
//
// It adds two things to Pebble. A fuse freezes the directory at the first I/O
// error, which Pebble would answer by exiting or by retrying for ever. A tally
// of the writes, with a witness outside Pebble, shows when damage has been
// taken for the end of a log. docs/journal.md describes the files.
package pebblestore
