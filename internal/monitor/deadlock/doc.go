// Package deadlock finds the cycles of a waits-for graph, and says how to break
// each.
//
// A graph that objects keep up to date by reports is wrong whenever one change goes
// unreported. The invariant here is that an edge counts only if its object has just
// confirmed it, so no graph is kept. When the waits at an object may have changed, a detector
// asks that object which of its holders are waiting, since a cycle can leave it
// in no other way, and then asks whom those wait for now, and so on. So the
// answer is never out of date for want of a report, and a search costs the
// coordinator's commits nothing.
//
// An edge is hard if only the end of a transaction can remove it, and soft if it
// comes from the order of a queue:
//
//	T1 has read a key, and W waits to write it: W → T1 is hard.
//	T2 asks to read the key, and queues behind W: T2 → W is soft.
//	T1 asks for something that T2 holds: T1 → T2 is hard.
//
// That cycle is broken by promoting T2 past W, and nobody is rejected. A cycle of
// hard edges alone costs its youngest transaction.
//
// The objects answer at different moments, so a cycle is acted on only if each of
// its waits is still going on. A transaction that waits lets go of nothing, so
// all the edges then hold together.
package deadlock
