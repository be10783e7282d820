// Package views gives read-only transactions the objects as they stood after one
// durable commit. It is multi-version concurrency control, by redo.
//
// An object's actor has only the present, with uncommitted work in it, and a type need
// not offer a cheap copy. So views never go to the actors. They read a replica: a
// second copy, loaded from the journal, with a log of the commits that came after.
// Before each read the replica is moved to the view's point in that log, forwards by
// redoing commits, or backwards by their inverses. Replicas are cached and shared, so
// only the first view of an object pays for its size.
//
// The invariant is that every open view can get every object at its point: from the
// replica that the view itself keeps, or else from the journal. What could break it is
// a checkpoint, which replaces commits by their sum:
//
//	An account has 100. View V begins.
//	T1 deposits 10 and commits. The account's checkpoint is about to store 110.
//	V has not read the account yet, so [Store.Preserve] first loads a replica for V.
//	The checkpoint is written. V reads the replica, and gets 100.
//
// That is on one node (local.go). In a cluster, other nodes commit and checkpoint, so
// a view's point is a snapshot of the shared database, which says what records the view
// sees (shared.go).
package views
