package objects

import (
	"cmp"
	"math"
	"reflect"
	"testing"

	"pgregory.net/rapid"

	"github.com/commute/commute/protocol"
	"github.com/commute/commute/protocol/typetest"
)

func letterValues(letters ...string) *rapid.Generator[raw] {
	return rapid.Map(rapid.SampledFrom(letters), func(s string) raw {
		value, _ := pack(protocol.Ref[none]{}, s) // every string is storable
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
	type entry = mapEntry
	ops, keys := defineMap(keyTypeOf[int](), itemTypeOf[string]()), intKeys(0, 1, 2, 3)
	entries := rapid.Custom(func(t *rapid.T) entry { return entry{keys.Draw(t, "key"), letterValues("a", "b").Draw(t, "value")} })
	ranges := scanRangesOver(rapid.Map(entries, entry.keyOnly))
	checkType(t, ops.t, nil,
		typetest.Args(ops.get, keys), typetest.Args(ops.delete, keys),
		typetest.Args(ops.replace, entries), typetest.Args(ops.insert, entries), typetest.RequestArgs(ops.put, entries),
		typetest.Args(ops.scan, ranges), typetest.RequestArgs(ops.seek, ranges))
}

func TestSetPassesTypetest(t *testing.T) {
	ops := defineSet(memberTypeOf[string]())
	items := rapid.Map(rapid.SampledFrom([]string{"a", "b", "c", "d"}), func(s string) member {
		item, _ := protocol.ItemOf(s) // every string is storable
		return member{protocol.RetypeItem[any](item)}
	})
	checkType(t, ops.t, nil,
		typetest.Args(ops.insert, items), typetest.Args(ops.delete, items), typetest.Args(ops.contains, items),
		typetest.Args(ops.scan, scanRangesOver(items)), typetest.RequestArgs(ops.seek, scanRangesOver(items)))
}

func TestValuePassesTypetest(t *testing.T) {
	ops := defineValue(itemTypeOf[string]())
	checkType(t, ops.t, nil, typetest.Args(ops.set, rapid.OneOf(letterValues("a", "b"), rapid.Just(raw{}))))
}

func intKeys(keys ...int64) *rapid.Generator[orderedKey] {
	return rapid.Map(rapid.SampledFrom(keys), func(n int64) orderedKey { return orderedKey{Number: n} })
}

func TestErasedKeysKeepTheirValueAndOrder(t *testing.T) {
	keepOrder(t, int64(math.MinInt64), -1, 0, 1, math.MaxInt64)
	keepOrder(t, uint64(0), 1, 2, 3, math.MaxInt64, math.MaxInt64+1, math.MaxUint64)
	keepOrder(t, math.Inf(-1), -2, -math.SmallestNonzeroFloat64, 0, math.SmallestNonzeroFloat64, 2, math.Inf(1))
	keepOrder(t, float32(-1.1), 0, 1.1)
	keepOrder(t, "", "\x00", "\x00\x00", "a", "abcdefg", "abcdefg\x00", "abcdefgh", "abcdefghz", "abcdefgi", "abcdefgj", "\x7f\xff", "\x80", "\xff")
}

func keepOrder[K cmp.Ordered](t *testing.T, keys ...K) {
	kind := reflect.TypeFor[K]().Kind()
	var last orderedKey
	for i, key := range keys {
		k, err := eraseKey(key)
		if err != nil || restoreKey[K](k) != key || i > 0 && (last.compare(k) >= 0 || sortable(last, kind) >= sortable(k, kind)) {
			t.Errorf("%T %v becomes %v, %v, after %v", key, key, k, err, last)
		}
		last = k
	}
}
