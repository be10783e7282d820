package codec

import (
	"cmp"
	"errors"
	"fmt"
	"reflect"
	"slices"
)

// unconverted is the error of a ConvertStored, and the bytes that it was about.
type unconverted struct {
	error
	from, to int
}

func (u unconverted) Unwrap() error { return u.error }

// converting reads a value whose type has ConvertStored. The method is used if
// the type cannot read what is stored, or if the former type fits it better.
func (d *decoder) converting(c *Codec, v reflect.Value) error {
	now := decoder{reader: d.reader, format1: d.format1, memo: d.memo, successors: d.successors}
	then, old := now, reflect.New(c.former.Type).Elem()
	err := now.direct(c, v)
	if err != nil || !now.exact() {
		then.successors = append(slices.Clip(d.successors), c)
		thenErr := then.value(c.former, old)
		refusal, refused := errors.AsType[unconverted](thenErr)
		if !refused {
			refusal.from, refusal.to = then.at, then.at
		}
		switch {
		case thenErr == nil && err == nil && d.signedNext() && min(now.foreign, then.foreign) > 0 && len(c.former.marshalers) > 0:
			err = fmt.Errorf("what a type of another name wrote is stored, and may be a %v or a %v: give one of them that name", c.Type, c.former.Type)
		case thenErr == nil && (err != nil || then.better(now.fit)):
			now = then
			now.changes++
			if err = c.convertInto(v, old); err != nil {
				err = unconverted{err, d.at, now.at}
			}
		// A field that only the former type knows must not pass for a dropped one.
		case thenErr != nil && (err == nil && now.dropsBetween(refusal.from, refusal.to) || err != nil && refused):
			now.at, err = then.at, thenErr
		}
	}
	d.at, d.dropped = now.at, append(d.dropped, now.dropped...)
	d.add(now.fit)
	return err
}

func (c *Codec) convertInto(v, old reflect.Value) error {
	v.SetZero()
	return guard(c.Type, convertMethod, func() error {
		return As[error](c.convert.Call([]reflect.Value{v.Addr(), old})[0].Interface())
	})
}

func (f fit) dropsBetween(from, to int) bool {
	return slices.ContainsFunc(f.dropped, func(x droppedField) bool { return x.from <= to && from <= x.to })
}

// better reports whether f drops nothing that g keeps, and drops, guesses or lacks less.
func (f fit) better(g fit) bool {
	return f.dropsOnlyWithin(g) && (!g.dropsOnlyWithin(f) || cmp.Or(f.foreign-g.foreign, f.changes-g.changes) < 0)
}

func (f fit) dropsOnlyWithin(g fit) bool {
	return !slices.ContainsFunc(f.dropped, func(x droppedField) bool {
		return !slices.ContainsFunc(g.dropped, func(y droppedField) bool { return y.from <= x.from && x.to <= y.to })
	})
}
