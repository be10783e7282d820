package codec

import (
	"bytes"
	"reflect"
	"slices"
)

// reading is that of one value by its type's own unmarshaler.
type reading struct {
	c      *Codec
	m      *marshaler
	data   []byte
	stored outline
	rewriting
	added map[addedField]bool // fields that the outline has, and that were not stored
	read  map[*member]bool    // the edited members whose stored keys the unmarshaler has been found to use
}

// audit takes the variable v, which has been read with the given error.
func (r *reading) audit(v reflect.Value, err error, strict bool) *audit {
	a := &audit{strict: strict, reading: r}
	var now, narrow *place
	if err == nil {
		s := newSurvey(r.m, r.syntax, r.data)
		s.stored = r.stored
		if len(r.renamed) > 0 {
			s.readable = r.item(r.c, r.data)
		}
		other := *s
		other.narrow = true
		now, narrow = s.whole(v), other.whole(v)
	}
	a.changed, a.doubted = a.place(r.stored, r.c, now, narrow, false)
	return a
}

// ignored returns those of the members whose keys the unmarshaler does without, when it reads v.
// Any other it may be converting, which a new key would keep it from.
func (r *reading) ignored(v reflect.Value, members []*member) []*member {
	r.removed = map[*member]bool{}
	for _, m := range members {
		r.removed[m] = !r.former[m].positional() // which cannot be left out
	}
	without := reflect.New(r.c.Type).Elem()
	err := r.m.read(without, r.item(r.c, r.data))
	switch r.removed = nil; {
	case err == nil && r.m.alike(v, without):
		return members
	case len(members) == 1:
		return nil
	}
	return slices.Concat(r.ignored(v, members[:len(members)/2]), r.ignored(v, members[len(members)/2:]))
}

func (r *reading) relisted() bool {
	for m, was := range r.former {
		if m.positional() != was.positional() {
			return true
		}
	}
	return false
}

// outlined unmarshals data that has an outline into the variable v. If the unmarshaler misses a
// field whose tag has been edited, it is given the document again, with that field under its new key.
// A strict reading also reports whether the outline shows that v is the value that was stored.
func (d *decoder) outlined(c *Codec, m *marshaler, v reflect.Value, data, stored []byte, strict bool) (shown bool, err error) {
	c = of(c.Type) // without any proxies, which the unmarshaler knows nothing of
	r := reading{c: c, m: m, data: data, rewriting: rewriting{syntax: syntaxOf(m, data)}}
	err = d.unmarshal(m, v, data)
	if err == nil && bytes.Equal(stored, newSurvey(m, r.syntax, data).whole(v).appendOutline(nil, false)) {
		return true, nil
	}
	var ok bool
	if r.stored, ok = parseOutline(stored, d.at); !ok {
		return false, errSignature
	}
	r.read, r.renamed, r.former = map[*member]bool{}, map[*member]bool{}, map[*member]fieldKey{}
	a := r.audit(v, err, strict)
	for ; r.syntax != nil && len(a.missed) > 0; a = r.audit(v, err, strict || len(r.renamed) > 0) {
		for _, m := range a.missed {
			r.read[m] = true
		}
		if err == nil {
			a.missed = r.ignored(v, a.missed)
		}
		if len(a.missed) == 0 { // so the document stays as it was
			continue
		}
		for _, m := range a.missed {
			r.read[m], r.renamed[m] = false, true
		}
		v.SetZero()
		err = d.unmarshal(m, v, r.item(c, data))
	}
	// An unmarshaler's refusal stands, unless the fields have come or ceased to go by position, and it needs no dropped one.
	if r.syntax != nil && !c.opaque && !a.converted && (err == nil && a.changed != nil || err != nil && r.relisted() && len(a.dropped) == 0) {
		if err != nil {
			v.SetZero()
		}
		r.graft(c, data, v, err != nil)
		if grafted := r.audit(v, nil, true); grafted.changed == nil {
			a, err = grafted, nil
		}
	}
	switch d.dropped, d.changes = append(d.dropped, a.dropped...), d.changes+a.unlike; {
	case err != nil:
		return false, err
	case a.changed != nil:
		return false, a.changed
	// A field that only restates others may become zero with nothing lost.
	case a.doubted != nil && !m.gives(v, data):
		return false, a.doubted
	}
	return a.matched > 0 && !a.unshown, nil
}
