package objects

import (
	"testing"

	"pgregory.net/rapid"

	"github.com/commute/commute/protocol"
	"github.com/commute/commute/protocol/typetest"
)

func letterValues(letters ...string) *rapid.Generator[protocol.Value[string]] {
	return rapid.Map(rapid.SampledFrom(letters), func(s string) protocol.Value[string] {
		value, _ := protocol.ValueOf(s) // every string is storable
		return value
	})
}

// scanRangesOver makes scans whose batches are small enough to fill.
func scanRangesOver[T scannable[T]](keys *rapid.Generator[T]) *rapid.Generator[scanRange[T]] {
	return rapid.Custom(func(t *rapid.T) scanRange[T] {
		return scanRange[T]{
			From: keys.Draw(t, "from"), HasFrom: rapid.Bool().Draw(t, "has from"), After: rapid.Bool().Draw(t, "after"),
			To: keys.Draw(t, "to"), HasTo: rapid.Bool().Draw(t, "has to"),
			Through: rapid.Bool().Draw(t, "through"), Reverse: rapid.Bool().Draw(t, "reverse"),
			Limit: rapid.IntRange(1, 3).Draw(t, "limit"),
		}
	})
}

func TestMapPassesTypetest(t *testing.T) {
	type entry = mapEntry[int, string]
	ops, keys := defineMap[int, string](), rapid.IntRange(0, 3)
	entries := rapid.Custom(func(t *rapid.T) entry { return entry{keys.Draw(t, "key"), letterValues("a", "b").Draw(t, "value")} })
	ranges := scanRangesOver(rapid.Map(entries, entry.keyOnly))
	checkType(t, ops.t, nil,
		typetest.Args(ops.get, keys), typetest.Args(ops.delete, keys),
		typetest.Args(ops.replace, entries), typetest.Args(ops.insert, entries),
		typetest.Args(ops.scan, ranges), typetest.RequestArgs(ops.seek, ranges))
}

func TestSetPassesTypetest(t *testing.T) {
	ops := defineSet[string]()
	items := rapid.Map(rapid.SampledFrom([]string{"a", "b", "c", "d"}), func(s string) member[string] {
		item, _ := protocol.ItemOf(s) // every string is storable
		return member[string]{item}
	})
	checkType(t, ops.t, nil,
		typetest.Args(ops.insert, items), typetest.Args(ops.delete, items), typetest.Args(ops.contains, items),
		typetest.Args(ops.scan, scanRangesOver(items)), typetest.RequestArgs(ops.seek, scanRangesOver(items)))
}

func TestValuePassesTypetest(t *testing.T) {
	ops := defineValue[string]()
	checkType(t, ops.t, nil, typetest.Args(ops.set, rapid.OneOf(letterValues("a", "b"), rapid.Just(protocol.Value[string]{}))))
}
