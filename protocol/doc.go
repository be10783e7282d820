// Package protocol is how a type is defined. It follows Malta and Martinez, "A
// framework for designing concurrent and recoverable abstract data types".
//
// A type has two interfaces. The private one is a state and the operations on
// it, given to [Define]. Each says how it is undone ([Op.Inverse]) or that it
// only reads ([Op.ReadOnly]), and the tables say which pairs commute
// ([Commute], [CommuteIn], [CommuteOut], [Deduce]). A pair that is not declared
// conflicts. The public interface is ordinary Go methods, which look at their
// arguments and pick a private operation ([Op.Do]) or none ([Ref.Null]).
//
// Operations, inverses and tables must be deterministic, and the last two must
// not change their arguments. In- and out-parameters must be storable: numbers,
// strings, bytes, times, types that marshal themselves, and slices, maps,
// pointers and structs of those, with exported fields. Names of types and
// operations are stored in the journal, so they must not change.
package protocol
