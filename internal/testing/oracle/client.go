package oracle

import (
	"context"
	"errors"
	"math/rand/v2"
	"runtime"

	"github.com/commute/commute/actors"
)

var errRollback = errors.New("rolled back on purpose")

// plan is one item of a transaction: a step, or a child.
type plan struct {
	object string
	step   step
	child  []plan
	fail   bool // the child
	pause  int  // times to yield first, so that transactions overlap
}

func (w *World) plan(r *rand.Rand, among []subject, depth int) (plans []plan, writes bool) {
	for range 1 + r.IntN(5-depth) {
		p := plan{pause: r.IntN(3)}
		if depth < 2 && r.IntN(8) == 0 {
			var childWrites bool
			p.child, childWrites = w.plan(r, among, depth+1)
			p.fail, writes = r.IntN(2) == 0, writes || childWrites
		} else {
			s, id := among[r.IntN(len(among))], ids[r.IntN(len(ids))]
			p.object, p.step = s.kind.Name()+" "+id, s.pick(r, id)
			writes = writes || !p.step.reads
		}
		plans = append(plans, p)
	}
	return plans, writes
}

func (w *World) follow(tx *actors.Tx, plans []plan) (facts []fact, err error) {
	for _, p := range plans {
		for range p.pause {
			runtime.Gosched()
		}
		if p.child == nil {
			if facts, err = p.step.do(tx, p.object, facts); err != nil {
				return nil, err
			}
			continue
		}
		var child []fact
		err = tx.Nested(func(tx *actors.Tx) (err error) {
			if child, err = w.follow(tx, p.child); err == nil && p.fail {
				return errRollback
			}
			return err
		})
		switch {
		case err == nil:
			facts = append(facts, child...)
		case errors.Is(err, errRollback) && !errors.Is(err, actors.ErrTxDone):
			facts = append(facts, fact{child: child})
			w.update(func() { w.counts.FailedChildren++ })
		default:
			return nil, err
		}
	}
	return facts, nil
}

// Transact runs one random transaction, at times after a view. Some are rolled back or
// cancelled on purpose, which is no error. focus picks a few types, so that the clients
// that share a focus meet each other.
func (w *World) Transact(ctx context.Context, rt *actors.Runtime, r *rand.Rand, focus int) error {
	if r.IntN(8) == 0 {
		if err := w.view(ctx, rt, r, focus); err != nil {
			return err
		}
	}
	return w.transact(ctx, rt, r, focus)
}

func (w *World) focused(focus int) []subject {
	among := make([]subject, 2)
	for i := range among {
		among[i] = w.subjects[(focus+i*(1+focus/len(w.subjects)))%len(w.subjects)]
	}
	return among
}

func (w *World) transact(ctx context.Context, rt *actors.Runtime, r *rand.Rand, focus int) error {
	plans, writes := w.plan(r, w.focused(focus), 0)
	rollBack, cancelAfter := r.IntN(7) == 0, -1
	if r.IntN(10) == 0 {
		cancelAfter = r.IntN(12)
	}

	ctx, cancel := context.WithCancelCause(ctx)
	cancelled := make(chan struct{})
	go func() {
		defer close(cancelled)
		for range cancelAfter {
			runtime.Gosched()
		}
		if cancelAfter >= 0 {
			cancel(errCancel)
		}
	}()
	defer func() { <-cancelled; cancel(nil) }()

	var last *attempt
	hooks := 0
	err := rt.Run(ctx, func(tx *actors.Tx) (err error) {
		if last != nil {
			w.update(func() { w.counts.Deadlocks++ })
		}
		last = w.newAttempt()
		tx.OnCommit(func() { hooks++ })
		if last.facts, err = w.follow(tx, plans); err != nil {
			return err
		}
		if last.receipt = writes; writes {
			if _, err := w.receipts.Ref("all").Insert(tx, last.number); err != nil {
				return err
			}
		}
		if rollBack {
			return errRollback
		}
		_, err = w.tick.Do(tx, w.clock.Ref("clock"), last.number)
		return err
	})
	if (hooks == 1) != (err == nil) || hooks > 1 {
		panic("a hook must run once if the transaction commits, and otherwise never")
	}
	return w.note(last, err)
}

var errCancel = errors.New("cancelled on purpose")

func (w *World) note(last *attempt, err error) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	switch {
	case err == nil:
		last.outcome = committed
		w.counts.Committed++
		if last.receipt {
			w.returned = append(w.returned, last.number)
		}
	case errors.Is(err, actors.ErrOutcomeUnknown):
		last.outcome = unknown
		w.counts.Unknown++
		return err
	case errors.Is(err, errCancel):
		w.counts.Cancelled++
	case errors.Is(err, errRollback):
		w.counts.RolledBack++
	default:
		w.counts.Failed++
		return err
	}
	return nil
}

// RunClients runs clients at once, each for n transactions or until its first error.
// It returns those errors.
func (w *World) RunClients(ctx context.Context, rt *actors.Runtime, seed uint64, clients, n int) error {
	done := make(chan error)
	for c := range clients {
		go func() {
			r := rand.New(rand.NewPCG(seed, uint64(c)))
			var err error
			for i := 0; i < n && err == nil; i++ {
				err = w.Transact(ctx, rt, r, int(seed%1000)+i/8)
			}
			done <- err
		}()
	}
	var errs []error
	for range clients {
		errs = append(errs, <-done)
	}
	return errors.Join(errs...)
}
