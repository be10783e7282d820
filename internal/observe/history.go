package observe

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/commute/commute/internal/engine/message"
	"github.com/commute/commute/journal"
)

// History keeps the most contended objects and operations, and the last
// deadlocks. Its zero value is ready, and it takes one call at a time.
type History struct {
	objects   ranking[journal.Object]
	pairs     ranking[Pair]
	deadlocks []Deadlock // newest first
	count     int
}

// Waited charges a wait to its object, and once to each operation in its way.
func (h *History) Waited(w *message.Wait, end time.Time) {
	length, blockers := end.Sub(w.Since), named(w.First)
	h.objects.add(w.Object, length)
	for i, b := range blockers {
		if !slices.ContainsFunc(blockers[:i], func(a message.Blocker) bool { return a.Op == b.Op }) {
			h.pairs.add(Pair{Kind: w.Object.Kind, Operation: w.Op, Blocker: b.Op}, length)
		}
	}
}

// Deadlock notes a cycle that was broken.
func (h *History) Deadlock(c *message.Cycle) {
	d := Deadlock{Time: time.Now(), AcrossNodes: c.AcrossNodes, Length: len(c.Steps)}
	d.Steps = make([]Step, min(d.Length, maxSteps))
	for i := range d.Steps {
		s, next := c.Steps[i], c.Steps[(i+1)%d.Length]
		d.Steps[i] = Step{Transaction: s.Tx, Object: objectOf(s.Object), Operation: s.Op, Blocker: Blocker{next.Tx, next.Holds}}
	}
	h.count++
	h.deadlocks = slices.Insert(h.deadlocks[:min(len(h.deadlocks), maxDeadlocks-1)], 0, d)
}

// Clone returns a copy that shares nothing that changes.
func (h *History) Clone() *History {
	return &History{h.objects.clone(), h.pairs.clone(), slices.Clone(h.deadlocks), h.count}
}

// Describe adds the history to s. It counts the waits that are still going on as
// ended, so it is for a clone.
func (h *History) Describe(s *Snapshot, going []*message.Wait) {
	for _, w := range going {
		h.Waited(w, s.Time)
	}
	for _, e := range h.objects.top() {
		s.Objects = append(s.Objects, ContendedObject{objectOf(e.key), e.contention()})
	}
	for _, e := range h.pairs.top() {
		s.Pairs = append(s.Pairs, ContendedPair{e.key, e.contention()})
	}
	s.DeadlockCount, s.Deadlocks = h.count, append(s.Deadlocks, h.deadlocks...)
}

// tracked is how many keys a ranking keeps.
const tracked = 128

// ranking finds the keys with the most wait time, by the Space-Saving algorithm:
// a new key takes the position and the weight of the lightest. So a key with more
// than 1/tracked of all the time is never lost.
type ranking[K comparable] struct {
	entries   []entry[K]
	positions map[K]int
}

type entry[K comparable] struct {
	key    K
	weight float64 // its time, and what it inherited
	waits  int
	time   float64 // seconds, since thousands of waiters soon overflow a Duration
}

func (e entry[K]) contention() Contention { return Contention{e.waits, Seconds(e.time)} }

func (r *ranking[K]) add(key K, length time.Duration) {
	position, found := r.positions[key]
	if !found {
		position = r.makeRoom()
		r.positions[key], r.entries[position] = position, entry[K]{key: key, weight: r.entries[position].weight}
	}
	e, seconds := &r.entries[position], length.Seconds()
	e.weight, e.time, e.waits = e.weight+seconds, e.time+seconds, e.waits+1
}

func (r *ranking[K]) makeRoom() (position int) {
	if r.positions == nil {
		r.positions = map[K]int{}
	}
	if len(r.entries) < tracked {
		r.entries = append(r.entries, entry[K]{})
		return len(r.entries) - 1
	}
	for i := range r.entries {
		if r.entries[i].weight < r.entries[position].weight {
			position = i
		}
	}
	delete(r.positions, r.entries[position].key)
	return position
}

func (r *ranking[K]) clone() ranking[K] {
	return ranking[K]{slices.Clone(r.entries), maps.Clone(r.positions)}
}

func (r *ranking[K]) top() []entry[K] {
	sorted := slices.SortedStableFunc(slices.Values(r.entries), func(a, b entry[K]) int {
		return cmp.Or(cmp.Compare(b.time, a.time), cmp.Compare(b.waits, a.waits))
	})
	return sorted[:min(len(sorted), maxContended)]
}
