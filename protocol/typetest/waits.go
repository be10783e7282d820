package typetest

import (
	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/internal/testing/liveness"
)

// manyTransactions is enough open transactions to make long queues.
const manyTransactions = 32

func (c *checker) checkWaits() error {
	draw := func(width int) func() trial {
		return func() trial {
			t := c.drawSchedule(width)
			for i := range t.steps {
				t.steps[i].other = c.random.IntN(4) == 0
			}
			return t
		}
	}
	if err := c.checkProperty(c.checks, draw(transactions+1), (*run).waits); err != nil {
		return err
	}
	return c.checkProperty(1+c.checks/30, draw(manyTransactions), (*run).waits)
}

// waits checks the rules of waiting, on two objects that start alike.
func (r *run) waits(steps []step) {
	r.say("together, on two such objects:")
	w := liveness.World{
		Start: func(*adt.Kind) any { return r.replay(r.history) },
		Say: func(format string, args ...any) {
			for i, arg := range args {
				if call, ok := arg.(adt.Call); ok {
					args[i] = text(call)
				}
			}
			r.say(format, args...)
		},
	}
	defer w.Close()
	kind, open := &adt.Kind{Name: r.def.Name, Type: r.def}, map[int]*liveness.Tx{}
	for i, s := range steps {
		if r.def.HasClock() {
			w.Tick(timeOfStep(i))
		}
		if s.verb <= start && (open[s.tx] == nil || open[s.tx].Ended()) {
			open[s.tx] = w.Begin()
		}
		switch tx := open[s.tx]; {
		case tx == nil:
		case s.verb <= start:
			id := "a"
			if tx.Slow = s.verb == start; s.other {
				id = "b"
			}
			tx.Do(func(tx adt.Tx) {
				session, _ := adt.SessionOf(tx)
				_, _ = session.Invoke(kind, id, s.call, adt.Mode{}) // it fails only for a victim
			})
		case s.verb == commit:
			tx.Commit()
		case s.verb == reject:
			tx.Reject()
		case s.verb == failChild:
			tx.Undo()
		}
	}
	if w.Drain(); w.Fault != nil {
		r.fail(string(w.Fault.Rule)+": %s", w.Fault.How)
	}
}
