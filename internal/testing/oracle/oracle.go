// Package oracle runs random transactions for tests, and checks them against
// the runtime's promise: run one after another on a sequential model, the
// committed ones give the results that they really gave, and the same final states.
// Each view among them must equal the model after a recent enough prefix of the commits.
package oracle

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/objects"
	"github.com/commute/commute/protocol"
)

// World is a set of objects, and all that was done to them. It can outlive any
// number of runtimes on one store.
type World struct {
	subjects []subject
	// A transaction that is sent to commit leaves a receipt, unless it only read,
	// so that a later runtime can tell whether an unknown outcome was a commit.
	receipts objects.SetKind[int]
	clock    protocol.Kind[protocol.None]
	tick     *protocol.Op[protocol.None, int, protocol.None]

	mu       sync.Mutex
	attempts []*attempt
	returned []int // the commits with receipts, in the order in which Run returned
	sights   []*sight
	ticks    int
	counts   Counts
}

// Counts says what the transactions met, so that a test can tell it was not idle.
type Counts struct {
	Committed, RolledBack, Cancelled, Deadlocks, Failed, Unknown, FailedChildren int
	// LongViews stayed open across many commits. ViewsChecked is as of the last Check.
	LongViews, ViewsChecked int
}

type outcome uint8

const (
	notCommitted outcome = iota
	committed
	unknown
)

// attempt is one run of a transaction's function.
type attempt struct {
	number  int
	facts   []fact
	receipt bool
	outcome outcome
	order   int
}

// fact is an operation with its real result, or a failed child with its facts.
type fact struct {
	object string
	step   step
	got    string
	child  []fact
}

// New returns a world in which nothing has happened.
func New() *World {
	w := &World{subjects: subjects(), receipts: objects.Sets[int]("receipt")}

	// The clock is the last deferred operation of every commit, and conflicts
	// with nothing. So it ticks while the transaction holds all that it ever
	// will, and under strict two-phase locking that is a serial order.
	t := protocol.NewType[protocol.None]("clock")
	w.tick = protocol.Define(t, "tick", func(_ *protocol.None, number int) protocol.None {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.ticks++
		w.attempts[number].order = w.ticks
		return protocol.None{}
	}).ReadOnly().Short().Deferred()
	protocol.Commute(w.tick, w.tick)
	w.clock = t.Kind("~clock")
	return w
}

// Kinds is the option that a runtime needs to serve the world.
func (w *World) Kinds() actors.Option {
	kinds := []protocol.AnyKind{w.receipts, w.clock}
	for _, s := range w.subjects {
		kinds = append(kinds, s.kind)
	}
	return actors.WithKinds(kinds...)
}

// Counts returns the counts so far.
func (w *World) Counts() Counts {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.counts
}

func (w *World) update(change func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	change()
}

func (w *World) newAttempt() (t *attempt) {
	w.update(func() {
		t = &attempt{number: len(w.attempts)}
		w.attempts = append(w.attempts, t)
	})
	return t
}

// Check reads every object, and replays all the commits so far on the model. No
// other transaction may be running.
func (w *World) Check(ctx context.Context, rt *actors.Runtime) error {
	w.mu.Lock()
	attempts := slices.Clone(w.attempts)
	w.mu.Unlock()

	var final []fact
	var present map[int]bool
	err := rt.Run(ctx, func(tx *actors.Tx) (err error) {
		final, present = nil, map[int]bool{}
		for _, t := range attempts {
			if present[t.number], err = w.receipts.Ref("all").Contains(tx, t.number); err != nil {
				return err
			}
		}
		for _, s := range w.subjects {
			for _, id := range ids {
				if final, err = s.read(id).do(tx, s.kind.Name()+" "+id, final); err != nil {
					return err
				}
			}
		}
		return errRollback // reading a stack pops it
	})
	if !errors.Is(err, errRollback) {
		return fmt.Errorf("reading the final state: %w", err)
	}

	var commits []*attempt
	for _, t := range attempts {
		if t.outcome == unknown {
			if t.outcome = notCommitted; present[t.number] {
				t.outcome = committed
			}
		}
		switch {
		case t.outcome == committed && t.receipt && !present[t.number]:
			return fmt.Errorf("transaction %d was committed, and is lost", t.number)
		case t.outcome != committed && present[t.number]:
			return fmt.Errorf("transaction %d was not committed, and left a trace", t.number)
		case t.outcome == committed:
			commits = append(commits, t)
		}
	}
	m := newModel()
	if w.update(func() { err = m.commit(commits) }); err != nil {
		return err
	}
	if err := m.replay("the final read", final); err != nil {
		return err
	}
	return w.checkViews()
}

// model is the sequential run. States are never changed in place.
type model struct {
	states  map[string]any
	stories map[string][]string
}

func newModel() model { return model{states: map[string]any{}, stories: map[string][]string{}} }

// commit replays transactions in the clock's order. It needs the world's lock.
func (m model) commit(commits []*attempt) error {
	slices.SortFunc(commits, func(a, b *attempt) int { return cmp.Compare(a.order, b.order) })
	for _, t := range commits {
		if err := m.replay(fmt.Sprint("transaction ", t.number), t.facts); err != nil {
			return err
		}
	}
	return nil
}

func (m model) replay(who string, facts []fact) error {
	for _, f := range facts {
		if f.object == "" {
			if err := (model{maps.Clone(m.states), m.stories}).replay(who+", in a failed child", f.child); err != nil {
				return err
			}
			continue
		}
		state, want := f.step.model(m.states[f.object], f.got)
		story := append(m.stories[f.object], fmt.Sprintf("%s: %s gave %s", who, f.step.text, f.got))
		m.states[f.object], m.stories[f.object] = state, story[max(0, len(story)-25):]
		if f.got != want {
			return fmt.Errorf("on %s the model gives %s for the last of:\n\t%s", f.object, want, strings.Join(m.stories[f.object], "\n\t"))
		}
	}
	return nil
}
