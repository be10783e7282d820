package codec

import (
	"fmt"
	"reflect"
	"slices"

	"github.com/fxamacker/cbor/v2"
)

// Untyped is met by a type whose UnmarshalCBOR stands in for any type, as that of a cbor.RawMessage does.
type Untyped interface{ StandsFor(*Codec) }

func isUntyped(t reflect.Type) bool {
	return t == reflect.TypeFor[cbor.RawMessage]() || t.Implements(reflect.TypeFor[Untyped]())
}

// addedField is a struct's field for which nothing is stored.
type addedField struct {
	t    reflect.Type
	path string
}

// adopted reads what was stored before the type had UnmarshalCBOR. The method may set defaults, or take
// over a dropped field, so it is used if it agrees with what the type would read without it.
func (d *decoder) adopted(c *Codec, v reflect.Value) error {
	m, plain := c.marshalers[0], reflect.New(c.Type).Elem()
	without := decoder{reader: d.reader, successors: d.successors, added: map[addedField]bool{}}
	marked := d.major() == majorTag && d.peek() != tagMap
	misfit, data := without.unmarshaled(c, plain), d.plainItem()
	err := m.read(v, data)
	if misfit != nil {
		if d.changes++; err == nil && !marked && (c.opaque || data[0]&^infoMask == majorText) && keepsCBOR(v, data) {
			return nil
		}
		return misfit
	}
	d.dropped = append(d.dropped, without.dropped...)
	d.add(without.fit)
	switch {
	case err != nil || marked:
	case !c.hasFields() && !c.same(plain, v, newComparison(true)):
		return fmt.Errorf("it was stored before %v had UnmarshalCBOR, which would change it", c.Type)
	case !c.hasFields():
		return nil
	default:
		r := reading{c: of(c.Type), added: without.added, rewriting: rewriting{former: map[*member]fieldKey{}}}
		r.stored, _ = parseOutline(new(survey).whole(plain).appendOutline(nil, false), 0) // it has just been made
		if err = r.audit(v, nil, true).changed; err == nil {
			return nil
		}
	}
	if len(without.dropped) > 0 && !marked {
		return err
	}
	v.Set(plain)
	return nil
}

// borrowsUnmarshalCBOR reports whether a struct may have the method from one of several fields, and so knows nothing of the others.
func (c *Codec) borrowsUnmarshalCBOR() bool {
	return c.layout != nil && len(c.layout.stored) > 1 &&
		slices.ContainsFunc(c.layout.known, func(f *field) bool {
			declared := c.Type.Field(f.index[0])
			return declared.Anonymous && asCBOR.reads(pointee(declared.Type))
		})
}

// keepsCBOR reports whether the variable v gives again all that another type wrote. That
// shows nothing of a bare number or of bytes, which do not say what they stand for.
func keepsCBOR(v reflect.Value, data []byte) bool {
	if major := data[0] &^ infoMask; major < majorText || major == majorSimple {
		return false
	}
	again, err := asCBOR.write(v)
	return err == nil && genericDecoder.Wellformed(again) == nil && includes(again, data)
}

// includes reports whether an item is the same as another, but for further keys.
func includes(item, other []byte) bool {
	all, some := splitCBOR(item), splitCBOR(other)
	if len(all) == 0 || len(some) == 0 {
		var a, b any
		return slices.Equal(item, other) || genericDecoder.Unmarshal(item, &a) == nil && genericDecoder.Unmarshal(other, &b) == nil && reflect.DeepEqual(a, b)
	}
	if some[0].key == nil {
		return slices.EqualFunc(all, some, func(a, b entry) bool { return a.key == nil && includes(a.value, b.value) })
	}
	values := map[string][]byte{}
	for _, e := range all {
		values[string(e.key)] = e.value
	}
	return !slices.ContainsFunc(some, func(e entry) bool {
		return values[string(e.key)] == nil || !includes(values[string(e.key)], e.value)
	})
}
