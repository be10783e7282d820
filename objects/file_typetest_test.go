package objects

import (
	"testing"

	"pgregory.net/rapid"

	"github.com/commute/commute/protocol/typetest"
)

func TestFilePassesTypetest(t *testing.T) {
	offsets := rapid.SampledFrom([]int64{0, 1, 2, 3, 5, pageSize - 1, pageSize + 1, MaxFileSize - 3})
	data := rapid.SampledFrom([]string{"a", "b", "\x00", "ab", "\xff\x00c"})
	ranges := rapid.Custom(func(t *rapid.T) byteRange {
		return byteRange{Offset: offsets.Draw(t, "offset"), Length: rapid.Int64Range(1, 3).Draw(t, "length")}
	})
	extents := rapid.Custom(func(t *rapid.T) extent {
		return extent{Offset: offsets.Draw(t, "offset"), Data: data.Draw(t, "data")}
	})
	ops := defineFile()
	checkType(t, ops.t, nil,
		typetest.RequestArgs(ops.readAt, ranges),
		typetest.RequestArgs(ops.writeAt, extents),
		typetest.Args(ops.append, data),
		typetest.Args(ops.truncate, offsets))
}
