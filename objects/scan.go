package objects

import (
	"cmp"

	"github.com/commute/commute/protocol"
)

// This file has the private operations behind loops over ordered items.
//
// A scan reads one batch of a range. Once it has run, it protects only the part
// that it covered. Before it runs, the tables can go only by its whole range, so it
// would wait for a write far beyond its batch. A seek avoids that:
//
//	A map has the keys 1 to 100. T1 has changed key 90, and is open.
//	T2 wants the first entry. A scan of all keys, with limit 1, conflicts with T1.
//	A seek looks where the batch would end now, and grants a scan up to key 1.
//
// What a seek looks at may be uncommitted, but it only picks the range. The scan
// that it grants goes through in-control like any other.

// maxScanBytes ends a batch with the item that reaches it.
const maxScanBytes = 256 << 10

// scannable is an item of a tree that a loop can read.
type scannable[T any] interface {
	ordered[T]
	size() int
	// keyOnly is the item without the parts that compare ignores.
	keyOnly() T
}

// position is a point in the key order: the key itself if side is 0, and the gap
// just before or after it if side is -1 or 1. Gaps express excluded bounds.
type position[T scannable[T]] struct {
	at   T
	side int
}

func (p position[T]) compare(q position[T]) int { return cmp.Or(p.at.compare(q.at), p.side-q.side) }

func pointAt[T scannable[T]](key T) protocol.Span[position[T]] {
	return protocol.At(position[T]{at: key})
}

// scanRange is the argument of a scan: a range of keys, and the most items to fetch.
type scanRange[T scannable[T]] struct {
	From, To       T
	HasFrom, HasTo bool
	After          bool // From is excluded
	Through        bool // To is included
	Reverse        bool // the scan starts at To
	Limit          int
}

func (s scanRange[T]) low() position[T]  { return position[T]{s.From, oneIf(s.After)} }
func (s scanRange[T]) high() position[T] { return position[T]{s.To, oneIf(s.Through) - 1} }

func (s scanRange[T]) startsAfter(x T) bool {
	return s.HasFrom && s.low().compare(position[T]{at: x}) > 0
}
func (s scanRange[T]) endsBefore(x T) bool {
	return s.HasTo && s.high().compare(position[T]{at: x}) < 0
}
func (s scanRange[T]) contains(x T) bool { return !s.startsAfter(x) && !s.endsBefore(x) }

// includes reports whether all of r is within s.
func (s scanRange[T]) includes(r scanRange[T]) bool {
	return (!s.HasFrom || r.HasFrom && s.low().compare(r.low()) <= 0) && (!s.HasTo || r.HasTo && s.high().compare(r.high()) >= 0)
}

// past returns what is left of the range after the scan has given the item with that key.
func (s scanRange[T]) past(key T) scanRange[T] {
	if s.Reverse {
		s.To, s.HasTo, s.Through = key, true, false
	} else {
		s.From, s.HasFrom, s.After = key, true, true
	}
	return s
}

// covered returns the part of the range that a scan with that result has read.
func (s scanRange[T]) covered(b scanBatch[T]) scanRange[T] {
	if b.Full && s.Reverse {
		s.From, s.HasFrom, s.After = b.Last, true, false
	} else if b.Full {
		s.To, s.HasTo, s.Through = b.Last, true, true
	}
	return s
}

// before is covered, without the key at which the scan stopped.
func (s scanRange[T]) before(b scanBatch[T]) scanRange[T] {
	if s = s.covered(b); b.Full && s.Reverse {
		s.After = true
	} else if b.Full {
		s.Through = false
	}
	return s
}

func (s scanRange[T]) span() protocol.Span[position[T]] {
	return protocol.Span[position[T]]{From: s.low(), NoFrom: !s.HasFrom, To: s.high(), NoTo: !s.HasTo}
}

func (s scanRange[T]) spans(b scanBatch[T]) []protocol.Span[position[T]] {
	return []protocol.Span[position[T]]{s.covered(b).span()}
}

// scanBatch is the result of a scan. If Full, it stopped at a limit: it covered
// the range as far as Last, and does not know whether more follows. Otherwise it
// covered the whole range.
type scanBatch[T scannable[T]] struct {
	Items []T
	Full  bool
	Last  T
}

func scanTree[T scannable[T]](t *tree[T], s scanRange[T]) (b scanBatch[T]) {
	var start *T
	if s.Reverse && s.HasTo {
		start = &s.To
	} else if !s.Reverse && s.HasFrom {
		start = &s.From
	}
	bytes := 0
	t.walk(start, s.Reverse, func(x T) bool {
		if !s.contains(x) {
			return start != nil && x.compare(*start) == 0 // only an excluded start is passed over
		}
		b.Items = append(b.Items, x)
		if bytes += x.size(); len(b.Items) >= s.Limit || bytes >= maxScanBytes {
			b.Full, b.Last = true, x.keyOnly()
		}
		return !b.Full
	})
	return b
}

// mergeScans lets the monitor hold two scans as one. The second must be within the
// range of the first, and start in or right after what the first covered.
func mergeScans[T scannable[T]](s1 scanRange[T], b1 scanBatch[T], s2 scanRange[T], b2 scanBatch[T]) (scanBatch[T], bool) {
	switch c2 := s2.covered(b2); {
	case s1.covered(b1).includes(c2):
		return b1, true
	case !b1.Full || s1.Reverse != s2.Reverse || !s1.includes(s2):
		return b1, false
	default: // the second goes further, if it has all that the first left, as far as it covered
		rest := s1.past(b1.Last).covered(b2)
		return b2, c2.includes(rest) && s1.covered(b2).includes(s1.covered(b1))
	}
}

// scanOps are the operations behind the loops of a state S.
type scanOps[S any, T scannable[T]] struct {
	scan   *protocol.Op[S, scanRange[T], scanBatch[T]]
	seek   *protocol.Request[S, scanRange[T], scanBatch[T]]
	places *protocol.Places[S, position[T]]
}

// defineScan gives loops to a type that needs no other transient data.
func defineScan[S any, T scannable[T]](t *protocol.Type[S], items func(*S) *tree[T]) scanOps[S, T] {
	data := protocol.Keep(t, items, func(**tree[T], *none) {})
	return defineScanWith(t, items, data, func(items **tree[T]) *tree[T] { return *items })
}

// defineScanWith is defineScan for a type whose transient data can reach its items.
// The monitor holds only the range that a loop has covered, as one operation.
func defineScanWith[S, D, C any, T scannable[T]](
	t *protocol.Type[S], items func(*S) *tree[T], data *protocol.Transient[S, D, C], live func(*D) *tree[T],
) scanOps[S, T] {
	scan := protocol.Define(t, "scan", func(state *S, s scanRange[T]) scanBatch[T] { return scanTree(items(state), s) })
	scan.ReadOnly().Merge(mergeScans[T]).Trim(func(b scanBatch[T]) scanBatch[T] {
		b.Items = nil
		return b
	})
	protocol.Commute(scan, scan)
	places := protocol.Order(t, position[T].compare)
	whole := func(s scanRange[T]) []protocol.Span[position[T]] { return s.spans(scanBatch[T]{}) }
	protocol.Cover(places, scan, whole)
	protocol.CoverOut(places, scan, scanRange[T].spans)
	seek := protocol.Choose(data, "seek", func(d *D, _ *C, s scanRange[T]) protocol.Choice[scanBatch[T]] {
		b := scanTree(live(d), s)
		// Only a new key before its last one can make the batch end sooner.
		return protocol.UntilWritten(protocol.Grant(scan, s.covered(b)), places, s.before(b).span())
	})
	protocol.CoverRequest(places, seek, whole)
	return scanOps[S, T]{scan, seek, places}
}

// commuteWithScan declares when a scan commutes with a write of one key.
func commuteWithScan[S, In, Out any, T scannable[T]](ops scanOps[S, T], write *protocol.Op[S, In, Out], at func(In) T) {
	protocol.Cover(ops.places, write, func(in In) []protocol.Span[position[T]] { return []protocol.Span[position[T]]{pointAt(at(in))} })
	protocol.CommuteIn(ops.scan, write, func(s scanRange[T], in In) bool { return !s.contains(at(in)) })
	protocol.CommuteOut(ops.scan, write, func(s scanRange[T], b scanBatch[T], in In) bool { return !s.covered(b).contains(at(in)) })
	protocol.CommuteUnchanged(write, ops.scan)
}
