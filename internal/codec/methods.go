package codec

import (
	"bytes"
	"encoding"
	"encoding/gob"
	"fmt"
	"reflect"
	"slices"

	"github.com/fxamacker/cbor/v2"
)

// convertMethod is the name of func (*T) ConvertStored(old Former) error.
const convertMethod = "ConvertStored"

// methods is what a type's own methods have to do with storing it.
type methods struct {
	// marshalers has those that the type has both halves of, in order of preference.
	marshalers []*marshaler
	// readsCBOR says that the type's UnmarshalCBOR reads all that is stored for it.
	readsCBOR bool
	// writesFields says that it has no marshaler to go with that, so the library writes its fields.
	writesFields bool
	message      bool // it is a protobuf message

	convert reflect.Value
	former  *Codec // of convert's argument
	mistake error
}

// marshaler is a pair of methods. Both take a pointer to the value.
type marshaler struct {
	tag, major  byte // major is majorTag for one that gives CBOR
	writer      reflect.Type
	reader      reflect.Type
	marshal     func(p any) ([]byte, error)
	unmarshalAt func(p any, data []byte) error
}

func newMarshaler[W, R any](tag, major byte, marshal func(W) ([]byte, error), unmarshal func(R, []byte) error) *marshaler {
	return &marshaler{
		tag, major, reflect.TypeFor[W](), reflect.TypeFor[R](),
		func(p any) ([]byte, error) { return marshal(p.(W)) },
		func(p any, data []byte) error { return unmarshal(p.(R), data) },
	}
}

var (
	asCBOR   = newMarshaler(tagCBOR, majorTag, genericEncoder.Marshal, cbor.Unmarshaler.UnmarshalCBOR)
	asTag    = newMarshaler(tagCBOR, majorTag, genericEncoder.Marshal, func(t *cbor.Tag, data []byte) error { return genericDecoder.Unmarshal(data, t) })
	asBinary = newMarshaler(tagBinary, majorBytes, encoding.BinaryMarshaler.MarshalBinary, encoding.BinaryUnmarshaler.UnmarshalBinary)
	asText   = newMarshaler(tagText, majorText, encoding.TextMarshaler.MarshalText, encoding.TextUnmarshaler.UnmarshalText)
	asGob    = newMarshaler(tagGob, majorBytes, gob.GobEncoder.GobEncode, gob.GobDecoder.GobDecode)
)

func methodsOf(t reflect.Type) (m methods) {
	p := reflect.PointerTo(t)
	preferred := []*marshaler{asCBOR, asTag, asBinary, asText}
	if zero := reflect.Zero(t); zero.CanInt() || zero.CanUint() { // An enum's bytes may be its number, which can change.
		preferred = []*marshaler{asCBOR, asTag, asText, asBinary}
	}
	for _, pair := range preferred {
		if p.AssignableTo(pair.writer) && p.AssignableTo(pair.reader) {
			m.marshalers = append(m.marshalers, pair)
			m.readsCBOR = m.readsCBOR || pair.tag == tagCBOR
		}
	}
	if t == bigFloatType { // its text drops the precision
		m.marshalers = []*marshaler{asGob}
	}
	if m.readsCBOR {
		m.marshalers = m.marshalers[:1]
		if !p.Implements(reflect.TypeFor[cbor.Marshaler]()) && !p.Implements(asBinary.writer) && !p.Implements(asText.writer) {
			m.writesFields = true
		}
	}
	m.message = isMessage(t)
	if method, ok := p.MethodByName(convertMethod); ok && !embedsConverter(t, method.Type) {
		if f := method.Type; f.NumIn() != 2 || f.NumOut() != 1 || f.Out(0) != reflect.TypeFor[error]() {
			m.mistake = fmt.Errorf("%v.%s must take one argument, of the former type, and return an error", t, convertMethod)
		} else if _, byValue := t.MethodByName(convertMethod); byValue {
			m.mistake = fmt.Errorf("%v.%s needs a pointer receiver", t, convertMethod)
		} else {
			m.convert = method.Func
		}
	}
	return m
}

// embedsConverter reports whether a struct has its ConvertStored from an embedded
// field, where it converts that field alone.
func embedsConverter(t, signature reflect.Type) bool {
	return t.Kind() == reflect.Struct && slices.ContainsFunc(slices.Collect(t.Fields()), func(f reflect.StructField) bool {
		inner, ok := reflect.PointerTo(pointee(f.Type)).MethodByName(convertMethod)
		return f.Anonymous && ok && inner.Type.NumIn() == 2 && signature.NumIn() == 2 && inner.Type.In(1) == signature.In(1)
	})
}

// encodesItself reports whether the type can do without its fields being exported.
func (m methods) encodesItself() bool { return len(m.marshalers) > 0 && !m.writesFields }

func (m methods) hasText() bool { return slices.Contains(m.marshalers, asText) }

// write marshals the variable v.
func (m *marshaler) write(v reflect.Value) (data []byte, err error) {
	err = guard(v.Type(), "marshaler", func() (err error) {
		data, err = m.marshal(v.Addr().Interface())
		return err
	})
	return data, err
}

// gives reports whether the variable v marshals to data.
func (m *marshaler) gives(v reflect.Value, data []byte) bool {
	if !v.Addr().Type().AssignableTo(m.writer) {
		return false
	}
	again, err := m.write(v)
	return err == nil && bytes.Equal(again, data)
}

// alike reports whether two variables marshal to the same bytes, in any order, since a map's may vary.
func (m *marshaler) alike(v, w reflect.Value) bool {
	a, errA := m.write(v)
	b, errB := m.write(w)
	return errA == nil && errB == nil && isPermutation(a, b)
}

func isPermutation(a, b []byte) bool {
	if len(a) != len(b) || bytes.Equal(a, b) {
		return len(a) == len(b)
	}
	var surplus [256]int
	for i := range a {
		surplus[a[i]]++
		surplus[b[i]]--
	}
	return surplus == [256]int{}
}

// read unmarshals into the variable v, which may keep what it is given.
func (m *marshaler) read(v reflect.Value, data []byte) error {
	return guard(v.Type(), "unmarshaler", func() error { return m.unmarshalAt(v.Addr().Interface(), slices.Clone(data)) })
}

// reads reports whether the type has the reading half of the pair.
func (m *marshaler) reads(t reflect.Type) bool { return reflect.PointerTo(t).AssignableTo(m.reader) }

func convertsInACircle(t reflect.Type) bool {
	var passed []reflect.Type
	for m := methodsOf(t); m.convert.IsValid(); m = methodsOf(t) {
		passed = append(passed, t)
		if t = pointee(m.convert.Type().In(1)); slices.Contains(passed, t) {
			return true
		}
	}
	return false
}
