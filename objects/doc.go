// Package objects has the ready-made types of commute. Each constructor, such as
// [Accounts], makes a kind, which is given to actors.Open. A kind's Ref refers
// to one object, which needs no creating: it starts zero, false or empty.
//
// Values are copied on the way in and on the way out. One that would not read
// back exactly as it was given is refused, and two are equal when they encode
// alike. A refusal or a bad argument changes nothing, and the transaction may go
// on.
//
// The types use only the public API of package protocol, so they are also
// examples of how to write one.
package objects
