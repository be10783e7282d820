package codec

import (
	"encoding/binary"
	"hash/crc32"
	"slices"
)

// outline is stored beside what a struct's own marshaler wrote. That marshaler may go by tags and
// convert what it can, and so lose a field after an edit. The outline has what it takes to tell: each
// field's form, and a checksum of its value. The elements of a list or a map share one outline.
type outline struct {
	Key    string
	Form   uint32 // zero for a field of which only Filled is known
	Sum    uint32 // of all but its fields, or zero for zero values
	Filled bool   // some value is neither zero nor empty
	Fields []outline
	// from and to say where in the whole value it is stored.
	from, to int
}

// parseOutline takes an encoded outline that ends at the given offset of the whole value.
func parseOutline(data []byte, end int) (o outline, ok bool) {
	if genericDecoder.Wellformed(data) != nil {
		return o, false
	}
	return (&reader{data: data}).outline(end - len(data))
}

func (r *reader) outline(offset int) (o outline, ok bool) {
	if o.from = offset + r.at; !r.accept(majorArray|5) || r.major() != majorText {
		return o, false
	}
	o.Key = r.string()
	for _, n := range []*uint32{&o.Form, &o.Sum} {
		if r.major() != majorUint {
			return o, false
		}
		*n = uint32(r.head())
	}
	if o.Filled = r.item()[0] == cborTrue; r.major() != majorArray {
		return o, false
	}
	n, ends := r.open()
	o.Fields = make([]outline, n)
	for i := range o.Fields {
		if o.Fields[i], ok = r.outline(offset); !ok {
			return o, false
		}
	}
	o.to = offset + r.at - 1 // short of what follows the value
	return o, !ends
}

// has reports whether a field of the member's name or tag was outlined with its value, at any depth.
func (o outline) has(m *member) bool {
	k := parseKey(o.Key)
	return o.Form != 0 && (k.name() == m.name() || slices.Equal(k.aliases(), m.aliases())) ||
		slices.ContainsFunc(o.Fields, func(f outline) bool { return f.has(m) })
}

func (o outline) hasValue() bool { return o.Filled || slices.ContainsFunc(o.Fields, outline.hasValue) }

// differs reports whether neither survey of a place has the stored checksum.
func (o outline) differs(now, narrow *place) bool { return o.Sum != now.sum() && o.Sum != narrow.sum() }

const (
	// withheld is the Sum of a value that has no checksum, and matches none.
	withheld = 1
	// fixedForm is the Form of what is no field, and so is never edited: the whole value, or a type in an interface.
	fixedForm = 1
)

// place collects what is found in one field of a value, for its outline.
type place struct {
	member *member // nil for the whole value
	outer  *place
	owner  *Codec // the struct that the fields are of, once one is met
	fields []*place

	visits uint64
	data   []byte
	filled bool
	// private marks a place that is a private field, or is inside one.
	private bool
	// shared marks one that points to what is no part of the value, and has no checksum.
	shared bool
	// unseen marks one that the data may not have, of which only filled is kept.
	unseen bool
}

func (p *place) sum() uint32 {
	if p == nil {
		return 0
	}
	return crc32.ChecksumIEEE(p.data)
}

func (p *place) hasValue() bool { return p.filled || slices.ContainsFunc(p.fields, (*place).hasValue) }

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
	key, form, sum, filled := "", uint32(fixedForm), p.sum(), cborFalse
	if p.member != nil {
		key, form = p.member.key, p.member.form
	}
	if p.unseen {
		form = 0
	}
	if withhold && sum != 0 || p.shared {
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
