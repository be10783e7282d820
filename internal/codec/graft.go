package codec

import (
	"reflect"
	"slices"
)

// graft sets the edited fields of the variable v straight from the document, as its library would. That
// serves a field which a tag has left with no key of its own: one that is skipped, that goes by position,
// or whose embedded struct has come to be nested. With all, it sets every field. An audit must follow.
//
// It copies what it changes behind a pointer, a slice or a map, since an unmarshaler may share that, as a default.
func (r *reading) graft(c *Codec, item []byte, v reflect.Value, all bool) {
	switch entries, kind := r.split(item), v.Kind(); {
	case len(entries) == 0 || c.opaque || !c.hasFields():
		if all {
			v.SetZero()
			r.decode(item, v)
		}
	case kind == reflect.Pointer:
		own := copyOf(c.Type.Elem(), v.Elem())
		r.graft(of(own.Type()), item, own, all)
		v.Set(own.Addr())
	case kind == reflect.Struct:
		r.graftFields(c, item, entries, v, all)
	case kind == reflect.Map:
		stored, own := reflect.New(reflect.MapOf(c.Type.Key(), r.raw)).Elem(), reflect.MakeMap(c.Type)
		for key, value := range v.Seq2() {
			own.SetMapIndex(key, value)
		}
		r.decode(item, stored)
		for key, item := range stored.Seq2() {
			value := copyOf(c.Type.Elem(), own.MapIndex(key))
			r.graft(of(value.Type()), item.Bytes(), value, all)
			own.SetMapIndex(key, value)
		}
		v.Set(own)
	default:
		if own := reflect.New(c.Type).Elem(); resize(own, len(entries)) == nil {
			reflect.Copy(own, v)
			for i, e := range entries {
				r.graft(of(c.Type.Elem()), e.value, own.Index(i), all)
			}
			v.Set(own)
		}
	}
}

func (r *reading) graftFields(c *Codec, item []byte, entries []entry, v reflect.Value, all bool) {
	members, wrapped := r.keyedIn(c, entries)
	if wrapped != nil {
		r.graft(wrapped.codec, item, wrapped.made(v), all)
		return
	}
	// An entry that is no field may be an envelope's contents, or an embedded struct that had a tag.
	nests := members == nil || slices.ContainsFunc(members, func(m *member) bool { return r.former[m].holder() != "" })
	for _, e := range entries {
		if m := r.memberFor(members, e); m != nil {
			_, edited := r.former[m]
			r.graft(m.codec, e.value, m.made(v), all || edited)
		} else if inner := r.split(e.value); nests && len(inner) > 0 {
			r.graftFields(c, e.value, inner, v, all)
		}
	}
}

// decode leaves its errors to the audit, which names the field.
func (r *reading) decode(item []byte, v reflect.Value) {
	_ = guard(v.Type(), "unmarshaler", func() error { return r.unmarshal(item, v.Addr().Interface()) })
}
