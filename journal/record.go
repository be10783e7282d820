package journal

import (
	"bytes"
	"cmp"
	"fmt"

	"github.com/google/uuid"
)

// Object names one object. Both strings may hold any bytes.
type Object struct {
	Kind, ID string
}

// String gives the kind and the quoted id, as errors show them.
func (o Object) String() string { return fmt.Sprintf("%s %q", o.Kind, o.ID) }

// Compare orders objects by kind, then by id, byte by byte.
func (o Object) Compare(p Object) int {
	return cmp.Or(cmp.Compare(o.Kind, p.Kind), cmp.Compare(o.ID, p.ID))
}

// Class says what a record holds. The numbers are part of the stored format.
type Class uint8

const (
	// Part is a piece of a large checkpoint, written ahead of it. Seq is its
	// position. It counts only once a Checkpoint with the same ID exists.
	Part Class = 1
	// Checkpoint is an object's state, with the undo records of the
	// transactions that were open on it. Seq is the number of its parts.
	Checkpoint Class = 2
	// Commit is what one transaction did to one object. ID is the
	// transaction's, and Seq is its position in the commit order.
	Commit Class = 3
)

// String gives the class's name in lower case.
func (c Class) String() string {
	switch c {
	case Part:
		return "part"
	case Checkpoint:
		return "checkpoint"
	case Commit:
		return "commit"
	}
	return fmt.Sprintf("class %d", uint8(c))
}

// Stamp identifies a record among those of its object.
type Stamp struct {
	Class Class
	Seq   uint64
	ID    uuid.UUID
}

// Compare orders stamps by class, then by Seq, then by ID.
func (s Stamp) Compare(t Stamp) int {
	return cmp.Or(cmp.Compare(s.Class, t.Class), cmp.Compare(s.Seq, t.Seq), bytes.Compare(s.ID[:], t.ID[:]))
}

// Key identifies a record in a journal.
type Key struct {
	Object Object
	Stamp  Stamp
}

// Record is the unit of storage. Nobody changes Data once the record has been
// passed to a journal or returned by one, so either side may keep it.
type Record struct {
	Key
	Data []byte
}

// Write is one atomic change: a commit across all its objects, a part, or a
// checkpoint with the deletion of all that it covers.
//
// A key is put at most once, and deleted at most once, by a later Write.
type Write struct {
	Put    []Record
	Delete []Key
}
