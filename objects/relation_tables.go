package objects

import (
	"cmp"

	"github.com/commute/commute/protocol"
)

type relationOps[K cmp.Ordered, R any] struct {
	t      *protocol.Type[relationState[K, R]]
	get    *protocol.Op[relationState[K, R], K, protocol.Value[R]]
	len    *protocol.Op[relationState[K, R], none, int]
	locate *protocol.Op[relationState[K, R], indexName, indexLocation]
	owners *protocol.Op[relationState[K, R], ownerQuery, ownerList[K]]
	plan   *protocol.Op[relationState[K, R], rowIntent[K, R], rowPlan[K, R]]
	taken  *protocol.Op[relationState[K, R], uniqueKey, []K]
	claim  *protocol.Op[relationState[K, R], keyClaim[K], none]
	write  *protocol.Op[relationState[K, R], rowChange[K, R], bool]
	scanOps[relationState[K, R], indexEntry[K, R]]

	primary func(R) K
	mistake error // in what Relations was given
}

func defineRelation[K cmp.Ordered, R any](s schema[K, R]) relationOps[K, R] {
	type (
		change      = rowChange[K, R]
		intent      = rowIntent[K, R]
		entry       = indexEntry[K, R]
		conflictKey struct {
			id     K
			unique uniqueKey
		}
	)
	t := protocol.NewType[relationState[K, R]]("relation")
	t.Concurrent()
	protocol.Store(t, s.parts, s.restore)

	get := protocol.Define(t, "get", (*relationState[K, R]).get).Short().ReadOnly()
	count := protocol.Define(t, "len", (*relationState[K, R]).len).Short().ReadOnly()
	locate := protocol.Define(t, "locate", s.locate).Short().ReadOnly()
	loops := defineScan(t, func(t *relationState[K, R]) *tree[entry] { return &t.entries })
	scan, places := loops.scan, loops.places
	owners := protocol.Define(t, "owners", s.owners).Short().ReadOnly()
	plan := protocol.Define(t, "plan", s.plan).Short().ReadOnly()
	taken := protocol.Define(t, "taken", (*relationState[K, R]).owners).Short().ReadOnly()
	claim := protocol.Define(t, "claim", (*relationState[K, R]).claim).Short()
	write := protocol.Define(t, "write", s.write).Short()

	claim.Inverse(func(c keyClaim[K], _ none) protocol.Call { return claim.With(c.negated()) })
	write.Inverse(func(c change, changed bool) protocol.Call {
		return unless(!changed, write.With(change{c.ID, c.New, c.Old, c.Now, c.Was}))
	})

	protocol.Key(get, func(id K) conflictKey { return conflictKey{id: id} })
	protocol.Key(plan, func(in intent) conflictKey { return conflictKey{id: in.ID} })
	protocol.Key(write, func(c change) conflictKey { return conflictKey{id: c.ID} })
	protocol.Key(owners, func(q ownerQuery) conflictKey { return conflictKey{unique: uniqueKey{q.Index.Name, q.Key}} })
	protocol.Key(taken, func(key uniqueKey) conflictKey { return conflictKey{unique: key} })
	protocol.Key(claim, func(c keyClaim[K]) conflictKey { return conflictKey{unique: c.On} })

	// Operations on the same row or unique key. plan and taken only read, but a
	// write follows them, so like update locks they conflict with themselves. If
	// two were admitted, their writes would deadlock.
	protocol.Commute(get, get)
	protocol.Commute(get, plan)
	protocol.CommuteOut(plan, plan, func(_ intent, p rowPlan[K, R], _ intent) bool { return p.unchanged() })
	protocol.Commute(owners, owners)
	protocol.Commute(owners, taken)
	protocol.Deduce(taken, taken, func(_ uniqueKey, ids []K, _ uniqueKey) ([]K, bool) { return ids, len(ids) > 0 })
	protocol.Commute(claim, claim)

	// On the whole relation.
	ops := relationOps[K, R]{t: t, get: get, len: count, locate: locate, scanOps: loops, owners: owners, plan: plan, taken: taken, claim: claim, write: write}
	commuteWithQueries(ops, get)
	commuteWithQueries(ops, plan)
	commuteWithQueries(ops, owners)
	commuteWithQueries(ops, taken)
	commuteWithQueries(ops, claim)
	commuteWithQueries(ops, count)
	commuteWithQueries(ops, locate)
	protocol.CommuteIn(count, write, func(_ none, c change) bool { return !c.resizes() })
	protocol.CommuteIn(locate, write, func(x indexName, c change) bool {
		return !c.touches(func(e entry) bool { return e.Key == noKey && s[e.Index].indexName == x })
	})
	protocol.CommuteIn(scan, write, func(in scanRange[entry], c change) bool { return !c.touches(in.contains) })
	protocol.CommuteOut(scan, write, func(in scanRange[entry], b scanBatch[entry], c change) bool {
		return !c.touches(in.covered(b).contains)
	})
	protocol.Cover(places, write, change.spans)
	protocol.Cover(places, count, func(none) []protocol.Span[position[entry]] { return []protocol.Span[position[entry]]{sizeSpan[K, R]()} })
	protocol.Cover(places, locate, func(x indexName) []protocol.Span[position[entry]] {
		return keysBetween[K, R](s.ordinal(x.Name), noKey, leastKey).spans(scanBatch[entry]{})
	})
	return ops
}

func commuteWithQueries[K cmp.Ordered, R, In, Out any](ops relationOps[K, R], op *protocol.Op[relationState[K, R], In, Out]) {
	protocol.Commute(op, ops.len)
	protocol.Commute(op, ops.locate)
	protocol.Commute(op, ops.scan)
}
