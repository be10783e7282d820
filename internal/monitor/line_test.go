package monitor

import (
	"slices"
	"testing"

	"github.com/commute/commute/internal/adt"
)

// slot is a monitor with one place. Its request reads that until a writer has ended, and then awaits.
type slot struct {
	*Monitor
	write, request *adt.Op
	last           map[string]Action
}

func newSlot() *slot {
	ended, everywhere := false, func(any) []adt.Span { return []adt.Span{{}} }
	write := &adt.Op{Name: "write", Cover: everywhere, Track: func(_, _, _ any) {}}
	read := &adt.Op{Name: "read", Cover: everywhere, ReadOnly: true}
	request := &adt.Op{Name: "request", Choose: func(_, _, _ any) adt.Choice {
		if ended {
			return adt.Choice{Await: true}
		}
		return adt.Choice{Call: adt.Call{Op: read}, Written: everywhere(nil)}
	}}
	def := &adt.Type{Ops: []*adt.Op{write, read, request}, Transient: &adt.Transient{
		Start: func(any) any { return nil }, NewClaim: func() any { return 0 }, End: func(_, _ any) { ended = true },
	}}
	for i, op := range def.Ops {
		op.Type, op.Index, op.Rules = def, i, make([]adt.Rule, len(def.Ops))
	}
	write.MayConflict, read.MayConflict = []*adt.Op{write, read}, []*adt.Op{write}
	return &slot{New(def, nil), write, request, map[string]Action{}}
}

func (s *slot) ask(name string, op *adt.Op) *Holder {
	h := s.Join(name)
	h.InControl(adt.Request{Call: adt.Call{Op: op}})
	for _, e := range s.Effects() {
		s.last[e.Owner.(string)] = e.Action
	}
	return h
}

func TestALineLeavesTheQueueWhenItsFirstComesToAwait(t *testing.T) {
	s := newSlot()
	writer := s.ask("writer", s.write)
	writer.OutControl(nil)
	s.ask("first", s.request)
	s.ask("second", s.request)
	writer.Release()
	if s.ask("next writer", s.write); s.last["second"] != Await || s.last["next writer"] != Execute {
		t.Errorf("the last actions are %v", s.last)
	}
}

// Loops that were admitted together share a ticket for their later batches.
func TestOfWaitersWithOneTicketOnlyTheFirmOneHasAHardEdge(t *testing.T) {
	s := newSlot()
	s.ask("writer", s.write).OutControl(nil)
	read := s.def.Op("read")
	s.ask("a loop", read)
	s.tickets--
	s.ask("another", read)
	late := s.ask("late", s.write)
	var firm *Holder
	for _, oldest := range late.precedences(late.wait.ticket) {
		firm = oldest.holder
	}
	firm.wait.passes = MaxPasses

	var got []any
	for _, edge := range Graph(s.Monitor, []*Holder{late}, false, func(owner any) (any, bool) { return owner, true })[0].Edges {
		for _, member := range edge.To.Members[:edge.Count] {
			got = append(got, member.Tx)
		}
	}
	if want := []any{"writer", firm.owner}; !slices.Equal(got, want) {
		t.Errorf("it waits for %v, want %v", got, want)
	}
}
