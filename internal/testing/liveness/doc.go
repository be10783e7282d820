// Package liveness checks the rules of waiting. A check of results cannot: an
// object that never answers gives no wrong result.
//
// A [World] runs transactions on real monitors and the real search for deadlocks,
// one step at a time. After each step a judge works out who could go on. It is
// told only what was asked for and what was admitted, and goes by the type's
// tables and its own copy of the transient data. It never looks into a monitor,
// and compares every pair where the monitor uses keys, spans and gauges.
package liveness
