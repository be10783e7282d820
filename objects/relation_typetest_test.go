package objects

import (
	"math"
	"testing"

	"pgregory.net/rapid"

	"github.com/commute/commute/protocol"
	"github.com/commute/commute/protocol/typetest"
)

func TestRelationPassesTypetest(t *testing.T) {
	// The primary key is beside the row, so that the few rows meet under each id.
	type row struct {
		Code int
		Size float64
	}
	type entry = indexEntry
	// Size 0 stands for a row from before the indexes, which has no key in either.
	byCode := UniqueBy("code", func(r row) int { return r.Code / min(int(r.Size), 1) })
	bySize := IndexBy("size", func(r row) float64 { return r.Size * r.Size / r.Size })
	s := &schema{[]indexDef{{}, byCode.def, bySize.def}, keyTypeOf[int](), itemTypeOf[row]()}
	ops := defineRelation(s)

	values := []raw{{}}
	for _, r := range []row{{1, 1}, {1, 2}, {2, 2}, {2, 0}} {
		v, _ := pack(protocol.Ref[none]{}, r) // every row is storable
		values = append(values, v)
	}
	ids, rows := intKeys(math.MinInt, 1), rapid.SampledFrom(values)
	keysOf := func(v raw) []string { keys, _ := s.keysOf(v); return keys }
	keyIn := func(index int) *rapid.Generator[string] {
		return rapid.Map(rapid.SampledFrom(values[1:]), func(v raw) string { return keysOf(v)[index] })
	}
	names := rapid.SampledFrom([]indexName{byCode.def.indexName, bySize.def.indexName, {Name: "other"}})
	codes := rapid.Map(keyIn(1), func(key string) uniqueKey { return uniqueKey{"code", key} })
	ranges := rapid.Custom(func(t *rapid.T) scanRange[entry] {
		i := rapid.IntRange(0, 2).Draw(t, "index")
		in := keysBetween(i, keyIn(i).Draw(t, "from"), rapid.OneOf(rapid.Just(pastAllKeys), keyIn(i)).Draw(t, "to"))
		in.From.ID, in.After, in.Limit = ids.Draw(t, "id"), rapid.Bool().Draw(t, "after"), rapid.IntRange(1, 2).Draw(t, "limit")
		in.Through, in.Reverse = rapid.Bool().Draw(t, "through"), rapid.Bool().Draw(t, "reverse")
		return in
	})

	const reason = "a change follows each, so two that ran together would deadlock"
	checkType(t, ops.t, map[string]string{"plan plan": reason, "taken taken": reason},
		typetest.Args(ops.get, ids),
		typetest.Args(ops.locate, rapid.Map(names, func(x indexName) indexQuestion { return indexQuestion{Index: x} })),
		typetest.Args(ops.taken, codes),
		typetest.Args(ops.owners, rapid.Custom(func(t *rapid.T) ownerQuery {
			return ownerQuery{names.Draw(t, "index"), keyIn(1).Draw(t, "key")}
		})),
		typetest.Args(ops.claim, rapid.Custom(func(t *rapid.T) keyClaim {
			return keyClaim{codes.Draw(t, "key"), ids.Draw(t, "id"), rapid.SampledFrom([]int{1, -1}).Draw(t, "count")}
		})),
		typetest.Args(ops.plan, rapid.Custom(func(t *rapid.T) rowIntent {
			return rowIntent{ids.Draw(t, "id"), rows.Draw(t, "row"), rapid.Bool().Draw(t, "if absent")}
		})),
		typetest.Args(ops.write, rapid.Custom(func(t *rapid.T) rowChange {
			old, next := rapid.OneOf(rapid.Just(values[0]), rows).Draw(t, "old"), rows.Draw(t, "new")
			return rowChange{ids.Draw(t, "id"), old, next, keysOf(old), keysOf(next)}
		})),
		typetest.Args(ops.scan, ranges), typetest.RequestArgs(ops.seek, ranges))
}
