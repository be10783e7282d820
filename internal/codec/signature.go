package codec

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"reflect"
	"regexp"
	"slices"
	"strings"
)

// signature is stored with what a marshaler gives, since bytes and text do not say what they
// are: any 16 bytes make a UUID, and an IP address too, and "1.10" is a version or a number.
//
// A type of the writer's name is a later version of it, and knows what it wrote. Any other must
// show that it has read the same value, by giving the same text, checksum or outline.
type signature struct {
	name, value uint32
	outline     []byte // encoded
}

var errSignature = errors.New("what a marshaler wrote is malformed")

// isCompoundKey reports whether t is such as objects.Key2, whose unmarshaler checks each part against its type.
func isCompoundKey(t reflect.Type) bool {
	module := strings.TrimSuffix(reflect.TypeFor[Codec]().PkgPath(), "internal/codec")
	return t.PkgPath() == module+"objects" && t.Kind() == reflect.String && asText.reads(t)
}

// nameSum also covers what a struct embeds, since its unmarshaler may be that type's.
func nameSum(m *marshaler, t reflect.Type) uint32 {
	sum := crc32.ChecksumIEEE(nameOf(t))
	for i := 0; t.Kind() == reflect.Struct && i < t.NumField(); i++ {
		switch f := t.Field(i); {
		case !f.Anonymous || !m.reads(pointee(f.Type)):
		case f.Type.Kind() == reflect.Pointer: // which may lead back to t
			sum = crc32.Update(sum, crc32.IEEETable, nameOf(f.Type.Elem()))
		default:
			sum = crc32.Update(sum, crc32.IEEETable, binary.BigEndian.AppendUint32(nil, nameSum(m, f.Type)))
		}
	}
	return sum
}

var importPaths = regexp.MustCompile(`[^][,* ]*/`)

// nameOf has the names of packages, and not their paths, which change with a major version.
func nameOf(t reflect.Type) []byte {
	switch {
	case t.Name() == "":
		return nil
	case isCompoundKey(t):
		return []byte("objects.Key")
	}
	return importPaths.ReplaceAll([]byte(t.String()), nil)
}

func (c *Codec) nameSum(m *marshaler) uint32 {
	switch m {
	case asText:
		return c.textName
	case asBinary:
		return c.binaryName
	}
	return c.cborName
}

// valueSum is a checksum of what shows the variable v's value, beyond the data that m gives, or zero for nothing.
// With text that is a string which is not its own text. Otherwise it is the text, or else the elements or number.
func (c *Codec) valueSum(m *marshaler, v reflect.Value, data []byte) uint32 {
	if m == asText {
		if v.Kind() == reflect.String && v.String() != string(data) && !c.compoundKey {
			return crc32.ChecksumIEEE([]byte(v.String()))
		}
		return 0
	}
	if v.Addr().Type().AssignableTo(asText.writer) {
		if text, err := asText.write(v); err == nil {
			return ^crc32.ChecksumIEEE(text)
		}
	}
	if e := new(encoder); c.plainInside && !c.hasFields() && e.byKind(c, v) == nil {
		return crc32.ChecksumIEEE(e.out)
	}
	return 0
}

// sign gives the signature of the data from m that the variable v has just been read from.
func (c *Codec) sign(m *marshaler, v reflect.Value, data []byte) []byte {
	found := c.surveyed(m, v, data)
	sums, sum := binary.BigEndian.AppendUint32(make([]byte, 0, 2*crc32.Size), c.nameSum(m)), c.valueSum(m, v, data)
	if sum == 0 && found == nil {
		return sums
	}
	// A marshaler whose data varies may encrypt it, and a short value can be found from its checksum.
	withhold := !m.gives(v, data) && !m.alike(v, v)
	if withhold && sum != 0 {
		sum = withheld
	}
	if sums = binary.BigEndian.AppendUint32(sums, sum); found == nil {
		return sums
	}
	return found.appendOutline(sums, withhold)
}

// surveyed returns nil for a type that needs no outline.
func (c *Codec) surveyed(m *marshaler, v reflect.Value, data []byte) *place {
	if len(c.innermostMembers()) == 0 {
		return nil
	}
	syntax := syntaxOf(m, data)
	if syntax == nil && !c.hasFields() && c.hasText() { // as most libraries' types are
		return nil
	}
	s := newSurvey(m, syntax, data)
	found := s.whole(v)
	// What a second reading points to as well is shared, and may change while the value does not.
	if again := reflect.New(c.Type).Elem(); len(s.met) > 0 && m.read(again, data) == nil {
		second := newSurvey(m, syntax, data)
		second.shared = s.met
		found = second.whole(again)
	}
	if len(found.fields) == 0 {
		return nil
	}
	return found
}

func (e *encoder) signed(m *marshaler, data, signature []byte) {
	if e.out = append(e.out, m.tag, majorArray|2); m.tag == tagCBOR {
		e.out = append(e.out, data...)
	} else {
		e.out = appendString(e.out, m.major, data)
	}
	e.out = appendString(e.out, majorBytes, signature)
}

func (r *reader) signedNext() bool {
	return r.peek() == tagText || r.peek() == tagBinary || r.peek() == tagCBOR
}

// signedBy consumes what m wrote, from its tag on.
func (r *reader) signedBy(m *marshaler) (data []byte, s signature, _ error) {
	switch r.at++; {
	case !r.accept(majorArray | 2):
		return nil, s, errSignature
	case m.tag == tagCBOR:
		data = r.item()
	case r.major() == m.major:
		data = r.content()
	default:
		return nil, s, errSignature
	}
	if r.major() != majorBytes {
		return nil, s, errSignature
	}
	sums := r.content()
	for _, sum := range []*uint32{&s.name, &s.value} {
		if len(sums) >= crc32.Size {
			*sum, sums = binary.BigEndian.Uint32(sums), sums[crc32.Size:]
		}
	}
	s.outline = sums
	return data, s, nil
}

// signed reads what m wrote, into a type that has m's unmarshaler or, for text, is a string.
func (d *decoder) signed(c *Codec, m *marshaler, v reflect.Value) error {
	data, stored, err := d.signedBy(m)
	if err != nil {
		return err
	}
	wrote := func(c *Codec) bool { return c.nameSum(m) == stored.name }
	unmarshals, shown := m.reads(c.Type), false
	own := unmarshals && (wrote(c) || slices.ContainsFunc(d.successors, wrote))
	switch {
	case !unmarshals:
		v.SetString(string(data))
	// Text that is no document, and is given again, is the same value whatever fields it is parsed into.
	case len(stored.outline) > 0 && (m != asText || syntaxOf(m, data) != nil || !rereads(m, c.Type, data)):
		shown, err = d.outlined(c, m, v, data, stored.outline, !own)
	default:
		err = d.unmarshal(m, v, data)
	}
	switch {
	case err != nil:
		return err
	case own && m == asText && !c.compoundKey && isDefault(v, data):
		return fmt.Errorf("%.40q is stored, and %v now reads it as it does any unknown text", data, c.Type)
	case own:
		return nil
	}
	switch d.foreign++; {
	case shown && !c.opaque:
	case m == asText && v.Kind() == reflect.String && stored.value != 0 && stored.value != crc32.ChecksumIEEE([]byte(v.String())):
		return fmt.Errorf("%.40q is stored as the text of another string, and would be changed by reading it as %v", data, c.Type)
	case m == asText:
		return keepsText(v, data)
	case stored.value != 0 && stored.value == c.valueSum(m, v, data):
	case m.tag == tagCBOR && stored.value == 0 && keepsCBOR(v, data):
	default:
		return fmt.Errorf("what another type's marshaler wrote is stored, and nothing shows that %v reads it alike: "+
			"keep that type, and add a %s that takes it", c.Type, convertMethod)
	}
	return nil
}

func rereads(m *marshaler, t reflect.Type, data []byte) bool {
	v := reflect.New(t).Elem()
	return m.read(v, data) == nil && m.gives(v, data)
}

// isDefault reports whether the variable v has not understood the text that it was read from, as a lenient
// enum may not. It may give another text for a former spelling, but not be what it is for nonsense.
func isDefault(v reflect.Value, text []byte) bool {
	if asText.gives(v, text) {
		return false
	}
	other := reflect.New(v.Type()).Elem()
	return readsNonsense(other) && reflect.DeepEqual(other.Interface(), v.Interface())
}

func readsNonsense(v reflect.Value) bool {
	return asText.read(v, []byte("commute: no such name")) == nil
}

// keepsText checks the variable v, which has been read from text that its type did not write.
func keepsText(v reflect.Value, text []byte) error {
	if asText.gives(v, text) || isItself(asText, v, text) {
		return nil
	}
	return fmt.Errorf("%.40q is stored, and would be changed by reading it as %v", text, v.Type())
}

// isItself reports whether the variable v is a string that has no marshaler, and so is stored as data.
func isItself(m *marshaler, v reflect.Value, data []byte) bool {
	return v.Kind() == reflect.String && !v.Addr().Type().AssignableTo(m.writer) && v.String() == string(data)
}
