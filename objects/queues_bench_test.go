package objects

import (
	"fmt"
	"testing"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/internal/monitor"
	"github.com/commute/commute/protocol"
)

// BenchmarkChoice times one more request, and its reject, beside the open
// transactions that have each made the same request.
func BenchmarkChoice(b *testing.B) {
	for _, open := range []int{10, 10_000} {
		b.Run(fmt.Sprint("take/open=", open), func(b *testing.B) {
			ops, state := defineWorkQueue(itemTypeOf[int]()), new(bag)
			for n := range 20_000 {
				item, _ := pack(protocol.Ref[none]{}, n) // every int is storable
				state.add(item)
			}
			benchmarkChoice(b, ops.t, state, adt.Call{Op: adt.DefinitionOf[adt.Op](ops.take), In: false}, open)
		})
		b.Run(fmt.Sprint("any seat/open=", open), func(b *testing.B) {
			ops := defineFlight()
			benchmarkChoice(b, ops.t, &flightState{seats: 20_000}, adt.Call{Op: adt.DefinitionOf[adt.Op](ops.anySeat), In: "a"}, open)
		})
	}
}

func benchmarkChoice[S any](b *testing.B, t *protocol.Type[S], state *S, request adt.Call, open int) {
	if err := t.Check(); err != nil {
		b.Fatal(err)
	}
	m := monitor.New(adt.DefinitionOf[adt.Type](t), state)
	var effects []monitor.Effect
	run := func() *monitor.Holder {
		h := m.Join(nil)
		h.InControl(adt.Request{Call: request})
		if effects = m.Effects(); effects[0].Action != monitor.Execute {
			b.Fatalf("%v is not admitted", request)
		}
		h.OutControl(effects[0].Call.Apply(state))
		effects = m.Effects()
		return h
	}
	for range open {
		run()
	}
	for b.Loop() {
		h := run()
		h.Undo(0)[0].Apply(state)
		h.Release()
	}
}
