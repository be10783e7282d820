package typetest_test

import (
	"iter"
	"maps"
	"slices"

	"pgregory.net/rapid"

	"github.com/commute/commute/protocol"
	"github.com/commute/commute/protocol/typetest"
)

// These types are right as they come, and each test plants one mistake.

type none = protocol.None

var items = rapid.SampledFrom([]string{"a", "b", "c", "ab"})

func identity(item string) string { return item }

type members map[string]bool

func (m *members) insert(item string) (added bool) {
	if *m == nil {
		*m = members{}
	}
	added, (*m)[item] = !(*m)[item], true
	return added
}

func (m *members) remove(item string) (found bool) {
	found = (*m)[item]
	delete(*m, item)
	return found
}

func (m *members) sorted() []string { return slices.Sorted(maps.Keys(*m)) }

func (m *members) between(from, to string) []string {
	return slices.DeleteFunc(m.sorted(), func(item string) bool { return item < from || item >= to })
}

type set struct {
	typ                      *protocol.Type[members]
	insert, remove, contains *protocol.Op[members, string, bool]
}

func newSet() set {
	s := set{typ: protocol.NewType[members]("set")}
	s.store(func(m *members) iter.Seq[string] { return slices.Values(m.sorted()) })
	s.insert = protocol.Define(s.typ, "insert", (*members).insert)
	s.remove = protocol.Define(s.typ, "delete", (*members).remove)
	s.contains = protocol.Define(s.typ, "contains", func(m *members, item string) bool { return (*m)[item] }).ReadOnly()
	s.insert.Inverse(func(item string, added bool) protocol.Call { return when(added, s.remove.With(item)) })
	s.remove.Inverse(func(item string, found bool) protocol.Call { return when(found, s.insert.With(item)) })
	return s
}

func (s set) store(parts func(*members) iter.Seq[string]) {
	protocol.Store(s.typ, parts, func(m *members, item string) { m.insert(item) })
}

func (s set) args(more ...typetest.Option[members]) []typetest.Option[members] {
	return append(more, typetest.Args(s.insert, items), typetest.Args(s.remove, items), typetest.Args(s.contains, items))
}

func when(changed bool, inverse protocol.Call) protocol.Call {
	if changed {
		return inverse
	}
	return protocol.Null
}

// batch is the members from an item up to To, which is excluded.
type batch struct {
	Items []string
	To    string
}

// scan adds an operation that reads one letter's worth of members.
func (s set) scan() (*protocol.Op[members, string, batch], typetest.Option[members]) {
	scan := protocol.Define(s.typ, "scan", func(m *members, from string) batch {
		to := string(from[0] + 1)
		return batch{append([]string{}, m.between(from, to)...), to}
	}).ReadOnly()
	protocol.CommuteOut(scan, s.insert, func(from string, b batch, item string) bool { return item < from || item >= b.To })
	return scan, typetest.Args(scan, rapid.SampledFrom([]string{"a", "b", "c"}))
}

// stock is a count from which purchases are reserved.
type stock struct {
	typ               *protocol.Type[int]
	put, take, untake *protocol.Op[int, int, bool]
	buy               *protocol.Request[int, int, bool]
	data              *protocol.Transient[int, int, int]
}

// newStock's mistake, unless careful, is that a reject leaves what it put on
// sale.
func newStock(careful bool) stock {
	s := stock{typ: protocol.NewType[int]("stock")}
	add := func(count *int, n int) bool { *count += n; return true }
	s.put = protocol.Define(s.typ, "put", add)
	s.take = protocol.Define(s.typ, "take", func(count *int, n int) bool { return *count >= n && add(count, -n) })
	s.untake = protocol.Define(s.typ, "untake", add).InverseOnly()
	s.put.Inverse(func(n int, _ bool) protocol.Call { return s.untake.With(-n) })
	s.take.Inverse(func(n int, done bool) protocol.Call { return when(done, s.untake.With(n)) })
	protocol.Commute(s.put, s.put)
	protocol.Commute(s.put, s.take)
	protocol.Commute(s.take, s.take)

	data := protocol.Keep(s.typ, func(count *int) int { return *count }, func(free, due *int) { *free += *due })
	protocol.Track(data, s.put, func(_, due *int, n int) { *due += n })
	protocol.Track(data, s.take, func(free, _ *int, n int) { *free -= n })
	protocol.Track(data, s.untake, func(_, due *int, n int) {
		if careful || n > 0 {
			*due += n
		}
	})
	s.data = data
	s.buy = protocol.Choose(data, "buy", func(free, _ *int, n int) protocol.Choice[bool] {
		if *free < n {
			return protocol.Await[bool]()
		}
		return protocol.Grant(s.take, n)
	})
	return s
}

func (s stock) args() []typetest.Option[int] {
	return []typetest.Option[int]{typetest.Args(s.put, rapid.IntRange(1, 2)), typetest.RequestArgs(s.buy, rapid.IntRange(1, 2))}
}
