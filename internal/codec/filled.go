package codec

import (
	"fmt"
	"hash/crc32"
	"maps"
	"reflect"
	"slices"
)

// A type's own unmarshaler may go by tags, and then leaves a field zero whose tag has been edited.
// So a signature lists the exported fields that were not zero, and reading checks that none has become so.

// innerField is an exported field, at any depth of a type. It is known by its name and that of the field that holds it.
type innerField struct{ holder, name string }

func (f innerField) sum() uint32 { return crc32.ChecksumIEEE([]byte(f.holder + "." + f.name)) }

// innerFields has them by their checksums. It is empty for most types that have marshalers.
func innerFields(t reflect.Type) map[uint32]innerField {
	type place struct {
		holder string
		t      reflect.Type
	}
	all, met := map[uint32]innerField{}, map[place]bool{}
	var walk func(string, reflect.Type)
	walk = func(holder string, t reflect.Type) {
		if met[place{holder, t}] {
			return
		}
		switch met[place{holder, t}] = true; t.Kind() {
		case reflect.Pointer, reflect.Slice, reflect.Array, reflect.Map:
			walk(holder, t.Elem())
		case reflect.Struct:
			eachField(reflect.Zero(t), func(name string, f reflect.Value) bool {
				all[innerField{holder, name}.sum()] = innerField{holder, name}
				walk(name, f.Type())
				return true
			})
		}
	}
	walk("", t)
	return all
}

// filled returns the sorted checksums of the inner fields that are neither zero nor empty, anywhere in v.
func (c *Codec) filled(v reflect.Value) []uint32 {
	if len(c.inner) == 0 {
		return nil
	}
	type place struct {
		holder string
		reference
	}
	sums, met := map[uint32]bool{}, map[place]bool{}
	var walk func(string, reflect.Value)
	walk = func(holder string, v reflect.Value) {
		kind := v.Kind()
		if kind == reflect.Pointer || kind == reflect.Map || kind == reflect.Slice {
			at := place{holder, referenceTo(v)}
			if v.IsNil() || met[at] {
				return
			}
			met[at] = true
		}
		switch {
		case kind == reflect.Pointer:
			walk(holder, v.Elem())
		case kind == reflect.Struct:
			eachField(v, func(name string, f reflect.Value) bool {
				if !f.IsZero() && (f.Kind() != reflect.Slice && f.Kind() != reflect.Map || f.Len() > 0) {
					sums[innerField{holder, name}.sum()] = true
					walk(name, f)
				}
				return true
			})
		case (kind == reflect.Map || kind == reflect.Slice || kind == reflect.Array) && v.Type().Elem().Kind() > reflect.Complex128: // not of numbers
			for _, e := range v.Seq2() {
				walk(holder, e)
			}
		}
	}
	walk("", v)
	return slices.Sorted(maps.Keys(sums))
}

// checkFilled fails if a field that v's type still has was filled, and in v is not. One that
// the type lacks counts as a change, since a former type may have it.
func (d *decoder) checkFilled(c *Codec, v reflect.Value, stored []uint32) (err error) {
	if len(stored) == 0 {
		return nil
	}
	now := c.filled(v)
	for _, sum := range stored {
		switch f, has := c.inner[sum]; {
		case !has:
			d.changes++
		case err == nil && !slices.Contains(now, sum):
			err = within(fmt.Errorf("it has a value, and the unmarshaler of %v no longer reads it, as after a change of tag", c.Type), ".%s", f.name)
			if f.holder != "" {
				err = within(err, ".%s", f.holder)
			}
		}
	}
	return err
}
