package oracle

import (
	"fmt"
	"math/rand/v2"
	"strings"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/objects"
)

func files() subject {
	kind := objects.Files("file")
	read := func(id string, offset, length int) step {
		return reading(fmt.Sprint("read ", length, " at ", offset), func(tx *actors.Tx) (any, error) {
			data, err := kind.Ref(id).Read(tx, int64(offset), int64(length))
			return fmt.Sprintf("%q", data), err
		}, func(s string) any { return fmt.Sprintf("%q", s[min(offset, len(s)):min(offset+length, len(s))]) })
	}
	padded := func(s string, size int) string { return s + strings.Repeat("\x00", max(0, size-len(s))) }
	return subject{kind, func(r *rand.Rand, id string) step {
		f, at, data := kind.Ref(id), r.IntN(14), make([]byte, 1+r.IntN(4))
		if id == "b" {
			at += 4088 // across the edge of a page
		}
		for i := range data {
			data[i] = oneOf[byte](r, 0, 'a', 'b', 0xff)
		}
		write := writing(fmt.Sprintf("write %q at %d", data, at), func(tx *actors.Tx) (any, error) { return nil, f.Write(tx, int64(at), data) },
			func(s string) (string, any) {
				s = padded(s, at+len(data))
				return s[:at] + string(data) + s[at+len(data):], nil
			})
		appendData := writing(fmt.Sprintf("append %q", data), func(tx *actors.Tx) (any, error) { return nil, f.Append(tx, data) },
			func(s string) (string, any) { return s + string(data), nil })
		truncate := writing(fmt.Sprint("truncate ", at), func(tx *actors.Tx) (any, error) { return nil, f.Truncate(tx, int64(at)) },
			func(s string) (string, any) { return padded(s, at)[:at], nil })
		size := reading("size", func(tx *actors.Tx) (any, error) { return f.Size(tx) }, func(s string) any { return len(s) })
		return oneOf(r, write, write, write, appendData, appendData, truncate, size, read(id, at, len(data)), read(id, at, 6))
	}, func(id string) step { return read(id, 0, objects.MaxFileRead) }}
}
