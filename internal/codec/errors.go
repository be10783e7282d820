package codec

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/commute/commute/journal"
)

// ErrUnstorable is wrapped by every refusal of a type or a value.
var ErrUnstorable = errors.New("cannot be stored")

// Error is a fault at one path inside a value.
type Error struct {
	steps []string // innermost first
	err   error
}

// Field gives the path, as in Lines[2].Price. It is empty for the whole value.
func (e *Error) Field() string {
	const longest = 12
	steps := slices.Clone(e.steps)
	if slices.Reverse(steps); len(steps) > longest {
		steps = append(steps[:longest], "…")
	}
	return strings.TrimPrefix(strings.Join(steps, ""), ".")
}

func (e *Error) Error() string { return fmt.Sprintf("field %s: %v", e.Field(), e.err) }

func (e *Error) Unwrap() error { return e.err }

// within adds the step that led to err.
func within(err error, format string, step any) error {
	e, ok := err.(*Error) //nolint:errorlint // a wrapped one is about another value
	if !ok {
		e = &Error{err: err}
	}
	e.steps = append(e.steps, fmt.Sprintf(format, step))
	return e
}

func (c *Codec) refuse(why error) error {
	return fmt.Errorf("a value of type %v %w: %w", c.Type, ErrUnstorable, why)
}

// misfit says that what is stored cannot be read as a type.
type misfit struct {
	t   reflect.Type
	why error
}

func (m misfit) Error() string { return fmt.Sprintf("the stored value is not a %v: %v", m.t, m.why) }

func (m misfit) Unwrap() []error { return []error{journal.ErrIncompatible, m.why} }

var errPanic = errors.New("panicked")

// guard calls a method of the user's type t, and turns its panic into an error.
func guard(t reflect.Type, what string, call func() error) (err error) {
	defer func() {
		if r := recover(); r != nil {
			err = fmt.Errorf("the %s of %v %w: %v", what, t, errPanic, r)
		}
	}()
	return call()
}
