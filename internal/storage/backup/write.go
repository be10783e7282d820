package backup

import (
	"bufio"
	"context"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"io"
	"maps"
	"math"
	"slices"
)

// Write streams a backup of one scan to w. It asks for the kinds once the scan
// has begun, so that they cover its records. After an error, what it has
// written lacks its end, unless w itself failed there.
func Write(ctx context.Context, w io.Writer, kinds func(context.Context) (map[string]string, error), scan Records) error {
	e := encoder{w: bufio.NewWriterSize(w, bufferSize)}
	var count uint64
	var key []byte
	for r, err := range scan {
		if err == nil && count == 0 {
			err = e.begin(kinds(ctx))
		}
		if err != nil {
			return err
		}
		key = append(appendNames(key[:0], r.Object.Kind, r.Object.ID), byte(r.Stamp.Class))
		key = append(binary.BigEndian.AppendUint64(key, r.Stamp.Seq), r.Stamp.ID[:]...)
		if e.entry(recordTag, key, r.Data); e.err != nil {
			return e.failure()
		}
		count++
	}
	if count == 0 {
		if err := e.begin(kinds(ctx)); err != nil {
			return err
		}
	}
	if e.entry(endTag, binary.BigEndian.AppendUint64(nil, count), nil); e.err == nil {
		e.err = e.w.Flush()
	}
	return e.failure()
}

func appendNames(to []byte, names ...string) []byte {
	for _, name := range names {
		to = append(binary.AppendUvarint(to, uint64(len(name))), name...)
	}
	return to
}

// encoder keeps its first error, and writes nothing after it.
type encoder struct {
	w   *bufio.Writer
	sum uint32
	err error
}

func (e *encoder) begin(kinds map[string]string, err error) error {
	if err != nil {
		return err
	}
	e.summed(fmt.Appendf(nil, firstLine, version))
	for _, kind := range slices.Sorted(maps.Keys(kinds)) {
		e.entry(kindTag, appendNames(nil, kind, kinds[kind]), nil)
	}
	return e.failure()
}

func (e *encoder) entry(tag byte, key, data []byte) {
	size := uint64(len(key)) + uint64(len(data))
	if size > math.MaxUint32 {
		e.err = fmt.Errorf("a record of %d bytes is over the limit of 4 GiB", size)
	}
	e.summed(binary.BigEndian.AppendUint32([]byte{tag}, uint32(size)))
	e.summed(key, data)
}

// summed writes the pieces, and then a sum.
func (e *encoder) summed(pieces ...[]byte) {
	for _, piece := range pieces {
		e.sum = crc32.Update(e.sum, castagnoli, piece)
		e.put(piece)
	}
	e.put(binary.BigEndian.AppendUint32(e.w.AvailableBuffer(), e.sum))
}

func (e *encoder) put(b []byte) {
	if e.err == nil {
		_, e.err = e.w.Write(b)
	}
}

func (e *encoder) failure() error {
	if e.err != nil {
		return fmt.Errorf("commute: writing the backup: %w", e.err)
	}
	return nil
}
