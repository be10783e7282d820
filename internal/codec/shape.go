package codec

import (
	"encoding"
	"fmt"
	"reflect"
	"time"

	"github.com/fxamacker/cbor/v2"
)

// shape is what a type alone says about its values.
type shape struct {
	flat  bool // assignment makes an independent copy
	fixed bool // flat, and all values have one size
	plain bool // every value reads back the same, so none needs checking
	// opaque marks a struct that hides its fields and encodes itself.
	opaque bool
}

var timeType = reflect.TypeFor[time.Time]()

func shapeOf(t reflect.Type, inside map[reflect.Type]bool) (shape, error) {
	if inside[t] {
		return shape{}, nil
	}
	inside[t] = true
	defer delete(inside, t)

	if t == timeType {
		return shape{flat: true, fixed: true, opaque: true}, nil
	}
	if t.Kind() == reflect.Struct && t.Implements(reflect.TypeFor[frozenType]()) && holdsOneString(t) {
		_, err := shapeOf(reflect.Zero(t).Interface().(frozenType).element(), inside)
		return shape{flat: true, plain: true}, err
	}
	s, err := shapeOfKind(t, inside)
	if marshals(t) {
		s.plain = false
	}
	return s, err
}

func holdsOneString(t reflect.Type) bool {
	for t.Kind() == reflect.Struct && t.NumField() == 1 {
		t = t.Field(0).Type
	}
	return t.Kind() == reflect.String
}

func shapeOfKind(t reflect.Type, inside map[reflect.Type]bool) (shape, error) {
	switch t.Kind() {
	case reflect.String:
		return shape{flat: true, plain: true}, nil
	case reflect.Array:
		s, err := shapeOf(t.Elem(), inside)
		s.opaque = false
		return s, err
	case reflect.Slice:
		s, err := shapeOf(t.Elem(), inside)
		return shape{plain: s.plain}, err
	case reflect.Pointer:
		_, err := shapeOf(t.Elem(), inside)
		return shape{}, err
	case reflect.Map:
		if _, err := shapeOf(t.Key(), inside); err != nil {
			return shape{}, err
		}
		_, err := shapeOf(t.Elem(), inside)
		return shape{}, err
	case reflect.Interface:
		if t.NumMethod() > 0 {
			return shape{}, fmt.Errorf("%v is an interface, and would lose its concrete type", t)
		}
		return shape{}, nil
	case reflect.Struct:
		return shapeOfStruct(t, inside)
	case reflect.Chan, reflect.Func, reflect.UnsafePointer, reflect.Uintptr, reflect.Complex64, reflect.Complex128:
		return shape{}, fmt.Errorf("%v has no encoding", t)
	default:
		return shape{flat: true, fixed: true, plain: true}, nil
	}
}

func shapeOfStruct(t reflect.Type, inside map[reflect.Type]bool) (shape, error) {
	all := shape{flat: true, fixed: true, plain: true}
	for f := range t.Fields() {
		if f.Name == "_" {
			continue
		}
		// The encoder reaches the exported fields of an unexported embedded struct.
		if !f.IsExported() && (!f.Anonymous || f.Type.Kind() != reflect.Struct) {
			if marshalsItself(t) {
				return shape{opaque: true}, nil
			}
			return shape{}, fmt.Errorf("field %s of %v is not exported: export it, or give the type MarshalBinary and UnmarshalBinary", f.Name, t)
		}
		s, err := shapeOf(f.Type, inside)
		if err != nil {
			if marshalsItself(t) {
				return shape{opaque: true}, nil
			}
			return shape{}, err
		}
		all.flat = all.flat && s.flat
		all.fixed = all.fixed && s.fixed
		// A tag can drop or merge fields, and embedding can hide one.
		all.plain = all.plain && s.plain && f.Tag == "" && !f.Anonymous
	}
	return all, nil
}

func marshals(t reflect.Type) bool {
	p := reflect.PointerTo(t)
	for _, m := range []reflect.Type{
		reflect.TypeFor[cbor.Marshaler](), reflect.TypeFor[cbor.Unmarshaler](),
		reflect.TypeFor[encoding.BinaryMarshaler](), reflect.TypeFor[encoding.BinaryUnmarshaler](),
		reflect.TypeFor[encoding.TextMarshaler](), reflect.TypeFor[encoding.TextUnmarshaler](),
	} {
		if p.Implements(m) {
			return true
		}
	}
	return false
}

// marshalsItself is false for a struct whose marshaler may be promoted from an
// embedded field, and so know nothing of the other fields.
func marshalsItself(t reflect.Type) bool {
	for f := range t.Fields() {
		if f.Anonymous && t.NumField() > 1 && (marshals(f.Type) || f.Type.Kind() == reflect.Pointer && marshals(f.Type.Elem())) {
			return false
		}
	}
	return marshals(t)
}
