package tpcc

import (
	"cmp"
	"iter"
	"slices"

	"github.com/commute/commute/protocol"
)

// This file has the tuned model's own two types. Each serves all the lines of an
// order in one private operation.

type none = protocol.None

// array is a state that is filled once, a page at a time.
type array[T any] struct{ cells []T }

const pageSize = 4000

func (a *array[T]) extend(page []T) none {
	a.cells = append(a.cells, page...)
	return none{}
}

func (a *array[T]) shorten(by int) none {
	if a.cells = a.cells[:len(a.cells)-by]; len(a.cells) == 0 {
		a.cells = nil
	}
	return none{}
}

func defineArray[T any](name string) (*protocol.Type[array[T]], *protocol.Op[array[T], []T, none]) {
	t := protocol.NewType[array[T]](name)
	protocol.Store(t,
		func(a *array[T]) iter.Seq[[]T] { return slices.Chunk(slices.Clone(a.cells), pageSize) },
		func(a *array[T], page []T) { a.extend(page) })
	shorten := protocol.Define(t, "shorten", (*array[T]).shorten).InverseOnly()
	return t, protocol.Define(t, "extend", (*array[T]).extend).Inverse(func(page []T, _ none) protocol.Call {
		if len(page) == 0 {
			return protocol.Null
		}
		return shorten.With(len(page))
	})
}

// catalog has a packed product for each item.
type catalog = array[string]

type catalogType struct {
	kind   protocol.Kind[catalog]
	extend *protocol.Op[catalog, []string, none]
	look   *protocol.Op[catalog, []int32, []string]
}

// look gives nil if an item is unused.
func look(c *catalog, items []int32) []string {
	found := make([]string, len(items))
	for i, id := range items {
		if id < 1 || int(id) > len(c.cells) {
			return nil
		}
		found[i] = c.cells[id-1]
	}
	return found
}

func defineCatalog() catalogType {
	t, extend := defineArray[string]("catalog")
	op := protocol.Define(t, "look", look).ReadOnly().Short()
	protocol.Commute(op, op)
	return catalogType{t.Kind("catalog"), extend, op}
}

// shelves has a level for each item. They are arrays, like the demands, because a
// struct is stored with the names of its fields.
type (
	shelves = array[[4]int32]
	demand  = [2]int32 // an item and a quantity
)

func (l level) cell() [4]int32 { return [4]int32{l.Quantity, l.YTD, l.Orders, l.Remote} }

// adjust skips the items that do not exist.
func adjust(s *shelves, demands []demand, change func(*level, int32)) (left []int32) {
	left = make([]int32, len(demands))
	for i, d := range demands {
		if d[0] >= 1 && int(d[0]) <= len(s.cells) {
			c := &s.cells[d[0]-1]
			l := level{c[0], c[1], c[2], c[3]}
			change(&l, d[1])
			*c, left[i] = l.cell(), l.Quantity
		}
	}
	return left
}

func quantities(s *shelves, items []int32) []int32 {
	found := make([]int32, len(items))
	for i, id := range items {
		if id >= 1 && int(id) <= len(s.cells) {
			found[i] = s.cells[id-1][0]
		}
	}
	return found
}

type stockType struct {
	t          *protocol.Type[shelves]
	kind       protocol.Kind[shelves]
	extend     *protocol.Op[shelves, [][4]int32, none]
	take       *protocol.Op[shelves, []demand, []int32]
	quantities *protocol.Op[shelves, []int32, []int32]
}

// defineStock makes orders commute unless they share an item. An order gets all
// its items at once, so it cannot deadlock on them.
func defineStock() stockType {
	t, extend := defineArray[[4]int32]("stock")
	take := protocol.Define(t, "take", func(s *shelves, demands []demand) []int32 {
		return adjust(s, demands, (*level).take)
	}).Short()
	giveBack := protocol.Define(t, "giveBack", func(s *shelves, demands []demand) none {
		adjust(s, demands, (*level).giveBack)
		return none{}
	}).Short().InverseOnly()
	take.Inverse(func(demands []demand, left []int32) protocol.Call {
		if slices.ContainsFunc(left, func(n int32) bool { return n > 0 }) {
			return giveBack.With(demands)
		}
		return protocol.Null
	})
	read := protocol.Define(t, "quantities", quantities).ReadOnly().Short()
	protocol.Commute(read, read)
	protocol.CommuteIn(take, take, func(a, b []demand) bool {
		return !slices.ContainsFunc(a, func(x demand) bool {
			return slices.ContainsFunc(b, func(y demand) bool { return x[0] == y[0] })
		})
	})
	protocol.Cover(protocol.Order(t, cmp.Compare[int32]), take, func(demands []demand) []protocol.Span[int32] {
		spans := make([]protocol.Span[int32], len(demands))
		for i, d := range demands {
			spans[i] = protocol.At(d[0])
		}
		return spans
	})
	return stockType{t, t.Kind("stock"), extend, take, read}
}
