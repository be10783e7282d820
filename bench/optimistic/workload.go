package main

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// system is a number of sets, which start empty, under one protocol.
type system interface {
	// run fills in the results of t's steps. Then, with all of them still held, it asks
	// decide whether to commit.
	run(t *transaction, decide func() bool) error
	// states reads every set, while no transaction is open.
	states() ([]set, error)
	close() error
}

type opener func(sets int, m *meter) (system, error)

type step struct {
	set    int
	call   call
	result int
}

// transaction has one operation on each of two sets, in ascending order. So there is no
// deadlock, and all systems see the same share of rejects.
type transaction struct {
	steps  [2]step
	reject bool
	// order is its place among the commits.
	order int64
}

type workload struct {
	// sets is the knob for contention: the fewer, the more.
	sets, clients int
	// rejects is the percentage of transactions that roll back at their end.
	rejects    int
	cost, hold time.Duration
	seed       uint64
	// A client goes on until it has run atLeast transactions and the turn is over.
	atLeast int
	turn    time.Duration
}

var mix = [...]verb{insert, insert, insert, remove, remove, remove, member, member, member, card}

func (w workload) draw(r *rand.Rand, id int) transaction {
	t := transaction{reject: r.IntN(100) < w.rejects}
	a := r.IntN(w.sets)
	b := (a + 1 + r.IntN(w.sets-1)) % w.sets
	for i, s := range [...]int{min(a, b), max(a, b)} {
		t.steps[i] = step{set: s, call: call{Verb: mix[r.IntN(len(mix))], Item: r.IntN(items), ID: 2*id + i}}
	}
	return t
}

// figures are what one turn measured. direct and inverse are executions per commit.
type figures struct{ rate, direct, inverse float64 }

// measure gives a new system one turn, and checks what it did. observe may be nil.
func (w workload) measure(open opener, observe func(call)) (_ figures, err error) {
	m := &meter{cost: w.cost, observe: observe}
	sys, err := open(w.sets, m)
	if err != nil {
		return figures{}, err
	}
	defer func() { err = errors.Join(err, sys.close()) }()
	// This starts commute's actors before the clock.
	if _, err := sys.states(); err != nil {
		return figures{}, err
	}
	runtime.GC()

	var (
		wg      sync.WaitGroup
		commits atomic.Int64
		logs    = make([][]transaction, w.clients)
		errs    = make([]error, w.clients)
		start   = time.Now()
	)
	for c := range w.clients {
		wg.Go(func() { logs[c], errs[c] = w.client(sys, c, start, &commits) })
	}
	wg.Wait()
	elapsed := time.Since(start)
	if err := errors.Join(errs...); err != nil {
		return figures{}, err
	}
	log := slices.Concat(logs...)
	if len(log) == 0 {
		return figures{}, errors.New("nothing committed: make the turn longer")
	}
	n := float64(len(log))
	f := figures{n / elapsed.Seconds(), float64(m.direct.Load()) / n, float64(m.inverse.Load()) / n}
	final, err := sys.states()
	if err != nil {
		return figures{}, err
	}
	return f, replay(log, final)
}

// client runs transactions one after another, and returns those that committed.
func (w workload) client(sys system, c int, start time.Time, commits *atomic.Int64) (log []transaction, err error) {
	r := rand.New(rand.NewPCG(w.seed, uint64(c)))
	var t transaction
	decide := func() bool {
		time.Sleep(w.hold)
		t.order = commits.Add(1)
		return !t.reject
	}
	for i := 0; i < w.atLeast || time.Since(start) < w.turn; i++ {
		t = w.draw(r, i*w.clients+c)
		if err := sys.run(&t, decide); err != nil {
			return nil, err
		}
		if !t.reject {
			log = append(log, t)
		}
	}
	return log, nil
}

var errNotSerial = errors.New("not serializable in commit order")

// replay checks that the commits, run one at a time, give the same results and final states.
func replay(log []transaction, final []set) error {
	slices.SortFunc(log, func(a, b transaction) int { return cmp.Compare(a.order, b.order) })
	states := make([]set, len(final))
	for i, t := range log {
		for _, s := range t.steps {
			if want := states[s.set].apply(s.call); s.result != want {
				return fmt.Errorf("%w: commit %d has %+v, want result %d", errNotSerial, i, s, want)
			}
		}
	}
	if !slices.Equal(states, final) {
		return fmt.Errorf("%w: the sets end as %v, want %v", errNotSerial, final, states)
	}
	return nil
}
