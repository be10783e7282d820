package record

import (
	"errors"
	"fmt"
	"iter"

	"github.com/google/uuid"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/journal"
)

// partSize keeps each write of a large checkpoint short, so that commits get
// their turn in between. Pebble would also allocate afresh for each value of over 256 KiB.
const partSize = 192 << 10

// Checkpoint is an object as it was captured between two executions.
type Checkpoint struct {
	Object journal.Object
	State  iter.Seq2[[]byte, error]
	// Undo has the inverses of the open transactions, each one's newest first.
	Undo []adt.Call
	// Replaces lists the records to delete: the previous checkpoint, and the commits of
	// the transactions that had released the object when it was captured.
	Replaces []journal.Stamp
	// OnlyInitial makes Store fail with [ErrNotInitial] unless the state is the initial
	// one, which encodes to no parts.
	OnlyInitial bool
}

// ErrNotInitial means that nothing was written, because of OnlyInitial.
var ErrNotInitial = errors.New("the state is not the initial one")

// Store encodes c and passes it to write, one record at a time. The checkpoint takes
// effect with the last write. Even after an error, h lists every record that may have
// been stored, so that a later checkpoint can delete them.
func (c *Checkpoint) Store(write func(journal.Write) error) (h History, err error) {
	defer func() {
		if r := recover(); r != nil {
			err = fmt.Errorf("saving its state panicked: %v", r)
		}
	}()
	id := uuid.New()
	var data []byte
	piece := func(class journal.Class) []journal.Record {
		stamp := journal.Stamp{Class: class, Seq: uint64(len(h.Stamps)), ID: id}
		h.Stamps = append(h.Stamps, stamp)
		r := journal.Record{Key: journal.Key{Object: c.Object, Stamp: stamp}, Data: data}
		data = nil
		return []journal.Record{r}
	}
	add := func(op string, encoded []byte, err error) error {
		if err == nil && len(data) >= partSize {
			err = write(journal.Write{Put: piece(journal.Part)})
			data = make([]byte, 0, partSize+partSize/16) // it is large, so the next will probably fill too
		}
		data = AppendFrame(data, op, encoded)
		return err
	}

	for part, err := range c.State {
		if c.OnlyInitial {
			return h, ErrNotInitial
		}
		if err := add("", part, err); err != nil {
			return h, err
		}
		h.Base += len(part)
	}
	for _, call := range c.Undo {
		encoded, err := call.Op.In.Encode(call.In)
		if err := add(call.Op.Name, encoded, err); err != nil {
			return h, err
		}
		h.Tail += call.Size()
	}

	last := journal.Write{Delete: make([]journal.Key, len(c.Replaces))}
	for i, stamp := range c.Replaces {
		last.Delete[i] = journal.Key{Object: c.Object, Stamp: stamp}
	}
	if len(data) > 0 {
		last.Put = piece(journal.Checkpoint)
	}
	return h, write(last)
}
