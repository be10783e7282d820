// Package actorstest helps to test code that uses commute.
//
// [Open] gives a test a runtime that closes itself, and fails the test if a
// goroutine or a transaction outlives it. The [Runtime] can crash and reopen, and
// assert that one operation does or does not wait for another. All of it works
// under t.Parallel, and inside or outside a testing/synctest bubble.
package actorstest
