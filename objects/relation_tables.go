package objects

import (
	"fmt"

	"github.com/commute/commute/protocol"
)

type relationOps struct {
	t      *protocol.Type[relationState]
	get    *protocol.Op[relationState, orderedKey, raw]
	len    *protocol.Op[relationState, none, int]
	locate *protocol.Op[relationState, indexQuestion, indexLocation]
	owners *protocol.Op[relationState, ownerQuery, ownerList]
	plan   *protocol.Op[relationState, rowIntent, rowPlan]
	taken  *protocol.Op[relationState, uniqueKey, []orderedKey]
	claim  *protocol.Op[relationState, keyClaim, none]
	write  *protocol.Op[relationState, rowChange, bool]
	scanOps[relationState, indexEntry]

	schema  *schema
	mistake error // in what Relations was given
}

func defineRelation(s *schema) relationOps {
	type (
		change      = rowChange
		intent      = rowIntent
		entry       = indexEntry
		conflictKey struct {
			id     orderedKey
			unique uniqueKey
		}
	)
	t := protocol.NewType[relationState]("relation")
	t.Bind(s.ids.binding, s.rows.binding)
	t.Concurrent()
	protocol.Store(t, s.parts, s.restore)

	get := protocol.Define(t, "get", (*relationState).get).Short().ReadOnly()
	count := protocol.Define(t, "len", (*relationState).len).Short().ReadOnly()
	locate := protocol.Define(t, "locate", s.locate).Short().ReadOnly()
	loops := defineScan(t, func(t *relationState) *tree[entry] { return &t.entries })
	scan, places := loops.scan, loops.places
	owners := protocol.Define(t, "owners", s.owners).Short().ReadOnly()
	plan := protocol.Define(t, "plan", s.plan).Short().ReadOnly()
	taken := protocol.Define(t, "taken", (*relationState).owners).Short().ReadOnly()
	claim := protocol.Define(t, "claim", (*relationState).claim).Short()
	write := protocol.Define(t, "write", s.write).Short()

	claim.Inverse(func(c keyClaim, _ none) protocol.Call { return claim.With(c.negated()) })
	write.Inverse(func(c change, changed bool) protocol.Call {
		return unless(!changed, write.With(change{c.ID, c.New, c.Old, c.Now, c.Was}))
	})

	protocol.Key(get, func(id orderedKey) conflictKey { return conflictKey{id: id} })
	protocol.Key(plan, func(in intent) conflictKey { return conflictKey{id: in.ID} })
	protocol.Key(write, func(c change) conflictKey { return conflictKey{id: c.ID} })
	protocol.Key(owners, func(q ownerQuery) conflictKey { return conflictKey{unique: uniqueKey{q.Index.Name, q.Key}} })
	protocol.Key(taken, func(key uniqueKey) conflictKey { return conflictKey{unique: key} })
	protocol.Key(claim, func(c keyClaim) conflictKey { return conflictKey{unique: c.On} })

	// Operations on the same row or unique key. plan and taken only read, but a
	// write follows them, so like update locks they conflict with themselves. If
	// two were admitted, their writes would deadlock.
	protocol.Commute(get, get)
	protocol.Commute(get, plan)
	protocol.CommuteOut(plan, plan, func(_ intent, p rowPlan, _ intent) bool { return p.unchanged() })
	protocol.Commute(owners, owners)
	protocol.Commute(owners, taken)
	protocol.Deduce(taken, taken, func(_ uniqueKey, ids []orderedKey, _ uniqueKey) ([]orderedKey, bool) { return ids, len(ids) > 0 })
	protocol.Commute(claim, claim)

	// On the whole relation.
	ops := relationOps{t: t, schema: s, get: get, len: count, locate: locate, scanOps: loops, owners: owners, plan: plan, taken: taken, claim: claim, write: write}
	commuteWithQueries(ops, get)
	commuteWithQueries(ops, plan)
	commuteWithQueries(ops, owners)
	commuteWithQueries(ops, taken)
	commuteWithQueries(ops, claim)
	commuteWithQueries(ops, count)
	commuteWithQueries(ops, locate)
	protocol.CommuteIn(count, write, func(_ none, c change) bool { return !c.resizes() })
	protocol.CommuteIn(locate, write, func(q indexQuestion, c change) bool {
		return !c.touches(func(e entry) bool { return e.Key == noKey && s.indexes[e.Index].indexName == q.Index })
	})
	protocol.CommuteIn(scan, write, func(in scanRange[entry], c change) bool { return !c.touches(in.contains) })
	protocol.CommuteOut(scan, write, func(in scanRange[entry], b scanBatch[entry], c change) bool {
		return !c.touches(in.covered(b).contains)
	})
	protocol.Cover(places, write, change.spans)
	protocol.Cover(places, count, func(none) []protocol.Span[position[entry]] { return []protocol.Span[position[entry]]{sizeSpan()} })
	protocol.Cover(places, locate, func(q indexQuestion) []protocol.Span[position[entry]] {
		return keysBetween(s.ordinal(q.Index.Name), noKey, leastKey).spans(scanBatch[entry]{})
	})
	return ops
}

func commuteWithQueries[In, Out any](ops relationOps, op *protocol.Op[relationState, In, Out]) {
	protocol.Commute(op, ops.len)
	protocol.Commute(op, ops.locate)
	protocol.Commute(op, ops.scan)
}

// newRelations makes a kind whose every operation fails, if there is a mistake.
func newRelations(name string, ids keyType, rows itemType, indexes []indexDef, mistake error) container {
	s := &schema{[]indexDef{{}}, ids, rows}
	for _, x := range indexes {
		switch {
		case x.check() != nil:
			mistake = x.check()
		case s.ordinal(x.Name) >= 0:
			mistake = fmt.Errorf("two indexes are named %q", x.Name)
		default:
			s.indexes = append(s.indexes, x)
		}
	}
	ops := defineRelation(s)
	// reconcile is sound only because the public methods never commit a claim without its write.
	ops.t.Loaded(s.reconcile)
	ops.mistake = mistake
	return newContainer(ops.t, name, &ops)
}
