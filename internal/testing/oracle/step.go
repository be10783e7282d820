package oracle

import (
	"errors"
	"fmt"
	"math/rand/v2"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/internal/codec"
	"github.com/commute/commute/protocol"
)

// ids are the objects of each kind.
var ids = []string{"a", "b"}

// subject is one type under test.
type subject struct {
	kind interface {
		protocol.AnyKind
		Name() string
	}
	// pick makes a random step, and read one that shows the whole state.
	pick func(r *rand.Rand, id string) step
	read func(id string) step
}

// step is one public operation, for real and on the model. Results are compared
// as text.
type step struct {
	text  string
	reads bool
	real  func(*actors.Tx) (any, error)
	model func(state any, got string) (next any, want string)
}

func (s step) do(tx *actors.Tx, object string, facts []fact) ([]fact, error) {
	got, err := s.real(tx)
	return append(facts, fact{object: object, step: s, got: fmt.Sprint(got)}), err
}

// choosing is a step whose model accepts any legal result. It must not change s.
func choosing[S any](text string, real func(*actors.Tx) (any, error), model func(s S, got string) (S, any)) step {
	return step{text: text, real: real, model: func(state any, got string) (any, string) {
		next, want := model(codec.As[S](state), got)
		return next, fmt.Sprint(want)
	}}
}

// writing is a step with one right result. Its model must not change s.
func writing[S any](text string, real func(*actors.Tx) (any, error), model func(s S) (S, any)) step {
	return choosing(text, real, func(s S, _ string) (S, any) { return model(s) })
}

func reading[S any](text string, real func(*actors.Tx) (any, error), model func(s S) any) step {
	s := writing(text, real, func(s S) (S, any) { return s, model(s) })
	s.reads = true
	return s
}

// draining shows a whole state by emptying it, so it must be rolled back.
func draining[S any](text string, real func(*actors.Tx) (any, error), model func(s S) any) step {
	s := reading(text, real, model)
	s.reads = false
	return s
}

// refused turns the given errors into results. No error is the result nil.
func refused(err error, refusals ...error) (any, error) {
	for _, refusal := range refusals {
		if errors.Is(err, refusal) {
			return refusal, nil
		}
	}
	return nil, err
}

// maybe turns a missing item into the result nil.
func maybe[T any](item T, ok bool, err error) (any, error) {
	if !ok {
		return nil, err
	}
	return item, err
}

func oneOf[T any](r *rand.Rand, choices ...T) T { return choices[r.IntN(len(choices))] }
