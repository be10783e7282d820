package codec

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"math"
	"reflect"
	"slices"
	"time"
)

// outline is stored beside what a struct's own marshaler wrote. That marshaler may go by tags and
// convert what it can, and so lose a field after an edit. The outline has what it takes to tell: each
// field's form, and a checksum of its value. The elements of a list or a map share one outline.
type outline struct {
	_      struct{} `cbor:",toarray"`
	Key    string
	Form   uint32
	Sum    uint32 // of all but its fields, or zero for zero values
	Filled bool   // some value is neither zero nor empty
	Fields []outline
}

// withheld is the Sum of a value that has no checksum, and matches none.
const withheld = 1

// place collects what is found in one field of a value, for its outline.
type place struct {
	member *member // nil for the whole value
	outer  *place
	owner  *Codec // the struct that the fields are of, once one is met
	fields []*place

	visits uint64
	data   []byte
	filled bool
	// flat marks a place that also collects what is in its fields.
	flat bool
}

func (p *place) sum() uint32 {
	if p == nil {
		return 0
	}
	return crc32.ChecksumIEEE(p.data)
}

func (p *place) field(m *member) *place {
	if p != nil {
		if i := slices.IndexFunc(p.fields, func(f *place) bool { return f.member == m }); i >= 0 {
			return p.fields[i]
		}
	}
	return nil
}

// note adds a value of one sort, which is a CBOR head. Only its position stands for one that is empty.
func (p *place) note(sort byte, value []byte) {
	if len(value) > 0 {
		p.data = appendString(append(binary.AppendUvarint(p.data, p.visits), sort), majorBytes, value)
	}
}

func (p *place) noteNumber(sort byte, n uint64) {
	if n != 0 {
		p.note(sort, binary.AppendUvarint(make([]byte, 0, binary.MaxVarintLen64), n))
	}
}

func (p *place) appendOutline(to []byte, withhold bool) []byte {
	key, form, sum, filled := "", uint32(0), p.sum(), cborFalse
	if p.member != nil {
		key, form = p.member.key, p.member.form
	}
	if withhold && sum != 0 {
		sum = withheld
	}
	if p.filled {
		filled = cborTrue
	}
	to = appendString(append(to, majorArray|5), majorText, key)
	to = appendHead(appendHead(to, majorUint, uint64(form)), majorUint, uint64(sum))
	to = appendHead(append(to, filled), majorArray, uint64(len(p.fields)))
	for _, f := range p.fields {
		to = f.appendOutline(to, withhold)
	}
	return to
}

// survey walks a value that an unmarshaler has made.
type survey struct {
	met map[reference]bool
	// document says that the data has names, which may be those of the value's own private fields.
	document bool
	// narrow takes values as they were before an edit that keeps them: a float as a float32, and an enum as its number.
	narrow bool
	// inKey stops at pointers, so that the order of a map's keys does not depend on which is met first.
	inKey bool
	// sawPrivate says that some checksum is of private data.
	sawPrivate bool
}

// outlined reports whether a type has fields to outline, in data that is a document or not.
func (c *Codec) outlined(document bool) bool {
	return slices.ContainsFunc(c.innermostMembers(), func(m *member) bool { return !m.private || m.holds || document })
}

func (s *survey) whole(c *Codec, v reflect.Value) *place {
	p := new(place)
	s.byKind(p, c, v)
	return p
}

// value adds the variable v. A type that has no fields to outline goes by its marshaler.
func (s *survey) value(p *place, c *Codec, v reflect.Value) {
	p.visits++
	switch kind := v.Kind(); {
	case p.filled:
	case kind == reflect.Slice || kind == reflect.Map:
		p.filled = v.Len() > 0
	case kind != reflect.Struct && kind != reflect.Array || !c.outlined(false): // or else its fields tell
		p.filled = !v.IsZero()
	}
	switch {
	case c.Type == timeType:
		p.note(tagTime, v.Interface().(time.Time).UTC().AppendFormat(nil, time.RFC3339Nano))
		return
	case len(c.marshalers) == 0 || c.outlined(false):
	case slices.Contains(c.marshalers, asText) && (c.opaque || !s.narrow):
		if text, err := asText.write(v); err == nil {
			p.note(majorText, text)
			return
		}
	case c.opaque || c.frozen:
		if data, err := c.marshalers[0].write(v); err == nil {
			p.note(majorBytes, data)
			return
		}
	}
	s.byKind(p, c, v)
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
		p.note(majorMap, s.flattened(v.Elem()))
	case c.holdsBytes():
		p.note(majorBytes, v.Bytes())
	case kind == reflect.Array || holdsElements(c.Type) && s.enters(v):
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
func (s *survey) enters(v reflect.Value) bool {
	at := referenceTo(v)
	if s.inKey || s.met[at] {
		return false
	}
	if s.met == nil {
		s.met = map[reference]bool{}
	}
	s.met[at] = true
	return true
}

func (s *survey) flattened(v reflect.Value) []byte {
	p := place{flat: true}
	s.value(&p, of(v.Type()), variable(v))
	return p.data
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
			entries = append(entries, entry{(&survey{narrow: s.narrow, inKey: true}).flattened(key), value})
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
	// A struct inside itself shares the outer one's outline, which so does not grow with the length of a chain.
	for outer := p.outer; outer != nil; outer = outer.outer {
		if outer.owner == c {
			p = outer
		}
	}
	if p.owner == nil && !p.flat {
		p.owner = c
		for _, m := range c.members() {
			if !m.private || m.holds || s.document && p.outer == nil {
				p.fields = append(p.fields, &place{member: m, outer: p})
			}
		}
	}
	for i := 0; p.flat && i < len(c.members()); i++ {
		if m := c.members()[i]; !m.private && m.in(v).IsValid() {
			s.value(p, m.codec, m.in(v))
		}
	}
	for _, f := range p.fields {
		switch m, field := f.member, f.member.in(v); {
		case !field.IsValid():
		case m.private && !m.holds:
			f.filled = f.filled || !field.IsZero()
		default:
			s.sawPrivate = s.sawPrivate || m.private
			s.value(f, m.codec, field)
		}
	}
}
