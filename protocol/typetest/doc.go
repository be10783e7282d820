// Package typetest checks a type's inverses and tables against its own code. One
// wrong cell corrupts data without a sign, so every type should have a test
// that calls [Check].
//
// From random states, Check requires that:
//
//   - arguments and states survive the journal, and a checkpoint is a snapshot;
//   - operations are deterministic, and the tables change no parameter;
//   - each NULL is true, and each inverse restores the state, also after a
//     commuting operation has run in between;
//   - a pair that is declared, or has different keys, gives the same results and
//     state in both orders, where the tables see results as Trim leaves them;
//   - each deduced result is the real one, of a call that changes nothing;
//   - a merged call conflicts with all that its parts did;
//   - calls whose spans do not meet are declared to commute;
//   - transactions that run together through the monitor, and commit, reject and
//     fail children, give the results and state of a serial run in commit order;
//   - among few transactions and many, on two objects, none waits for nothing or
//     starves, and a deadlock is reported exactly when there is one. This finds a
//     request that waits for the wrong claims, or until the wrong level.
//
// The pairs of a type with transient data need hold only for the calls that its
// monitor admits together. Any choice that a request makes is taken as legal, so
// a wrong grant shows only if the granted operation tests the state itself and
// reports what it found, as a withdrawal reports that the money was there.
//
// Two states are equal when they save the same parts in the same order, and two
// results when they encode alike. A state is reached by a few calls from the
// initial one, so generators should draw from few values, which then meet often,
// and should include the extremes.
//
// A type's clock starts at time.Unix(0, 0), and gains a second with each step.
//
// Every run tries the same cases. The flag -rapid.seed picks others, and
// -rapid.checks sets how many there are for each pair of operations: 1,000 by
// default. A failure is shrunk and printed as a schedule, and no file is written.
package typetest
