package main

import (
	"math/bits"
	"sync/atomic"
	"time"
)

// items is how many different items a set can hold.
const items = 4

// set is the paper's SET, with a bit for each item.
type set uint8

type verb int

const (
	insert verb = iota
	remove
	member
	card
)

// call is an operation with its in-parameter. Its result is an int: the number of
// items for card, and otherwise 1 if the item was there and 0 if not.
type call struct {
	Verb verb
	Item int
	// ID tells one invocation from another, so that a test can count its executions.
	ID int
}

func (s *set) apply(c call) int {
	was := int(*s >> c.Item & 1)
	switch c.Verb {
	case insert:
		*s |= 1 << c.Item
	case remove:
		*s &^= 1 << c.Item
	case card:
		return bits.OnesCount8(uint8(*s))
	}
	return was
}

func (c call) reads() bool { return c.Verb == member || c.Verb == card }

// changed reports whether c, with that result, has an inverse other than NULL.
func (c call) changed(result int) bool {
	return c.Verb == insert && result == 0 || c.Verb == remove && result == 1
}

// apart reports whether two calls are about different items.
func apart(a, b call) bool { return a.Verb != card && b.Verb != card && a.Item != b.Item }

// deduce gives b's result where a's tells it, and neither changes the set (section 3.1.4).
func deduce(a call, result int, b call) (int, bool) {
	if a.Verb == card || b.Verb == card {
		return result, a.Verb == b.Verb
	}
	return result, a.Item == b.Item && !a.changed(result) && !b.changed(result)
}

// tables say whether two calls commute, given neither result, the first, or both.
type tables struct {
	in   func(a, b call) bool
	out  func(a call, result int, b call) bool
	both func(a call, resultA int, b call, resultB int) bool
}

var setTables = tables{
	in: func(a, b call) bool { return apart(a, b) || a.reads() && b.reads() },
	out: func(a call, result int, b call) bool {
		_, deduced := deduce(a, result, b)
		return deduced || apart(a, b) || !a.changed(result) && b.reads()
	},
	// Only this table lets a write that changes nothing pass a card.
	both: func(a call, resultA int, b call, resultB int) bool {
		return apart(a, b) || !a.changed(resultA) && !b.changed(resultB)
	},
}

// meter executes the operations of every system, charges their cost, and counts them.
type meter struct {
	cost            time.Duration
	direct, inverse atomic.Int64
	// observe, if not nil, is told of each direct execution.
	observe func(call)
}

func (m *meter) execute(s *set, c call) int {
	m.direct.Add(1)
	if m.observe != nil {
		m.observe(c)
	}
	m.work()
	return s.apply(c)
}

// undo executes the inverse of a call that changed the set.
func (m *meter) undo(s *set, c call) {
	m.inverse.Add(1)
	m.work()
	*s ^= 1 << c.Item
}

// work keeps a processor busy for the cost of one operation.
func (m *meter) work() {
	if m.cost == 0 {
		return
	}
	for start := time.Now(); time.Since(start) < m.cost; {
		continue
	}
}
