package backup

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"slices"

	"github.com/google/uuid"

	"github.com/commute/commute/journal"
)

var errForeign = errors.New("commute: the file is not a commute backup")

// Read reads a backup as far as its kinds. The records can be ranged over once,
// and the file is known to be whole only if they end with no error.
func Read(r io.Reader) (kinds map[string]string, records Records, err error) {
	d := &decoder{r: bufio.NewReaderSize(r, bufferSize)}
	if err := d.begin(); err != nil {
		return nil, nil, err
	}
	kinds = map[string]string{}
	for last := ""; ; {
		if err := d.next(); err != nil {
			return nil, nil, err
		}
		if d.tag != kindTag {
			return kinds, d.records, nil
		}
		kind, typeName, rest, ok := cutNames(d.body)
		if !ok || len(rest) > 0 || len(kinds) > 0 && kind <= last {
			return nil, nil, d.damage("is a malformed or misplaced kind")
		}
		kinds[kind], last = typeName, kind
	}
}

type decoder struct {
	r      *bufio.Reader
	sum    uint32
	offset int64

	// The current entry.
	start int64
	tag   byte
	body  []byte
}

func (d *decoder) begin() error {
	const longest = len(magic + "4294967295\n")
	b, err := d.r.Peek(longest)
	if err != nil && !errors.Is(err, io.EOF) {
		return d.failure(err)
	}
	n := min(len(b), len(magic))
	end := bytes.IndexByte(b, '\n')
	if string(b[:n]) != magic[:n] {
		return errForeign
	} else if end < 0 {
		end = longest
	}
	line, err := d.summed(int64(end) + 1)
	if err != nil {
		return err
	}
	var stored uint32
	if _, err := fmt.Sscanf(string(line), firstLine, &stored); err != nil || string(line) != fmt.Sprintf(firstLine, stored) {
		return errForeign
	}
	if stored < 1 || stored > version {
		return fmt.Errorf("%w: the backup has format version %d, and this release reads 1 to %d", journal.ErrIncompatible, stored, version)
	}
	return nil
}

func (d *decoder) next() error {
	d.start = d.offset
	head, err := d.summed(headSize)
	if err != nil {
		return err
	}
	d.tag = head[0]
	d.body, err = d.summed(int64(binary.BigEndian.Uint32(head[1:])))
	return err
}

// summed reads n bytes and their sum. It takes memory only as the bytes arrive.
func (d *decoder) summed(n int64) ([]byte, error) {
	var b []byte
	for left := n + crc32.Size; left > 0; {
		step := int(min(left, int64(max(len(b), bufferSize))))
		b = slices.Grow(b, step)
		got, err := io.ReadFull(d.r, b[len(b):len(b)+step])
		b, left, d.offset = b[:len(b)+got], left-int64(got), d.offset+int64(got)
		if err != nil {
			return nil, d.failure(err)
		}
	}
	if d.sum = crc32.Update(d.sum, castagnoli, b[:n]); d.sum != binary.BigEndian.Uint32(b[n:]) {
		return nil, d.damage("fails its checksum")
	}
	return b[:n:n], nil
}

func (d *decoder) records(yield func(journal.Record, error) bool) {
	if err := d.walk(yield); err != nil {
		yield(journal.Record{}, err)
	}
}

func (d *decoder) walk(yield func(journal.Record, error) bool) error {
	var count uint64
	for last := (journal.Key{}); d.tag == recordTag; count++ {
		r, ok := decodeRecord(d.body)
		if !ok || count > 0 && cmp.Or(r.Object.Compare(last.Object), r.Stamp.Compare(last.Stamp)) <= 0 {
			return d.damage("is a malformed or misplaced record")
		}
		if last = r.Key; !yield(r, nil) {
			return nil
		}
		if err := d.next(); err != nil {
			return err
		}
	}
	if d.tag != endTag || !bytes.Equal(d.body, binary.BigEndian.AppendUint64(nil, count)) {
		return d.damage(fmt.Sprintf("is neither a record nor the end of %d records", count))
	}
	if _, err := d.r.ReadByte(); err == nil {
		return fmt.Errorf("%w: the file goes on after its end, at byte %d", ErrDamaged, d.offset)
	} else if !errors.Is(err, io.EOF) {
		return d.failure(err)
	}
	return nil
}

func decodeRecord(body []byte) (r journal.Record, ok bool) {
	r.Object.Kind, r.Object.ID, body, ok = cutNames(body)
	if !ok || len(body) < stampSize {
		return r, false
	}
	r.Stamp = journal.Stamp{Class: journal.Class(body[0]), Seq: binary.BigEndian.Uint64(body[1:]), ID: uuid.UUID(body[9:stampSize])}
	r.Data = body[stampSize:]
	return r, true
}

func cutNames(b []byte) (first, second string, rest []byte, ok bool) {
	var names [2]string
	for i := range names {
		size, n := binary.Uvarint(b)
		if n <= 0 || size > uint64(len(b)-n) {
			return "", "", nil, false
		}
		names[i], b = string(b[n:n+int(size)]), b[n+int(size):]
	}
	return names[0], names[1], b, true
}

func (d *decoder) damage(what string) error {
	return fmt.Errorf("%w: the entry at byte %d %s", ErrDamaged, d.start, what)
}

func (d *decoder) failure(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return fmt.Errorf("%w: the file is cut short after %d bytes", ErrDamaged, d.offset)
	}
	return fmt.Errorf("commute: reading the backup: %w", err)
}
