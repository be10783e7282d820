package protocol

import (
	"bytes"
	"errors"
	"fmt"
	"iter"
	"reflect"
	"sync"

	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/internal/codec"
)

// Type is an abstract data type whose state is an S. An object starts as the
// zero S.
//
// The definition is closed by the first call of [Type.Kind] or [Type.Check],
// and adding to it after that panics.
type Type[S any] struct {
	typeHandle
	def      adt.Type
	keyType  reflect.Type
	proxies  []codec.Proxy
	mistakes []error
	closing  sync.Once
	closed   bool
}

type typeHandle = adt.Handle[adt.Type]

// NewType starts the definition of a type.
func NewType[S any](name string) *Type[S] {
	t := &Type[S]{def: adt.Type{Name: name, State: reflect.TypeFor[S](), New: func() any { return new(S) }}}
	t.typeHandle = adt.NewHandle(&t.def)
	return t
}

// Concurrent says that the state guards its own memory, so that operations
// which commute may execute at the same moment. Otherwise they take turns.
func (t *Type[S]) Concurrent() {
	t.mustBeOpen()
	t.def.Concurrent = true
}

// Loaded gives the type a last step of loading, which sees the state as the journal
// has it, before any transaction does. An error fails the load as
// journal.ErrIncompatible, and nothing stored is changed.
func (t *Type[S]) Loaded(finish func(*S) error) {
	t.mustBeOpen()
	t.def.Loaded = func(state any) error { return finish(state.(*S)) }
}

// Store says how a state is saved, as a sequence of parts. Without it the S
// itself is encoded, which needs exported fields and holds the object up for as
// long as that takes.
//
// parts is called while no operation executes, and should be quick. Its
// sequence is read later, while operations go on, so it must rest on a snapshot.
// An initial state should give no parts: it then takes no room. add puts one
// part back, starting from the zero S, in the same order.
func Store[S, P any](t *Type[S], parts func(*S) iter.Seq[P], add func(*S, P)) {
	t.mustBeOpen()
	c := codecOf[P](t)
	if c.Err != nil {
		t.mistake("its parts: %w", c.Err)
	}
	t.def.Part = c
	t.def.Parts = func(state any) (all []any) {
		for part := range parts(state.(*S)) {
			all = append(all, part)
		}
		return all
	}
	t.def.Save = func(state any) iter.Seq2[[]byte, error] {
		snapshot := parts(state.(*S))
		return func(yield func([]byte, error) bool) {
			var part P
			more := true
			for part = range snapshot {
				if err := c.LendAt(&part, func(data []byte) { more = yield(data, nil) }); err != nil {
					more = yield(nil, err)
				}
				if !more {
					return
				}
			}
		}
	}
	t.def.Restore = func(state any, data []byte, memo codec.Memo) error {
		part, err := c.Recover(data, memo)
		if err == nil {
			add(state.(*S), codec.As[P](part))
		}
		return err
	}
}

// storeWhole saves the state as a single part.
func (t *Type[S]) storeWhole() {
	c := codecOf[S](t)
	if c.Err != nil {
		t.mistake("its state needs protocol.Store, because %w", c.Err)
		return
	}
	t.def.Part, t.def.Parts = c, func(state any) []any { return []any{*state.(*S)} }
	var zero S
	initial, _ := c.Encode(zero)
	t.def.Save = func(state any) iter.Seq2[[]byte, error] {
		data, err := c.Encode(*state.(*S))
		return func(yield func([]byte, error) bool) {
			if err != nil || !bytes.Equal(data, initial) {
				yield(data, err)
			}
		}
	}
	t.def.Restore = func(state any, data []byte, memo codec.Memo) error {
		v, err := c.Recover(data, memo)
		*state.(*S) = codec.As[S](v)
		return err
	}
}

// Check closes the definition, and returns what is wrong with it. Opening a
// runtime with a kind of the type gives the same error.
func (t *Type[S]) Check() error {
	t.closing.Do(func() {
		if t.def.Name == "" {
			t.mistake("its name is empty")
		}
		if t.def.Save == nil {
			t.storeWhole()
		}
		for _, op := range t.def.Ops {
			t.checkOp(op)
			for _, other := range t.def.Ops {
				if r := other.Rules[op.Index]; other.Apply != nil && !other.InverseOnly && (!r.Always || r.Deduce != nil) {
					op.MayConflict = append(op.MayConflict, other)
				}
			}
		}
		t.def.AddUpdateLocks()
		t.def.Err = errors.Join(t.mistakes...)
		t.closed = true
	})
	return t.def.Err
}

func (t *Type[S]) checkOp(op *adt.Op) {
	roles := 0
	for _, has := range []bool{op.Inverse != nil, op.ReadOnly, op.InverseOnly, op.Choose != nil} {
		if has {
			roles++
		}
	}
	switch {
	case op.Name == "":
		t.mistake("an operation has an empty name")
	case t.def.Op(op.Name) != op:
		t.mistake("two operations are named %q", op.Name)
	case op.In.Err != nil:
		t.mistake("the argument of %q: %w", op.Name, op.In.Err)
	case op.Out.Err != nil:
		t.mistake("the result of %q: %w", op.Name, op.Out.Err)
	case roles == 0:
		t.mistake("operation %q declares neither an inverse nor that it only reads", op.Name)
	case roles > 1:
		t.mistake("operation %q must be just one of: undone by an Inverse, ReadOnly, InverseOnly, a request", op.Name)
	case op.Deferred && op.Out.Type != reflect.TypeFor[None]():
		t.mistake("operation %q has a result, so it cannot be deferred", op.Name)
	case op.CoverOut != nil && op.Cover == nil:
		t.mistake("operation %q has a CoverOut, but no Cover", op.Name)
	case op.Merge != nil && !op.ReadOnly:
		t.mistake("operation %q is not ReadOnly, so it cannot be merged", op.Name)
	}
}

func (t *Type[S]) mistake(format string, args ...any) {
	t.mistakes = append(t.mistakes, fmt.Errorf("type %q: %w", t.def.Name, fmt.Errorf(format, args...)))
}

func (t *Type[S]) mustBeOpen() {
	if t.closed {
		panic(fmt.Sprintf("protocol: type %q was changed after its Kind or Check", t.def.Name))
	}
}
