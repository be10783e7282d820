package codec

import (
	"bytes"
	"fmt"
	"reflect"
	"slices"
)

// audit compares a value that an unmarshaler has made with the outline of the one that was stored.
//
// A field whose form has been edited must have come back the same. Any other is the unmarshaler's
// to convert, so long as it has not become zero, which is what a key that is no longer read leaves.
type audit struct {
	// strict holds every field to its checksum.
	strict bool
	// changed is about a field that has another value, and emptied about one that is not edited and has none.
	changed, emptied error
	// missed has the outermost edited members that differ, and have not been tried.
	missed          []*member
	matched, unlike int  // counts of fields. The second is of those that are new, dropped or edited.
	invented        bool // a new field has a value
	*reading
}

// fields takes one place, as it is surveyed and as it is surveyed narrowly. Each is nil if the value has nothing there.
func (a *audit) fields(stored outline, c *Codec, now, narrow *place, edited bool) (changed, emptied error) {
	found := c.matchMembers(stored.Fields)
	for i, m := range found {
		was, is, missed := stored.Fields[i], now.field(m), len(a.missed)
		if m == nil {
			a.unlike++
			continue
		}
		a.matched++
		lost, zeroed := a.place(was, m.codec, is, narrow.field(m), edited || was.Form != m.form)
		if was.Form != m.form {
			a.unlike++
			if a.former[m] = parseKey(was.Key); (lost != nil || now == nil) && !a.tried[m] && !m.private {
				a.missed = append(a.missed[:missed], m)
			}
		}
		if changed == nil && lost != nil {
			changed = within(lost, ".%s", m.path)
		}
		if emptied == nil && zeroed != nil {
			emptied = within(zeroed, ".%s", m.path)
		}
	}
	for _, m := range c.members() {
		if is := now.field(m); is != nil && !m.private && len(stored.Fields) > 0 && !slices.Contains(found, m) {
			a.unlike++
			a.invented = a.invented || is.hasValue()
		}
	}
	return changed, emptied
}

func (p *place) hasValue() bool { return p.filled || slices.ContainsFunc(p.fields, (*place).hasValue) }

func (a *audit) place(stored outline, c *Codec, now, narrow *place, edited bool) (changed, emptied error) {
	changed, emptied = a.fields(stored, c.innermost(), now, narrow, edited)
	switch {
	case (edited || a.strict) && stored.Sum != now.sum() && stored.Sum != narrow.sum():
		changed = fmt.Errorf("nothing shows that the unmarshaler of %v gives back its value, since a tag or a type has been edited: "+
			"revert that, or add a %s that takes the former type", a.c.Type, convertMethod)
	case !edited && stored.Filled && (now == nil || !now.hasValue()):
		emptied = fmt.Errorf("it has a value, and the unmarshaler of %v no longer reads it", a.c.Type)
	}
	return changed, emptied
}

// reading is that of one value by its type's own unmarshaler.
type reading struct {
	c      *Codec
	m      *marshaler
	data   []byte
	stored outline
	rewriting
	tried map[*member]bool // those that have been renamed, or found to be read as they are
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
	r.tried, r.renamed, r.former = map[*member]bool{}, map[*member]bool{}, map[*member]fieldKey{}
	a := r.audit(v, err, strict)
	for ; r.syntax != nil && len(a.missed) > 0; a = r.audit(v, err, strict || len(r.renamed) > 0) {
		for _, m := range a.missed {
			r.tried[m] = true
		}
		if err == nil {
			a.missed = r.ignored(v, a.missed)
		}
		for _, m := range a.missed {
			r.renamed[m] = true
		}
		v.SetZero()
		err = d.unmarshal(m, v, r.item(c, data))
	}
	switch d.changes += a.unlike; {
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
