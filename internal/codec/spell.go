package codec

import (
	"reflect"
	"strings"
	"time"

	"github.com/fxamacker/cbor/v2"
)

// The encoder loses two ordinary things: it writes a pointer to the zero time as
// nil, and omitempty drops what is empty but not nil. Values that may hold either
// are spelled out as maps and slices first, which the decoder reads as usual.

// blurred reports whether the encoder could lose part of a value of type t.
func blurred(t reflect.Type, seen map[reflect.Type]bool) bool {
	if seen[t] || marshals(t) {
		return false
	}
	seen[t] = true
	switch t.Kind() {
	case reflect.Pointer:
		return t.Elem() == timeType || blurred(t.Elem(), seen)
	case reflect.Slice, reflect.Array, reflect.Map:
		return blurred(t.Elem(), seen)
	case reflect.Struct:
		found := false
		for f := range t.Fields() {
			_, options := tagOf(f)
			if f.Name == "_" || strings.Contains(options, "keyasint") {
				return false // the struct asks for a layout of its own
			}
			found = found || omits(options) || blurred(f.Type, seen)
		}
		return found
	}
	return false
}

func tagOf(f reflect.StructField) (name, options string) {
	tag := f.Tag.Get("cbor")
	if tag == "" {
		tag = f.Tag.Get("json")
	}
	if tag == "-" {
		return "", "-"
	}
	name, options, _ = strings.Cut(tag, ",")
	return name, options
}

func omits(options string) bool {
	return strings.Contains(options, "omitempty") || strings.Contains(options, "omitzero")
}

// spell returns what to encode in place of v.
func spell(v reflect.Value) any {
	if !of(v.Type()).blurred || v.Kind() != reflect.Struct && v.IsZero() {
		return v.Interface()
	}
	switch v.Kind() {
	case reflect.Pointer:
		if t, ok := v.Interface().(*time.Time); ok && t.IsZero() {
			return cbor.Tag{Number: 0, Content: t.UTC().Format(time.RFC3339)}
		}
		return spell(v.Elem())
	case reflect.Map:
		entries := make(map[any]any, v.Len())
		for k, e := range v.Seq2() {
			entries[k.Interface()] = spell(e)
		}
		return entries
	case reflect.Struct:
		fields := make(map[string]any, v.NumField())
		spellFields(v, fields)
		return fields
	}
	items := make([]any, v.Len())
	for i := range items {
		items[i] = spell(v.Index(i))
	}
	return items
}

// spellFields adds the fields of v, which hide those of the structs that it embeds.
func spellFields(v reflect.Value, fields map[string]any) {
	var own []int
	for i := range v.NumField() {
		f, field := v.Type().Field(i), v.Field(i)
		name, options := tagOf(f)
		switch inner := reflect.Indirect(field); {
		case options == "-":
		case f.Anonymous && name == "" && !inner.IsValid():
		case f.Anonymous && name == "" && inner.Kind() == reflect.Struct:
			spellFields(inner, fields)
		case field.CanInterface():
			own = append(own, i)
		}
	}
	for _, i := range own {
		f := v.Type().Field(i)
		name, options := tagOf(f)
		if name == "" {
			name = f.Name
		}
		if omits(options) && v.Field(i).IsZero() {
			delete(fields, name)
		} else {
			fields[name] = spell(v.Field(i))
		}
	}
}
