package main

import (
	"slices"
	"sync"
)

// policy is one of the paper's three protocols.
type policy int

const (
	// veryOptimistic executes each operation at once, and classifies it afterwards.
	veryOptimistic policy = iota
	// derived does the same until one operation is blocked. Later ones queue behind it.
	derived
	// pessimistic executes an operation only when it is known to commute (section 3.2).
	pessimistic
)

// op is an invoked operation whose transaction has not ended.
type op struct {
	call
	result int
	// blockers are the earlier operations that it waits for.
	blockers []*op
	// active says that the result is final. ready is closed then.
	active bool
	ready  chan struct{}
}

func (o *op) activate() {
	o.active = true
	close(o.ready)
}

// monitor is one set under one protocol. A transaction has at most one operation in it.
type monitor struct {
	policy policy
	tables tables
	meter  *meter

	// mu makes execution and classification atomic, as section 3.1.3 requires.
	mu    sync.Mutex
	state set
	// ops are the active and blocked operations, in the order in which they were checked.
	ops []*op
	// queue has the operations that wait, unexecuted, in the derived protocol.
	queue []*op
}

// invoke starts an operation. Its result may be read once it is ready.
func (m *monitor) invoke(c call) *op {
	o := &op{call: c, ready: make(chan struct{})}
	m.mu.Lock()
	defer m.mu.Unlock()
	switch m.policy {
	case veryOptimistic:
		m.speculate(o)
	case derived:
		m.queue = append(m.queue, o)
		m.drain()
	case pessimistic:
		m.inControl(o)
	}
	return o
}

// end commits or rejects an active operation.
func (m *monitor) end(o *op, commit bool) {
	m.mu.Lock()
	defer m.mu.Unlock()

	// Rejecting an operation whose inverse is NULL undoes nothing, so every result stands.
	var redo []*op
	if !commit && o.changed(o.result) {
		if m.policy != pessimistic {
			redo = m.undoBlockedOn(o)
		}
		m.meter.undo(&m.state, o.call)
	}
	m.ops = without(m.ops, o)
	for _, b := range m.ops {
		b.blockers = without(b.blockers, o)
	}
	for _, b := range m.ops {
		switch {
		case b.active || len(b.blockers) > 0:
		case m.policy == pessimistic:
			m.admit(b)
		default:
			b.activate()
		}
	}
	for _, b := range redo {
		m.speculate(b)
	}
	m.drain()
}

// speculate executes an operation, and then checks it against all the others, active or
// blocked. One that is redone thus goes behind those that were not, and may starve.
func (m *monitor) speculate(o *op) {
	o.result = m.meter.execute(&m.state, o.call)
	o.blockers = o.blockers[:0]
	for _, a := range m.ops {
		if !m.tables.both(a.call, a.result, o.call, o.result) {
			o.blockers = append(o.blockers, a)
		}
	}
	m.ops = append(m.ops, o)
	if len(o.blockers) == 0 {
		o.activate()
	}
}

// undoBlockedOn undoes, last first, the operations that are directly or transitively
// blocked on o. It takes them out, and returns them in the order in which they ran.
func (m *monitor) undoBlockedOn(o *op) (undone []*op) {
	doomed := map[*op]bool{o: true}
	kept := m.ops[:0]
	for _, b := range m.ops {
		if slices.ContainsFunc(b.blockers, func(a *op) bool { return doomed[a] }) {
			doomed[b] = true
			undone = append(undone, b)
		} else {
			kept = append(kept, b)
		}
	}
	m.ops = kept
	for _, b := range slices.Backward(undone) {
		if b.changed(b.result) {
			m.meter.undo(&m.state, b.call)
		}
	}
	return undone
}

// drain executes queued operations until one is blocked. A blocked one is always last.
func (m *monitor) drain() {
	for len(m.queue) > 0 && (len(m.ops) == 0 || m.ops[len(m.ops)-1].active) {
		o := m.queue[0]
		m.queue = slices.Delete(m.queue, 0, 1)
		m.speculate(o)
	}
}

// inControl checks an operation before it executes (Figure 7).
func (m *monitor) inControl(o *op) {
	for _, a := range m.ops {
		if a.active && !m.tables.out(a.call, a.result, o.call) || !a.active && !m.tables.in(a.call, o.call) {
			o.blockers = append(o.blockers, a)
		}
	}
	m.ops = append(m.ops, o)
	if len(o.blockers) == 0 {
		m.admit(o)
	}
}

// admit deduces or executes an operation that nothing blocks, and does its out-control.
// Those that it frees come later in ops, where the loop in end finds them.
func (m *monitor) admit(o *op) {
	deduced := false
	for _, a := range m.ops {
		if a.active && !deduced {
			o.result, deduced = deduce(a.call, a.result, o.call)
		}
	}
	if !deduced {
		o.result = m.meter.execute(&m.state, o.call)
	}
	for _, b := range m.ops {
		if len(b.blockers) > 0 && m.tables.out(o.call, o.result, b.call) {
			b.blockers = without(b.blockers, o)
		}
	}
	o.activate()
}

func without(ops []*op, o *op) []*op {
	if i := slices.Index(ops, o); i >= 0 {
		return slices.Delete(ops, i, i+1)
	}
	return ops
}

// harness runs transactions on monitors, under strict two-phase locking, with no journal.
type harness []monitor

func baseline(p policy, t tables) opener {
	return func(sets int, m *meter) (system, error) {
		h := make(harness, sets)
		for i := range h {
			h[i].policy, h[i].tables, h[i].meter = p, t, m
		}
		return h, nil
	}
}

func (h harness) run(t *transaction, decide func() bool) error {
	var held [len(t.steps)]*op
	for i, s := range t.steps {
		held[i] = h[s.set].invoke(s.call)
		<-held[i].ready
		t.steps[i].result = held[i].result
	}
	commit := decide()
	for i, s := range slices.Backward(t.steps[:]) {
		h[s.set].end(held[i], commit)
	}
	return nil
}

func (h harness) states() ([]set, error) {
	states := make([]set, len(h))
	for i := range h {
		states[i] = h[i].state
	}
	return states, nil
}

func (harness) close() error { return nil }
