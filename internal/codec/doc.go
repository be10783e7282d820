// Package codec turns Go values into CBOR and back. A value reads back as it was
// given, or there is an error that names the field, even if its Go type has been
// edited in between.
//
// A general decoder cannot keep that promise, because it converts whatever it can:
// it reads a number as a time, and cuts a slice to fit an array. So this one maps
// CBOR to Go itself, and the encoding says enough to tell an edit that changes no
// meaning from one that does:
//
//	type Order struct{ UserID int `json:"user"`; Wait time.Duration }
//	6({"Wait": 8(1000), "UserID,user": 7})
//
// Tag 6 opens every value. A field's key has its Go name and the names in its
// tags, so either may change. The other tags, in wire.go, mark what would
// otherwise pass for something else.
//
// A value without tag 6 is in format 1, which the first release wrote. It has one
// name for each field, and none of the marks. It is read, and never written.
package codec
