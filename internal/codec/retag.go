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
	read map[*member]bool // the edited members whose stored keys the unmarshaler has been found to use
}

// audit takes the variable v, which has been read with the given error.
func (r *reading) audit(v reflect.Value, err error, strict bool) *audit {
	a := &audit{strict: strict, reading: r}
	var now, narrow *place
	if err == nil {
		now = (&survey{document: r.syntax != nil}).whole(r.c, v)
		narrow = (&survey{document: r.syntax != nil, narrow: true}).whole(r.c, v)
	}
	r.stored.Filled = false
	a.changed, a.emptied = a.place(r.stored, r.c, now, narrow, false)
	return a
}

// ignored returns those of the members whose keys the unmarshaler does without, when it reads v.
// Any other it may be converting, which a new key would keep it from.
func (r *reading) ignored(v reflect.Value, members []*member) []*member {
	r.removed = map[*member]bool{}
	for _, m := range members {
		r.removed[m] = true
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

// outlined unmarshals data that has an outline into the variable v. If the unmarshaler misses a
// field whose tag has been edited, it is given the document again, with that field under its new key.
// A strict reading also reports whether the outline shows that v is the value that was stored.
func (d *decoder) outlined(c *Codec, m *marshaler, v reflect.Value, data, stored []byte, strict bool) (shown bool, err error) {
	r := reading{c: c, m: m, data: data, rewriting: rewriting{syntax: syntaxOf(m, data)}}
	err = d.unmarshal(m, v, data)
	if err == nil && bytes.Equal(stored, (&survey{document: r.syntax != nil}).whole(c, v).appendOutline(nil, false)) {
		return true, nil
	}
	if genericDecoder.Unmarshal(stored, &r.stored) != nil {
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
		for _, m := range a.missed {
			r.read[m], r.renamed[m] = false, true
		}
		v.SetZero()
		err = d.unmarshal(m, v, r.item(c, data))
	}
	// What the unmarshaler could not read, it might have taken a dropped field from.
	if r.syntax != nil && !c.opaque && !a.converted && (err == nil && a.changed != nil || err != nil && len(r.former) > 0 && a.dropped == 0) {
		if err != nil {
			v.SetZero()
		}
		r.graft(c, data, v, err != nil)
		if grafted := r.audit(v, nil, true); grafted.changed == nil {
			a, err = grafted, nil
		}
	}
	switch d.changes += a.dropped + a.unlike; {
	case err != nil:
		return false, err
	case a.changed != nil:
		return false, a.changed
	// A field that only restates others, as a URL's RawPath does, may become zero with nothing lost.
	case a.emptied != nil && !m.gives(v, data):
		return false, a.emptied
	}
	return a.matched > 0 && !a.invented, nil
}
