package codec

import (
	"fmt"
	"maps"
	"math/big"
	"net/url"
	"reflect"
	"time"
)

// shape is what a type alone says about its values.
type shape struct {
	flat  bool // assignment makes an independent copy
	fixed bool // flat, and all values have one size
	plain bool // every value reads back the same, so none needs checking
	// plainInside marks a type that would be plain without its own marshalers.
	plainInside bool
	// opaque marks a type whose insides cannot be stored, and that encodes itself.
	opaque bool
	// frozen marks a Frozen or an Item, or a struct of nothing else.
	frozen, holdsFrozen bool
}

var (
	timeType     = reflect.TypeFor[time.Time]()
	durationType = reflect.TypeFor[time.Duration]()
	bigIntType   = reflect.TypeFor[big.Int]()
	bigFloatType = reflect.TypeFor[big.Float]()
	urlType      = reflect.TypeFor[url.URL]()
)

// shapes has the types that one walk has met. The shape of one that it is still inside is zero.
type shapes map[reflect.Type]shape

func shapeOf(t reflect.Type, known shapes) (s shape, err error) {
	if s, met := known[t]; met {
		return s, nil
	}
	known[t] = shape{}
	defer func() { known[t] = s }()

	m := methodsOf(t)
	switch {
	case m.mistake != nil:
		return shape{}, m.mistake
	case t == timeType:
		return shape{flat: true, fixed: true, opaque: true}, nil
	case m.message:
		return shape{opaque: true}, nil
	case isFrozen(t):
		_, err := shapeOf(elementOf(t), known)
		return shape{flat: true, plain: true, frozen: true, holdsFrozen: true}, err
	}
	if m.convert.IsValid() {
		if convertsInACircle(t) {
			return shape{}, fmt.Errorf("the %s of %v leads back to a type that it has passed", convertMethod, t)
		}
		if _, err := shapeOf(m.convert.Type().In(1), known); err != nil {
			return shape{}, fmt.Errorf("the argument of %v.%s: %w", t, convertMethod, err)
		}
	}
	if t.Kind() == reflect.Struct && m.encodesItself() && !promotes(t) {
		tried := maps.Clone(known) // What fails inside it must still fail outside.
		if _, err := shapeOfKind(t, tried); err != nil {
			return shape{opaque: true}, nil
		}
		maps.Copy(known, tried)
	}
	s, err = shapeOfKind(t, known)
	s.plainInside, s.plain = s.plain, s.plain && len(m.marshalers) == 0
	return s, err
}

func shapeOfKind(t reflect.Type, known shapes) (shape, error) {
	switch t.Kind() {
	case reflect.String:
		return shape{flat: true, plain: true}, nil
	case reflect.Array:
		s, err := shapeOf(t.Elem(), known)
		s.opaque, s.frozen = false, false
		return s, err
	case reflect.Slice:
		s, err := shapeOf(t.Elem(), known)
		return shape{plain: s.plain, holdsFrozen: s.holdsFrozen}, err
	case reflect.Pointer:
		s, err := shapeOf(t.Elem(), known)
		return shape{holdsFrozen: s.holdsFrozen}, err
	case reflect.Map:
		k, err := shapeOf(t.Key(), known)
		if err != nil {
			return shape{}, err
		}
		s, err := shapeOf(t.Elem(), known)
		return shape{holdsFrozen: k.holdsFrozen || s.holdsFrozen}, err
	case reflect.Interface:
		if t.NumMethod() > 0 && !t.Implements(messageType) {
			return shape{}, fmt.Errorf("%v is an interface, and would lose its concrete type", t)
		}
		return shape{}, nil
	case reflect.Struct:
		return shapeOfStruct(t, known)
	case reflect.Chan, reflect.Func, reflect.UnsafePointer, reflect.Uintptr, reflect.Complex64, reflect.Complex128:
		return shape{}, fmt.Errorf("%v has no encoding", t)
	default:
		return shape{flat: true, fixed: true, plain: true}, nil
	}
}

func shapeOfStruct(t reflect.Type, known shapes) (shape, error) {
	all := shape{flat: true, fixed: true, plain: true}
	for f := range t.Fields() {
		if f.Name == "_" {
			continue
		}
		var s shape
		var err error
		switch {
		case f.IsExported():
			s, err = shapeOf(f.Type, known)
		case f.Anonymous && f.Type.Kind() == reflect.Struct:
			s, err = shapeOfStruct(f.Type, known) // its exported fields can be reached, and not its methods
		default:
			return shape{}, fmt.Errorf("field %s of %v is not exported: export it, or give the type both MarshalBinary and UnmarshalBinary", f.Name, t)
		}
		if err != nil {
			return shape{}, within(err, ".%s", f.Name)
		}
		all.flat, all.fixed, all.plain = all.flat && s.flat, all.fixed && s.fixed, all.plain && s.plain
		all.holdsFrozen = all.holdsFrozen || s.holdsFrozen
	}
	return all, nil
}

// promotes reports whether a struct's marshalers may be those of an embedded
// field, and so know nothing of its other fields.
func promotes(t reflect.Type) bool {
	for f := range t.Fields() {
		if f.Anonymous && t.NumField() > 1 && len(methodsOf(pointee(f.Type)).marshalers) > 0 {
			return true
		}
	}
	return false
}

func pointee(t reflect.Type) reflect.Type {
	if t.Kind() == reflect.Pointer {
		return t.Elem()
	}
	return t
}
