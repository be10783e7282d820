package objects

import (
	"cmp"
	"iter"

	"github.com/commute/commute/protocol"
)

// A loop's batches start small, so that one which stops early protects little,
// and grow up to a bound. A batch also ends with the item that fills its bytes.
const (
	firstScanItems = 8
	maxScanItems   = 512
	maxScanBytes   = 256 << 10
)

// scannable is an item of a tree that a loop can read.
type scannable[T any] interface {
	ordered[T]
	size() int
	// keyOnly is the item without the parts that compare ignores.
	keyOnly() T
}

// scanRange is the argument of a scan: a range of keys, and the most items to fetch.
type scanRange[T scannable[T]] struct {
	From, To       T // To is excluded
	HasFrom, HasTo bool
	After          bool // From is excluded too
	Limit          int
}

func (s scanRange[T]) startsAfter(x T) bool {
	c := s.From.compare(x)
	return s.HasFrom && (c > 0 || c == 0 && s.After)
}

func (s scanRange[T]) endsBefore(x T) bool { return s.HasTo && s.To.compare(x) <= 0 }

func (s scanRange[T]) contains(x T) bool { return !s.startsAfter(x) && !s.endsBefore(x) }

// scanBatch is the result of a scan. If Full, it stopped at a limit: it covered
// the range up to Last, and does not know whether more follows. Otherwise it
// covered the whole range.
type scanBatch[T scannable[T]] struct {
	Items []T
	Full  bool
	Last  T
}

func scanTree[T scannable[T]](t *tree[T], s scanRange[T]) (b scanBatch[T]) {
	items, bytes := t.all(), 0
	if s.HasFrom {
		items = t.from(s.From)
	}
	for x := range items {
		if s.endsBefore(x) {
			break
		}
		if s.startsAfter(x) {
			continue
		}
		b.Items = append(b.Items, x)
		if bytes += x.size(); len(b.Items) >= s.Limit || bytes >= maxScanBytes {
			b.Full, b.Last = true, x.keyOnly()
			break
		}
	}
	return b
}

// mergeScans lets the monitor hold two scans as one. They must have the same upper
// bound, and the second must start in or right after what the first covered.
func mergeScans[T scannable[T]](s1 scanRange[T], b1 scanBatch[T], s2 scanRange[T], b2 scanBatch[T]) (scanBatch[T], bool) {
	otherEnd := s1.HasTo != s2.HasTo || s1.HasTo && s1.To.compare(s2.To) != 0
	c := s2.From.compare(s1.From)
	earlier := s1.HasFrom && (!s2.HasFrom || c < 0 || c == 0 && s1.After && !s2.After)
	gap := b1.Full && s2.HasFrom && s2.From.compare(b1.Last) > 0
	if b1.Full && (!b2.Full || b2.Last.compare(b1.Last) > 0) {
		b1 = b2
	}
	return b1, !otherEnd && !earlier && !gap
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

// spans gives the part of the range that a scan with that result has covered.
func (s scanRange[T]) spans(b scanBatch[T]) []protocol.Span[position[T]] {
	span := protocol.Span[position[T]]{
		From: position[T]{s.From, oneIf(s.After)}, NoFrom: !s.HasFrom,
		To: position[T]{s.To, -1}, NoTo: !s.HasTo,
	}
	if b.Full {
		span.To, span.NoTo = position[T]{at: b.Last}, false
	}
	return []protocol.Span[position[T]]{span}
}

// defineScan gives a type the operation behind its iterators, and its places. The
// monitor holds only the range that a loop has covered, as one operation.
func defineScan[S any, T scannable[T]](t *protocol.Type[S], items func(*S) *tree[T]) (*protocol.Op[S, scanRange[T], scanBatch[T]], *protocol.Places[S, position[T]]) {
	scan := protocol.Define(t, "scan", func(state *S, s scanRange[T]) scanBatch[T] { return scanTree(items(state), s) })
	scan.ReadOnly().Merge(mergeScans[T]).Trim(func(b scanBatch[T]) scanBatch[T] {
		b.Items = nil
		return b
	})
	protocol.Commute(scan, scan)
	places := protocol.Order(t, position[T].compare)
	protocol.Cover(places, scan, func(s scanRange[T]) []protocol.Span[position[T]] { return s.spans(scanBatch[T]{}) })
	protocol.CoverOut(places, scan, scanRange[T].spans)
	return scan, places
}

// commuteWithScan declares when a scan commutes with a write of one key.
func commuteWithScan[S, In, Out any, T scannable[T]](
	scan *protocol.Op[S, scanRange[T], scanBatch[T]], places *protocol.Places[S, position[T]],
	write *protocol.Op[S, In, Out], at func(In) T,
) {
	protocol.Cover(places, write, func(in In) []protocol.Span[position[T]] { return []protocol.Span[position[T]]{pointAt(at(in))} })
	protocol.CommuteIn(scan, write, func(s scanRange[T], in In) bool { return !s.contains(at(in)) })
	protocol.CommuteOut(scan, write, func(_ scanRange[T], b scanBatch[T], in In) bool { return b.Full && at(in).compare(b.Last) > 0 })
	protocol.CommuteUnchanged(write, scan)
}

// scanLoop is the iterator over a range. When the loop's body changes the
// object, the rest of the batch is dropped and fetched afresh. An error of open
// ends the loop, unless keepGoing.
func scanLoop[S, E any, T scannable[T]](
	tx protocol.Tx, ref protocol.Ref[S], scan *protocol.Op[S, scanRange[T], scanBatch[T]],
	whole scanRange[T], open func(T) (E, error), keepGoing bool,
) iter.Seq2[E, error] {
	run := func(yield func(E, error) bool) error {
		rest := whole
		rest.Limit = firstScanItems
		changes, err := ref.Changes(tx)
		if err != nil {
			return err
		}
		for more := true; more; {
			b, err := scan.Do(tx, ref, rest)
			if err != nil {
				return err
			}
			more, rest.Limit = b.Full, min(4*rest.Limit, maxScanItems)
			for _, x := range b.Items {
				if e, err := open(x); !yield(e, err) || err != nil && !keepGoing {
					return nil
				}
				rest.From, rest.HasFrom, rest.After = x.keyOnly(), true, true
				now, err := ref.Changes(tx)
				if err != nil {
					return err
				}
				if now != changes {
					changes, more, rest.Limit = now, true, firstScanItems
					break
				}
			}
		}
		return nil
	}
	return func(yield func(E, error) bool) {
		if err := run(yield); err != nil {
			yield(*new(E), err)
		}
	}
}
