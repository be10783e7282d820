package record

import (
	"bytes"
	"fmt"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/internal/codec"
	"github.com/commute/commute/journal"
)

// Overhead is roughly what a record takes in a journal besides its data.
const Overhead = 32

// Weight is how many bytes a committed call counts towards the next checkpoint. It takes
// the inverse into account, since a small call that removes much data has a large
// inverse, and leaves that much garbage in the journal.
func Weight(call, inverse adt.Call) int {
	if inverse.Null() {
		return 0
	}
	return max(call.Size(), inverse.Size())
}

// History is what a journal has of one object.
type History struct {
	// Stamps are the records that the next checkpoint replaces.
	Stamps []journal.Stamp
	// Base is the size of the checkpoint's state. Tail is the [Weight] of everything
	// else: undo records, commits, and parts of unfinished checkpoints.
	Base, Tail int
	// Seq is the position of the newest commit in the commit order.
	Seq uint64
	// Refreshed says that the first release wrote some of the records, and that the state
	// has their values in other encodings. A checkpoint must come before any commit.
	Refreshed bool

	format1 bool // the first release wrote some of the records
	idle    int  // the logged operations that changed nothing when they were redone
}

// Live returns the records of one object that recovery uses, in the order in which it
// uses them. It leaves out the parts of a checkpoint that was never completed.
func Live(records []journal.Record) ([]journal.Record, error) {
	var head *journal.Record
	for i, r := range records {
		switch r.Stamp.Class {
		case journal.Part, journal.Commit:
		case journal.Checkpoint:
			if head != nil {
				return nil, fmt.Errorf("%w: it has two checkpoints", journal.ErrDamaged)
			}
			head = &records[i]
		default:
			return nil, fmt.Errorf("%w: it has a record of %v", journal.ErrDamaged, r.Stamp.Class)
		}
	}
	var live []journal.Record
	for _, r := range records {
		if r.Stamp.Class == journal.Part && (head == nil || r.Stamp.ID != head.Stamp.ID) {
			continue
		}
		if r.Stamp.Class != journal.Commit && r.Stamp.Seq != uint64(len(live)) {
			return nil, fmt.Errorf("%w: part %d of its checkpoint is missing", journal.ErrDamaged, len(live))
		}
		live = append(live, r)
	}
	return live, nil
}

// Recover rebuilds a state from an object's records: it loads the checkpoint,
// applies its undo records, and redoes the commits.
func Recover(t *adt.Type, records []journal.Record) (state any, h History, err error) {
	state, h, err = rebuild(t, records, nil)
	if h.format1 && t.HoldsValues() {
		return upgrade(t, records, state, h, err)
	}
	return state, h, err
}

func rebuild(t *adt.Type, records []journal.Record, memo codec.Memo) (state any, h History, err error) {
	defer contain(t, &err)
	live, err := Live(records)
	if err != nil {
		return nil, h, err
	}
	for _, r := range records {
		h.Stamps = append(h.Stamps, r.Stamp)
		h.Tail += len(r.Data)
	}
	state = t.New()
	for _, r := range live {
		h.Tail -= len(r.Data)
		h.format1 = h.format1 || !bytes.HasPrefix(r.Data, []byte(header))
		if r.Stamp.Class == journal.Commit {
			h.Seq, h.Tail = r.Stamp.Seq, h.Tail+Overhead
		}
		if err := h.replay(t, state, r, memo); err != nil {
			return nil, h, fmt.Errorf("%v %d: %w", r.Stamp.Class, r.Stamp.Seq, err)
		}
	}
	if err := finishLoading(t, state); err != nil {
		return nil, h, err
	}
	return state, h, nil
}

func contain(t *adt.Type, err *error) {
	if r := recover(); r != nil {
		*err = fmt.Errorf("type %q panicked: %v", t.Name, r)
	}
}

func finishLoading(t *adt.Type, state any) error {
	if t.Loaded != nil {
		if err := t.Loaded(state); err != nil {
			return fmt.Errorf("%w: %w", journal.ErrIncompatible, err)
		}
	}
	return nil
}

func (h *History) replay(t *adt.Type, state any, r journal.Record, memo codec.Memo) error {
	for frame, err := range Frames(r.Data) {
		if err != nil {
			return err
		}
		if len(frame.Op) == 0 {
			if r.Stamp.Class == journal.Commit {
				return fmt.Errorf("%w: it holds part of a state", journal.ErrDamaged)
			}
			h.Base += len(frame.Data)
			if err := t.Restore(state, frame.Data, memo); err != nil {
				return fmt.Errorf("%w: %w", journal.ErrIncompatible, err)
			}
			continue
		}
		call, inverse, err := redo(t, state, frame, func(c *codec.Codec, data []byte) (any, error) { return c.Recover(data, memo) })
		if err != nil {
			return err
		}
		if !call.Null() {
			h.Tail += max(call.Size(), Weight(call, inverse))
		}
		if r.Stamp.Class == journal.Commit && !call.Null() && inverse.Null() {
			h.idle++
		}
	}
	return nil
}

// Redo applies the data of a commit's record to a state, and returns the inverses, oldest first.
func Redo(t *adt.Type, state any, data []byte) (inverses []adt.Call, _ error) {
	for frame, err := range Frames(data) {
		var inverse adt.Call
		if err == nil {
			_, inverse, err = redo(t, state, frame, (*codec.Codec).Decode)
		}
		if err != nil {
			return nil, err
		}
		if !inverse.Null() {
			inverses = append(inverses, inverse)
		}
	}
	return inverses, nil
}

func redo(t *adt.Type, state any, frame Frame, decode func(*codec.Codec, []byte) (any, error)) (call, inverse adt.Call, _ error) {
	op := t.Op(string(frame.Op))
	if op == nil || op.Apply == nil {
		return call, inverse, fmt.Errorf("%w: the journal has operation %q, and type %q does not", journal.ErrIncompatible, frame.Op, t.Name)
	}
	if op.ReadOnly {
		return call, inverse, nil // it changes nothing, and its result could be of any size
	}
	in, err := decode(op.In, frame.Data)
	if err != nil {
		return call, inverse, fmt.Errorf("%w: the argument of %q: %w", journal.ErrIncompatible, op.Name, err)
	}
	call = adt.Call{Op: op, In: in}
	return call, call.Inverse(call.Apply(state)), nil
}
