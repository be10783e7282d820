package codec

import (
	"fmt"
	"reflect"
)

// dynamic appends what an interface holds, if that would get its type back.
func (e *encoder) dynamic(c *Codec, held reflect.Value) error {
	inner, start := of(held.Type()), len(e.out)
	if inner.Err != nil {
		return inner.Err
	}
	if err := e.value(inner, variable(held)); err != nil {
		return err
	}
	back := reflect.New(c.Type).Elem()
	d := decoder{reader: reader{data: e.out, at: start}}
	if err := d.value(c, back); err != nil || back.IsNil() || back.Elem().Type() != held.Type() {
		return fmt.Errorf("its %v would read back as %T: use a concrete type", held.Type(), back.Interface())
	}
	return nil
}

var (
	anyList = reflect.TypeFor[[]any]()
	anyMap  = reflect.TypeFor[map[string]any]()
)

// needsItsType reports whether the next item would mean something else in an interface.
func (d *decoder) needsItsType() bool {
	switch d.peek() {
	case tagDuration, tagBinary, tagGob, cborZero:
		return true
	case tagCBOR: // but for a cbor.Tag
		return d.data[d.at+1] != majorArray|2 || d.data[d.at+2]&^infoMask != majorTag
	}
	return d.major() == majorMap // a struct
}

// dynamic reads into an interface, where the stored form decides the type.
func (d *decoder) dynamic(c *Codec, v reflect.Value) (err error) {
	var held reflect.Value
	switch b := d.peek(); {
	case d.accept(cborNull):
		return nil
	case !d.format1 && d.accept(tagProtobuf):
		held, err = d.registeredMessage()
	case c.Type.NumMethod() > 0 || !d.format1 && d.needsItsType():
		return d.mismatch(c)
	case d.major() == majorArray:
		held = reflect.New(anyList).Elem()
		err = d.value(of(anyList), held)
	case !d.format1 && b == tagMap:
		held = reflect.New(anyMap).Elem()
		err = d.value(of(anyMap), held)
	default:
		return genericDecoder.Unmarshal(d.plainItem(), v.Addr().Interface())
	}
	if err == nil && !held.Type().AssignableTo(c.Type) {
		err = fmt.Errorf("a %v is stored, and cannot be read as %v", held.Type(), c.Type)
	}
	if err == nil {
		v.Set(held)
	}
	return err
}
