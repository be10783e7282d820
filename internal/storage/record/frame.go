package record

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"iter"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/journal"
)

// Frame is one item of a record: a call, or a part of a state if Op is empty.
//
//	| length: uvarint | operation name | length: uvarint | CBOR |
type Frame struct {
	Op   []byte
	Data []byte
}

// header opens each record. It is a frame with no data, so it cannot be mistaken for a
// call. The first release wrote no header, and fails on one as an unknown operation,
// which keeps it from misreading a newer record.
const (
	format = "format 2"
	header = "\x08" + format + "\x00"
)

// AppendFrame appends one frame to a record's data, after the header if it is the first.
func AppendFrame(to []byte, op string, data []byte) []byte {
	if len(to) == 0 {
		to = append(to, header...)
	}
	to = append(binary.AppendUvarint(to, uint64(len(op))), op...)
	return append(binary.AppendUvarint(to, uint64(len(data))), data...)
}

// AppendCall appends the frame of a call.
func AppendCall(to []byte, call adt.Call) ([]byte, error) {
	if err := call.Op.In.Lend(call.In, func(data []byte) { to = AppendFrame(to, call.Op.Name, data) }); err != nil {
		return to, fmt.Errorf("the argument of %q: %w", call.Op.Name, err)
	}
	return to, nil
}

var errCutShort = fmt.Errorf("%w: a frame runs past the end of its record", journal.ErrDamaged)

// Frames yields the frames of a record's data. An error ends it.
func Frames(data []byte) iter.Seq2[Frame, error] {
	return func(yield func(Frame, error) bool) {
		for rest := bytes.TrimPrefix(data, []byte(header)); len(rest) > 0; {
			var fields [2][]byte
			for i := range fields {
				size, n := binary.Uvarint(rest)
				if n <= 0 || size > uint64(len(rest)-n) {
					yield(Frame{}, errCutShort)
					return
				}
				fields[i], rest = rest[n:n+int(size)], rest[n+int(size):]
			}
			if len(fields[1]) == 0 && bytes.HasPrefix(fields[0], []byte("format ")) {
				yield(Frame{}, fmt.Errorf("%w: the record is in %q, and this release reads up to %q", journal.ErrIncompatible, fields[0], format))
				return
			}
			if !yield(Frame{Op: fields[0], Data: fields[1]}, nil) {
				return
			}
		}
	}
}
