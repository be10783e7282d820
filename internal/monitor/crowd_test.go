package monitor_test

import (
	"slices"
	"testing"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/internal/monitor"
	"github.com/commute/commute/internal/testing/adttest"
	"github.com/commute/commute/objects"
	"github.com/commute/commute/protocol"
)

// crowd is transactions at one monitor. It counts how often the monitor consults the type.
type crowd struct {
	m        *monitor.Monitor
	state    any
	holders  []*monitor.Holder
	answered []int // those that have had an answer, and have not been taken by next
	asked    int
}

func newCrowd(t *testing.T, kind adt.AnyKind, size int) *crowd {
	k, err := adt.KindOf(kind)
	if err != nil {
		t.Fatal(err)
	}
	c := &crowd{state: k.Type.New()}
	for _, op := range k.Type.Ops {
		if choose := op.Choose; choose != nil {
			op.Choose = func(data, claim, in any) adt.Choice { c.asked++; return choose(data, claim, in) }
		}
		for i, rule := range op.Rules {
			if rule.Deduce != nil {
				op.Rules[i].Deduce = func(in1, out1, in2 any) (any, bool) { c.asked++; return rule.Deduce(in1, out1, in2) }
			}
		}
	}
	c.m = monitor.New(k.Type, c.state)
	for i := range size {
		c.holders = append(c.holders, c.m.Join(i))
	}
	return c
}

func (c *crowd) ask(i, number int, call adt.Call, intents ...adt.Call) {
	c.holders[i].InControl(adt.Request{Call: call, Mode: adt.Mode{Intents: intents}, Number: number, Issued: number})
	c.settle()
}

func (c *crowd) settle() {
	for effects := slices.Clone(c.m.Effects()); len(effects) > 0; effects = slices.Clone(c.m.Effects()) {
		for _, e := range effects {
			if i := e.Owner.(int); e.Action == monitor.Execute {
				c.holders[i].OutControl(e.Call.Apply(c.state))
			} else if e.Action == monitor.Answer {
				c.answered = append(c.answered, i)
			}
		}
	}
}

// next returns the one transaction that has just been served.
func (c *crowd) next(t *testing.T) int {
	t.Helper()
	if c.settle(); len(c.answered) != 1 {
		t.Fatalf("%v were served, and not one", c.answered)
	}
	defer func() { c.answered = nil }()
	return c.answered[0]
}

func TestServingACrowdAsksNoMoreForEachWaiter(t *testing.T) {
	for name, serve := range map[string]func(*testing.T, int) *crowd{
		"all have read a size, and try one new key": sizeThenPut,
		"all peek at one item, and mean to take it": peekThenTake,
	} {
		t.Run(name, func(t *testing.T) {
			const few, many = 32, 512
			if a, b := serve(t, few).asked/few, serve(t, many).asked/many; a == 0 || b > 2*a {
				t.Errorf("the type is consulted %d times for each of %d waiters, and %d times for each of %d", a, few, b, many)
			}
		})
	}
}

// sizeThenPut plays the steps of Put. The first waiter waits for all the rest, so they all pass the queue.
func sizeThenPut(t *testing.T, size int) *crowd {
	kind := objects.Maps[int, int]("map")
	c := newCrowd(t, kind, size)
	step := func(name string, i int) adt.Call {
		put := adttest.Capture(func(tx protocol.Tx) { _ = kind.Ref("m").Put(tx, 0, i) })
		return adt.Call{Op: put.Op.Type.Op(name), In: put.In}
	}
	for i := range size {
		c.ask(i, 1, adttest.Capture(func(tx protocol.Tx) { _, _ = kind.Ref("m").Len(tx) }))
	}
	c.answered = nil
	c.ask(0, 2, step("replace", 0), step("insert", 0))
	for i := 1; i < size; i++ {
		c.ask(i, 2, step("replace", i))
	}
	for range size - 1 {
		i := c.next(t)
		c.holders[i].LetGo(2, adt.Everything)
		c.ask(i, 3, step("replace", i), step("insert", i))
	}
	return c
}

// peekThenTake plays retries, each with intents of its own.
func peekThenTake(t *testing.T, size int) *crowd {
	kind := objects.WorkQueues[int]("jobs")
	c, q := newCrowd(t, kind, size+1), kind.Ref("q")
	peek := adttest.Capture(func(tx protocol.Tx) { _, _, _ = q.Peek(tx) })
	take := adt.Call{Op: peek.Op.Type.Op("take"), In: false}
	add := func(i int) adt.Call { return adttest.Capture(func(tx protocol.Tx) { _ = q.Add(tx, i) }) }
	c.ask(size, 1, add(size))
	for i := range size {
		c.ask(i, 1, peek, take, add(i))
	}
	c.holders[c.next(t)].Release()
	for range size {
		i := c.next(t)
		c.ask(i, 2, take)
		c.ask(i, 3, add(i))
		c.answered = nil
		c.holders[i].Release()
	}
	return c
}
