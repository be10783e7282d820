// Package pebblestore implements the disk journal over any Pebble file system, so that
// tests can cut the power and inject errors under it. docs/journal.md describes the
// files.
//
// tail.go explains how small commit records avoid being keys of their own.
//
// # The problem
//
// Each call of Write is one Pebble batch, and one sync of Pebble's write-ahead log. That
// makes it atomic and durable, but leaves two gaps:
//
//   - Pebble answers an I/O error by exiting the process or by retrying for ever. A
//     library must return an error instead.
//   - Pebble takes a bad record near the end of a log for a torn write, and drops the
//     rest. If it was really damage, acknowledged commits vanish with no error.
//
// # The invariant
//
// A store that opens holds writes 1 to n with no gap, and n is at least the number of
// the last acknowledged write. Three things enforce that:
//
//   - A fail-stop file system (failstop.go) makes the first I/O error look like a crash.
//     Nothing more reaches the disk, and every later Write fails.
//   - A write count (writecount.go) is updated in each batch. It shows a gap.
//   - A high-water mark (watermark.go), in a file outside Pebble, has the number of the
//     last acknowledged write. It shows a missing tail.
//
// Open checks the last two with Pebble read-only, so a damaged store is left as it was.
//
// # Example
//
//	T1 commits in write 7. The log is synced, the mark becomes 7, and T1 is acknowledged.
//	T2 commits in write 8. The process is killed with half of that in the log.
//	Pebble recovers 7 writes and the mark is 7, so the store opens, without T2.
//	Had write 7 been damaged too, Pebble would recover 6, and Open would fail.
//
// The mark is synced only on opening and closing, so that a write costs one sync. After a
// power cut it may lag, and damage to the writes beyond it then passes for a torn write.
package pebblestore
