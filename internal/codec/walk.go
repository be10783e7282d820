package codec

import (
	"bytes"
	"fmt"
	"math"
	"math/big"
	"reflect"
	"time"
)

// measure estimates the encoded size of v. It fails past maxDepth.
func measure(v reflect.Value, depth int) (size int, ok bool) {
	if depth > maxDepth {
		return 0, false
	}
	add := func(part reflect.Value) bool {
		n, ok := measure(part, depth+1)
		size += n
		return ok
	}
	switch v.Kind() {
	case reflect.Invalid:
		return 1, true
	case reflect.String:
		return 1 + v.Len(), true
	case reflect.Pointer, reflect.Interface:
		return measure(v.Elem(), depth+1)
	case reflect.Slice, reflect.Array:
		if of(v.Type().Elem()).fixed {
			return 1 + v.Len()*int(v.Type().Elem().Size()), true
		}
		for i := range v.Len() {
			if !add(v.Index(i)) {
				return size, false
			}
		}
	case reflect.Map:
		for entries := v.MapRange(); entries.Next(); { // Seq2 would move the results to the heap, for every kind
			if !add(entries.Key()) || !add(entries.Value()) {
				return size, false
			}
		}
	case reflect.Struct:
		if v.Type() == timeType {
			return int(timeType.Size()), true
		}
		for i := range v.NumField() {
			if !add(v.Field(i)) {
				return size, of(v.Type()).opaque
			}
		}
	default:
		return int(v.Type().Size()), true
	}
	return size + 1, true
}

// detach replaces all that the variable v shares with other values by copies.
func detach(v reflect.Value, depth int) {
	c := of(v.Type())
	if c.flat || v.IsZero() {
		return
	}
	if depth > maxDepth {
		panic(c.refuse(fmt.Errorf("it contains itself, or is nested more than %d deep", maxDepth)))
	}
	copyOf := func(e reflect.Value) reflect.Value {
		p := reflect.New(e.Type()).Elem()
		p.Set(e)
		detach(p, depth+1)
		return p
	}
	switch v.Kind() {
	case reflect.Pointer:
		v.Set(copyOf(v.Elem()).Addr())
	case reflect.Interface:
		v.Set(copyOf(v.Elem()))
	case reflect.Map:
		m := reflect.MakeMapWithSize(v.Type(), v.Len())
		for k, e := range v.Seq2() {
			m.SetMapIndex(copyOf(k), copyOf(e))
		}
		v.Set(m)
	case reflect.Slice:
		s := reflect.MakeSlice(v.Type(), v.Len(), v.Len())
		reflect.Copy(s, v)
		v.Set(s)
		fallthrough
	case reflect.Array:
		if !of(v.Type().Elem()).flat {
			for i := range v.Len() {
				detach(v.Index(i), depth+1)
			}
		}
	case reflect.Struct:
		if c.opaque {
			v.Set(reflect.ValueOf(must(c.Decode(must(c.Encode(v.Addr().Interface()))))))
			return
		}
		for f, field := range v.Fields() {
			if f.Name != "_" {
				detach(field, depth+1)
			}
		}
	}
}

// same says how back differs from given, if it does.
func same(given, back reflect.Value) error {
	var equal bool
	switch given.Kind() {
	case reflect.Pointer, reflect.Interface:
		if equal = given.IsNil() == back.IsNil(); equal && !given.IsNil() {
			if a, b := given.Elem().Type(), back.Elem().Type(); a != b {
				return fmt.Errorf("its %v would read back as %v: use a concrete type", a, b)
			}
			return same(given.Elem(), back.Elem())
		}
	case reflect.Slice, reflect.Array:
		equal = given.Len() == back.Len() && (given.Kind() == reflect.Array || given.IsNil() == back.IsNil())
		if given.Type() == reflect.TypeFor[[]byte]() {
			equal = equal && bytes.Equal(given.Bytes(), back.Bytes())
			break
		}
		for i := 0; equal && i < given.Len(); i++ {
			if err := same(given.Index(i), back.Index(i)); err != nil {
				return err
			}
		}
	case reflect.Map:
		if equal = given.Len() == back.Len() && given.IsNil() == back.IsNil(); equal {
			return sameEntries(given, back)
		}
	case reflect.Struct:
		return sameFields(given, back)
	case reflect.Float32, reflect.Float64:
		a, b := given.Float(), back.Float()
		equal = math.Float64bits(a) == math.Float64bits(b) || math.IsNaN(a) && math.IsNaN(b)
	default:
		equal = given.Equal(back)
	}
	if !equal {
		return changed(given)
	}
	return nil
}

func changed(v reflect.Value) error {
	return fmt.Errorf("its %v would read back changed", v.Type())
}

func sameFields(given, back reflect.Value) error {
	if given.CanInterface() && of(given.Type()).opaque {
		if t, ok := given.Interface().(time.Time); ok {
			if !t.Equal(back.Interface().(time.Time)) {
				return changed(given)
			}
			return nil
		}
		// Its text drops the precision, so two different numbers can encode alike.
		if f, ok := given.Interface().(big.Float); ok {
			if g := back.Interface().(big.Float); f.Cmp(&g) != 0 {
				return fmt.Errorf("%w: use a big.Rat", changed(given))
			}
		}
		a, _ := encoder.Marshal(given.Interface())
		b, err := encoder.Marshal(back.Interface())
		if err != nil || !bytes.Equal(a, b) {
			return changed(given)
		}
		return nil
	}
	for i := range given.NumField() {
		if name := given.Type().Field(i).Name; name != "_" {
			if err := same(given.Field(i), back.Field(i)); err != nil {
				return fmt.Errorf("field %s: %w", name, err)
			}
		}
	}
	return nil
}

// sameEntries pairs keys by their encoding, since == would tell apart two
// pointers to equal values, or one instant in two zones.
func sameEntries(given, back reflect.Value) error {
	if !given.CanInterface() {
		return changed(given)
	}
	entries := make(map[string][2]reflect.Value, back.Len())
	for k, e := range back.Seq2() {
		key, _ := encoder.Marshal(k.Interface())
		entries[string(key)] = [2]reflect.Value{k, e}
	}
	for k, e := range given.Seq2() {
		key, _ := encoder.Marshal(k.Interface())
		entry, ok := entries[string(key)]
		if !ok {
			return changed(k)
		}
		if err := same(k, entry[0]); err != nil {
			return err
		}
		if err := same(e, entry[1]); err != nil {
			return err
		}
	}
	return nil
}
