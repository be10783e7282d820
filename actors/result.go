package actors

import (
	"context"
	"errors"
)

// Result is [Runtime.Run] for a function that has a result. It returns that of the
// attempt which committed, or else the zero T and the error.
func Result[T any](ctx context.Context, rt *Runtime, fn func(*Tx) (T, error)) (result T, err error) {
	if rt == nil || fn == nil {
		return result, errors.New("commute: Result needs a runtime and a function, and one is nil")
	}
	var last T
	err = rt.Run(ctx, func(tx *Tx) (err error) {
		last, err = fn(tx)
		return err
	})
	if err != nil {
		return result, err
	}
	return last, nil
}
