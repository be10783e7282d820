package main

import (
	"context"
	"errors"
	"strconv"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/protocol"
)

var errRejected = errors.New("rejected")

// library runs transactions on commute, with a type made from the baselines' tables.
type library struct {
	rt   *actors.Runtime
	refs []protocol.Ref[set]
	ops  [card + 1]*protocol.Op[set, call, int]
	// whole reads a set for the check, and is not counted.
	whole *protocol.Op[set, protocol.None, set]
}

func openCommute(sets int, m *meter) (system, error) {
	l := new(library)
	kind := l.define(m).Kind("set")
	for i := range sets {
		l.refs = append(l.refs, kind.Ref(strconv.Itoa(i)))
	}
	var err error
	l.rt, err = actors.Open(context.Background(), journal.Memory(), actors.WithKinds(kind))
	if err != nil {
		return nil, err
	}
	return l, nil
}

func (l *library) define(m *meter) *protocol.Type[set] {
	t := protocol.NewType[set]("metered set")
	l.whole = protocol.Define(t, "whole", func(s *set, _ protocol.None) set { return *s }).ReadOnly().Short()
	undo := protocol.Define(t, "undo", func(s *set, c call) protocol.None {
		m.undo(s, c)
		return protocol.None{}
	}).InverseOnly()
	if m.cost == 0 {
		undo.Short()
	}
	for v, name := range [...]string{insert: "insert", remove: "delete", member: "in", card: "card"} {
		o := protocol.Define(t, name, m.execute)
		l.ops[v] = o
		if m.cost == 0 {
			o.Short()
		}
		if verb(v) != card {
			protocol.Key(o, func(c call) int { return c.Item })
		}
		if (call{Verb: verb(v)}).reads() {
			o.ReadOnly()
			continue
		}
		o.Inverse(func(c call, result int) protocol.Call {
			if c.changed(result) {
				return undo.With(c)
			}
			return protocol.Null
		})
	}
	for i, a := range l.ops {
		for j, b := range l.ops {
			if i <= j {
				protocol.CommuteIn(a, b, setTables.in)
			}
			protocol.CommuteOut(a, b, setTables.out)
			protocol.Deduce(a, b, deduce)
		}
	}
	return t
}

func (l *library) run(t *transaction, decide func() bool) error {
	err := l.rt.Run(context.Background(), func(tx *actors.Tx) (err error) {
		for i, s := range t.steps {
			if t.steps[i].result, err = l.ops[s.call.Verb].Do(tx, l.refs[s.set], s.call); err != nil {
				return err
			}
		}
		if !decide() {
			return errRejected
		}
		return nil
	})
	if errors.Is(err, errRejected) {
		return nil
	}
	return err
}

func (l *library) states() ([]set, error) {
	states := make([]set, len(l.refs))
	return states, l.rt.Run(context.Background(), func(tx *actors.Tx) (err error) {
		for i, ref := range l.refs {
			if states[i], err = l.whole.Do(tx, ref, protocol.None{}); err != nil {
				return err
			}
		}
		return nil
	})
}

func (l *library) close() error { return l.rt.Close() }
