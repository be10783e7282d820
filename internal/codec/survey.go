package codec

import (
	"bytes"
	"encoding/json"
	"math"
	"reflect"
	"slices"
	"strings"
	"time"
)

// survey walks a value that an unmarshaler has made.
type survey struct {
	evidence
	// narrow takes values as they were before an edit that keeps them: a float as a float32, and an enum as its number.
	narrow bool
	// key collects a map's key in one place. It stops at pointers, so that no key depends on which is met first.
	key bool
	// met has the pointers, slices and maps that have been entered, and shared those of another reading.
	met, shared map[reference]bool
}

func newSurvey(m *marshaler, syntax *syntax, data []byte) *survey {
	return &survey{evidence: evidence{m: m, syntax: syntax, data: data, readable: data}}
}

// hasFields reports whether a type, or the struct in a list or the like, has exported fields.
func (c *Codec) hasFields() bool {
	return slices.ContainsFunc(c.innermostMembers(), func(m *member) bool { return !m.private })
}

// shows reports whether any field inside a type will be outlined with its value.
func (s *survey) shows(c *Codec) bool {
	return c.hasFields() || slices.ContainsFunc(c.innermostMembers(), func(m *member) bool { return m.holds && s.enteredFor(m.codec) })
}

func (s *survey) whole(v reflect.Value) *place {
	p := new(place)
	s.t = v.Type()
	s.byKind(p, of(v.Type()), v)
	return p
}

// value adds the variable v. A type that has no fields to outline goes by its marshaler.
func (s *survey) value(p *place, c *Codec, v reflect.Value) {
	p.visits++
	p.filled = p.filled || isFilled(c, v)
	switch {
	case c.bare:
	case c.Type == timeType:
		p.note(tagTime, v.Interface().(time.Time).UTC().AppendFormat(nil, time.RFC3339Nano))
		return
	case c.hasText() && (c.opaque || !s.narrow && !c.hasFields()):
		if text, err := asText.write(v); err == nil {
			if p.note(majorText, text); !s.shows(c) {
				return
			}
		}
	case v.Kind() == reflect.Struct && !s.shows(c):
		ways := append(slices.Clip(c.marshalers), asGob, asJSON)
		if s.syntax == jsonSyntax {
			ways = ways[len(ways)-1:]
		}
		for _, m := range ways {
			if !v.Addr().Type().AssignableTo(m.writer) {
				continue
			}
			if data, err := m.write(v); err == nil {
				p.note(majorBytes, data)
				break
			}
		}
		return
	}
	s.byKind(p, c, v)
}

// asJSON is no way to store a value, but may be the only one to see it.
var asJSON = newMarshaler(tagText, majorText, json.Marshaler.MarshalJSON, json.Unmarshaler.UnmarshalJSON)

// isFilled is false for a struct that is seen only by its fields, which tell for themselves.
func isFilled(c *Codec, v reflect.Value) bool {
	switch v.Kind() {
	case reflect.Slice, reflect.Map:
		return v.Len() > 0
	case reflect.Struct, reflect.Array:
		return (c.opaque && c.hasText() || !c.hasFields()) && !v.IsZero()
	}
	return !v.IsZero()
}

func (s *survey) byKind(p *place, c *Codec, v reflect.Value) {
	switch kind := v.Kind(); {
	case kind == reflect.Struct:
		s.fields(p, c, v)
	case kind == reflect.Pointer && v.IsNil():
		p.noteNumber(cborNull, 1)
	case v.IsZero() && kind != reflect.Array:
	case kind == reflect.Bool:
		p.noteNumber(cborTrue, 1)
	case c.Type == durationType:
		p.noteNumber(tagDuration, uint64(v.Int()))
	case v.CanInt():
		noteInteger(p, v.Int())
	case v.CanUint():
		p.noteNumber(majorUint, v.Uint())
	case v.CanFloat():
		s.float(p, v.Float())
	case kind == reflect.String:
		p.note(majorText, []byte(v.String()))
	case kind == reflect.Interface:
		s.held(p, of(v.Elem().Type()), variable(v.Elem()))
	case kind != reflect.Pointer && holdsElements(c.Type) && v.Len() == 0:
		p.noteNumber(cborZero, 1)
	case c.holdsBytes():
		p.note(majorBytes, v.Bytes())
	case kind == reflect.Array || holdsElements(c.Type) && s.enters(p, v):
		s.elements(p, of(c.Type.Elem()), v)
	}
}

func noteInteger(p *place, n int64) {
	if n < 0 {
		p.noteNumber(majorNegative, uint64(-n))
	} else {
		p.noteNumber(majorUint, uint64(n))
	}
}

func (s *survey) float(p *place, f float64) {
	if s.narrow {
		f = float64(float32(f))
	}
	if f == math.Trunc(f) && math.Abs(f) < 1<<63 {
		noteInteger(p, int64(f))
	} else {
		p.noteNumber(cborFloat64, math.Float64bits(f))
	}
}

// enters reports whether a pointer, a slice or a map is met for the first time.
func (s *survey) enters(p *place, v reflect.Value) bool {
	at := referenceTo(v)
	if p.shared = p.shared || s.shared[at]; s.key || s.met[at] || s.shared[at] {
		return false
	}
	if s.met == nil {
		s.met = map[reference]bool{}
	}
	s.met[at] = true
	return true
}

func (s *survey) keyOf(v reflect.Value) []byte {
	var p place
	(&survey{narrow: s.narrow, key: true}).value(&p, of(v.Type()), variable(v))
	return p.data
}

// held adds what an interface holds. Each type that has fields stands as a member of the interface.
func (s *survey) held(p *place, c *Codec, v reflect.Value) {
	if s.key || !c.hasFields() {
		p.note(majorTag, []byte(formOf(c.Type, nil)))
		s.value(p, c, v)
		return
	}
	i := slices.IndexFunc(p.fields, func(f *place) bool { return f.member.codec == c })
	if i < 0 {
		name := "(" + strings.NewReplacer(".", " ", ",", " ").Replace(string(nameOf(c.innermost().Type))) + ")"
		m := &member{fieldKey: fieldKey{path: name}, key: name, codec: c, form: fixedForm}
		i, p.fields = len(p.fields), append(p.fields, &place{member: m, outer: p, private: p.private})
	}
	p.noteNumber(majorTag, uint64(i+1))
	s.value(p.fields[i], c, v)
}

func (s *survey) elements(p *place, elem *Codec, v reflect.Value) {
	switch v.Kind() {
	case reflect.Pointer:
		p.visits-- // as if it were the value itself
		s.value(p, elem, v.Elem())
	case reflect.Map:
		type entry struct {
			key   []byte
			value reflect.Value
		}
		var entries []entry
		for key, value := range v.Seq2() {
			entries = append(entries, entry{s.keyOf(key), value})
		}
		slices.SortFunc(entries, func(a, b entry) int { return bytes.Compare(a.key, b.key) })
		p.noteNumber(tagMap, uint64(len(entries)))
		for i, e := range entries {
			if tied := i > 0 && bytes.Equal(e.key, entries[i-1].key) || i+1 < len(entries) && bytes.Equal(e.key, entries[i+1].key); !tied {
				p.note(majorMap, e.key)
				s.value(p, elem, variable(e.value))
			}
		}
	default:
		p.noteNumber(majorArray, uint64(v.Len()))
		for i := range v.Len() {
			s.value(p, elem, v.Index(i))
		}
	}
}

func (s *survey) fields(p *place, c *Codec, v reflect.Value) {
	if s.key {
		for _, m := range c.members() {
			if !m.private && m.in(v).IsValid() {
				s.value(p, m.codec, m.in(v))
			}
		}
		return
	}
	// A struct inside itself shares the outer one's outline, which so does not grow with the length of a chain.
	for outer := p.outer; outer != nil && !p.unseen; outer = outer.outer {
		if outer.owner == c {
			p.noteNumber(majorMap, 1)
			p = outer
		}
	}
	if p.owner == nil {
		p.owner, p.fields = c, s.placesIn(p, c)
	}
	for _, f := range p.fields {
		switch m, field := f.member, f.member.in(v); {
		case !f.unseen && field.IsValid() && m.private && isReference(field):
			if f.filled = f.filled || !field.IsNil(); !field.IsNil() && s.owns(field) {
				s.behind = true
				s.value(f, m.codec, field)
				s.behind = false
			}
		case !f.unseen && field.IsValid():
			s.value(f, m.codec, field)
		case !f.unseen: // behind an embedded pointer that is nil
			f.visits++
			f.noteNumber(cborNull, 1)
		case field.IsValid() && field.Kind() == reflect.Struct && m.holds:
			s.fields(f, m.codec, field)
		case field.IsValid():
			f.filled = f.filled || !field.IsZero() && (field.Kind() == reflect.Map || isFilled(m.codec, field))
		}
	}
}

func (s *survey) placesIn(p *place, c *Codec) (fields []*place) {
	for _, m := range c.members() {
		f := &place{member: m, outer: p, private: p.private || m.private}
		f.unseen = p.unseen || m.private && !s.enteredFor(m.codec) || !m.private && p.private && !s.keyed(m)
		// Of the unseen, those count that a marshaler is likely to write. Where no document
		// tells, they are the exported fields of a struct that the value holds directly.
		held := !m.private || p.outer == nil && m.holds && m.codec.Type.Kind() == reflect.Struct
		if !f.unseen || s.syntax == nil && held || s.syntax != nil && p.outer == nil && s.keyed(m) {
			fields = append(fields, f)
		}
	}
	return fields
}
