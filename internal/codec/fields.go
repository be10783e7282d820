package codec

import (
	"bytes"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strconv"
)

// fields reads a struct.
func (d *decoder) fields(l *layout, v reflect.Value) error {
	listed := d.major() == majorArray
	n, ends := d.open()
	defer d.close(ends)
	if listed {
		return d.listedFields(l, v, n)
	}
	// Most often the keys are the type's own, in its order.
	start, read := d.at, 0
	for ; !d.format1 && read < min(n/2, len(l.stored)) && bytes.HasPrefix(d.data[d.at:], l.stored[read].key); read++ {
		d.at += len(l.stored[read].key)
		if err := d.field(l.stored[read], v); err != nil {
			return err
		}
	}
	if 2*read == n && read == len(l.stored) {
		return nil
	}
	d.at = start
	return d.editedFields(l, v, n/2, read)
}

func (d *decoder) field(f *field, v reflect.Value) (err error) {
	switch {
	case f.codec != nil:
		err = d.value(f.codec, f.in(v))
	case d.major() == majorMap:
		err = d.fields(of(f.in(v).Type()).fieldLayout(), f.in(v))
	default:
		err = fmt.Errorf("%s is stored, and cannot be read as an embedded struct", d.describe())
	}
	if err != nil {
		return within(err, ".%s", f.path)
	}
	return nil
}

// fieldLayout serves a struct that is embedded and not exported, whose own
// marshalers cannot be reached.
func (c *Codec) fieldLayout() *layout {
	if c.layout == nil {
		return new(layout)
	}
	return c.layout
}

func (d *decoder) listedFields(l *layout, v reflect.Value, n int) error {
	listed := l.stored
	if !l.compact {
		listed = slices.DeleteFunc(slices.Clone(listed), func(f *field) bool { return f.format1 == "" })
	}
	if n != len(listed) {
		return fmt.Errorf("%d fields are stored by position, and %v has %d", n, v.Type(), len(listed))
	}
	for _, f := range listed {
		if f.borrowed && d.accept(cborNull) {
			continue
		}
		if err := d.field(f, v); err != nil {
			return err
		}
	}
	return nil
}

// editedFields matches n stored fields to the type's. So many of the first have been read already.
func (d *decoder) editedFields(l *layout, v reflect.Value, n, read int) error {
	keys, starts := make([]string, n), make([]int, n)
	for i := range keys {
		switch d.major() {
		case majorText:
			keys[i] = string(d.content())
		case majorUint:
			keys[i] = "#" + strconv.FormatUint(d.head(), 10)
		case majorNegative:
			keys[i] = "#" + strconv.FormatInt(^int64(d.head()), 10)
		default:
			return errors.New("a map is stored, and cannot be read as " + v.Type().String())
		}
		starts[i] = d.at
		d.item()
	}
	end := d.at
	found, err := l.match(keys, d.format1)
	if err != nil {
		return err
	}
	// Each nullable has its own name for the value, which must not pass for a dropped field.
	if i := slices.IndexFunc(found, isValid); l.nullable && n == 2 && i >= 0 && found[1-i] == nil && d.data[starts[i]] == cborTrue {
		found[1-i] = l.stored[1-slices.IndexFunc(l.stored, isValid)]
	}
	for i := read; i < n; i++ {
		f := found[i]
		if d.at = starts[i]; f == nil {
			d.item()
			d.dropped = append(d.dropped, droppedField{parseKey(keys[i]).path, starts[i], d.at})
			continue
		}
		if f != l.exactly(keys[i], d.format1) {
			d.changes++
		}
		if err := d.field(f, v); err != nil {
			return err
		}
	}
	for _, f := range l.stored {
		if !slices.Contains(found, f) && !f.borrowed && (!d.format1 || !f.omissible) {
			d.changes++
		}
	}
	d.at = end
	return nil
}
