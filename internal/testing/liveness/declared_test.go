package liveness_test

import (
	"math"
	"testing"

	"github.com/commute/commute/internal/monitor"
	"github.com/commute/commute/internal/testing/liveness"
	"github.com/commute/commute/protocol"
)

// This file has users' types, which declare less than the built-in ones.

// with makes an op of a private operation or a request.
func with[S, In, Out any](kind protocol.Kind[S], do func(protocol.Tx, protocol.Ref[S], In) (Out, error), in In) op {
	return func(tx protocol.Tx, id string) { ignore(do(tx, kind.Ref(id), in)) }
}

// adding defines an operation that adds to one element of the state.
func adding(t *protocol.Type[[3]int], name string, at func(n int) (index, by int)) *protocol.Op[[3]int, int, protocol.None] {
	add := protocol.Define(t, name, func(s *[3]int, n int) protocol.None {
		i, by := at(n)
		s[i] += by
		return protocol.None{}
	})
	return add.Inverse(func(n int, _ protocol.None) protocol.Call { return add.With(-n) })
}

// A NaN is not equal to itself, but asking again with one is no change of choice.
func TestAnArgumentWithANaNInventsNoDeadlock(t *testing.T) {
	def := protocol.NewType[float64]("register")
	set := protocol.Define(def, "set", func(s *float64, x float64) (old float64) { old, *s = *s, x; return old })
	set.Inverse(func(_, old float64) protocol.Call { return set.With(old) })
	read := protocol.Define(def, "read", func(s *float64, _ protocol.None) float64 { return *s }).ReadOnly()
	protocol.Commute(read, read)
	kind := def.Kind("register")
	write := with(kind, set.Do, math.NaN())
	s := subject{"register", write, []op{write, with(kind, read.Do, protocol.None{})}}
	play(t, s.name, func(w *liveness.World) { runRandom(w, s, 764) })
}

func TestABarrierLetsByAWriteThatItsChoiceCannotSee(t *testing.T) {
	def := protocol.NewType[[3]int]("stock")
	tracked := adding(def, "tracked", func(n int) (int, int) { return 0, n })
	untracked := adding(def, "untracked", func(n int) (int, int) { return 1, n })
	protocol.Commute(tracked, tracked)
	protocol.Commute(tracked, untracked)
	data := protocol.Keep(def, func(*[3]int) (open int) { return 0 }, func(open, own *int) { *open -= *own })
	protocol.Track(data, tracked, func(open, own *int, _ int) { *open++; *own++ })
	alone := protocol.Choose(data, "alone", func(open, own *int, n int) protocol.Choice[protocol.None] {
		if *open > *own {
			return protocol.Wait[protocol.None]()
		}
		return protocol.Grant(tracked, n)
	})
	kind := def.Kind("stock")
	play(t, "barrier", func(w *liveness.World) {
		first := begin(w, with(kind, tracked.Do, 1), "a")
		begin(w, with(kind, alone.Do, 1), "a")
		begin(w, with(kind, tracked.Do, 1), "a")
		first.Commit()
		for range monitor.MaxPasses {
			begin(w, with(kind, tracked.Do, 1), "a").Commit()
		}
		if !begin(w, with(kind, tracked.Do, 1), "a").Waiting() || begin(w, with(kind, untracked.Do, 1), "a").Waiting() {
			t.Error("only the tracked write should wait")
		}
	})
}

// The first consumer's Grant has no Until, so its choice of item 1 can go out of date.
func TestAConsumerDoesNotFollowAStaleChoice(t *testing.T) {
	def := protocol.NewType[[3]int]("slots")
	slot := func(n int) int { return max(n, -n) }
	fill := adding(def, "fill", func(n int) (int, int) { return slot(n), n })
	empty := adding(def, "empty", func(n int) (int, int) { return slot(n), -n })
	look := protocol.Define(def, "look", func(s *[3]int, n int) int { return s[n] }).ReadOnly()
	protocol.Key(fill, slot)
	protocol.Key(empty, slot)
	protocol.Key(look, slot)
	data := protocol.Keep(def, func(*[3]int) (full []int) { return nil }, func(full, filled *[]int) { *full = append(*full, *filled...) })
	protocol.Track(data, fill, func(_, filled *[]int, n int) { *filled = append(*filled, n) })
	protocol.Track(data, empty, func(full, _ *[]int, _ int) { *full = (*full)[1:] })
	ready := data.Gauge(func(full *[]int) uint64 { return uint64(len(*full)) })
	next := protocol.Choose(data, "next", func(full, _ *[]int, _ int) protocol.Choice[protocol.None] {
		if len(*full) > 0 {
			return protocol.Grant(empty, (*full)[0])
		}
		return protocol.Await[protocol.None]().Until(ready, 1)
	})
	kind := def.Kind("slots")
	for _, early := range []bool{true, false} {
		w := new(liveness.World)
		defer w.Close()
		consume := func() *liveness.Tx { return begin(w, with(kind, next.Do, 0), "a") }
		producer := begin(w, with(kind, fill.Do, 1), "a")
		holder := begin(w, with(kind, look.Do, 1), "a")
		first, second := consume(), (*liveness.Tx)(nil)
		if early {
			second = consume()
		}
		producer.Commit()
		holder.Do(with(kind, empty.Do, 1).on("a"))
		if !early {
			second = consume()
		}
		begin(w, with(kind, fill.Do, 2), "a").Commit()
		if w.Fault != nil || first.Waiting() && second.Waiting() {
			t.Errorf("early %v: neither consumer has item 2, or there was a fault: %v", early, w.Fault)
		}
	}
}
