package codec

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"reflect"
)

// What MarshalBinary or MarshalText gives does not say what it is: any 16 bytes make a UUID,
// and an IP address too, and "1.10" is a version or a number. So it is stored with a signature.
//
// That starts with a checksum of the writer's name. A type of that name is a later version of
// the writer, and knows what it wrote. Any other must show that it has read the same value. For
// text it gives the same text again. For bytes it gives the same [valueSum], which ends their signature.

var errSignature = errors.New("what a marshaler wrote is malformed")

// nameSum covers the package's name, and not its path, which changes with a major version.
// It also covers what a struct embeds, since its unmarshaler may be that type's.
func nameSum(t reflect.Type) uint32 {
	sum := crc32.ChecksumIEEE(nameOf(t))
	for i := 0; t.Kind() == reflect.Struct && i < t.NumField(); i++ {
		switch f := t.Field(i); {
		case !f.Anonymous || !asBinary.reads(pointee(f.Type)) && !asText.reads(pointee(f.Type)):
		case f.Type.Kind() == reflect.Pointer: // which may lead back to t
			sum = crc32.Update(sum, crc32.IEEETable, nameOf(f.Type.Elem()))
		default:
			sum = crc32.Update(sum, crc32.IEEETable, binary.BigEndian.AppendUint32(nil, nameSum(f.Type)))
		}
	}
	return sum
}

func nameOf(t reflect.Type) []byte {
	if t.Name() == "" {
		return nil
	}
	return []byte(t.String())
}

// valueSum is a checksum of the variable v's text, or else of its fields or number. It is zero if there is neither.
func valueSum(c *Codec, v reflect.Value) uint32 {
	if v.Addr().Type().AssignableTo(asText.writer) {
		if text, err := asText.write(v); err == nil {
			return ^crc32.ChecksumIEEE(text)
		}
	}
	if e := new(encoder); c.plainInside && e.byKind(c, v) == nil {
		return crc32.ChecksumIEEE(e.out)
	}
	return 0
}

func signatureSize(m *marshaler) byte {
	if m == asBinary {
		return 2 * crc32.Size
	}
	return crc32.Size
}

// signed appends the data from m that the variable v has been read back from.
func (e *encoder) signed(c *Codec, m *marshaler, v reflect.Value, data []byte) {
	e.out = appendString(append(e.out, m.tag, majorArray|2), m.major, data)
	e.out = binary.BigEndian.AppendUint32(append(e.out, majorBytes|signatureSize(m)), c.nameSum)
	if m == asBinary {
		e.out = binary.BigEndian.AppendUint32(e.out, valueSum(c, v))
	}
}

// signedBy consumes what m wrote, from its tag on.
func (r *reader) signedBy(m *marshaler) (data, signature []byte, err error) {
	if r.at++; !r.accept(majorArray|2) || r.major() != m.major {
		return nil, nil, errSignature
	}
	if data = r.content(); r.peek() != majorBytes|signatureSize(m) {
		return nil, nil, errSignature
	}
	return data, r.content(), nil
}

func (d *decoder) signed(c *Codec, m *marshaler, v reflect.Value) error {
	data, signature, err := d.signedBy(m)
	if err == nil {
		err = d.unmarshal(m, v, data)
	}
	if err != nil || binary.BigEndian.Uint32(signature) == c.nameSum {
		return err
	}
	if m == asText {
		return keepsText(v, data)
	}
	switch stored := binary.BigEndian.Uint32(signature[crc32.Size:]); {
	case stored == 0:
		return fmt.Errorf("bytes from another type's MarshalBinary are stored, and nothing shows that %v reads them alike: "+
			"keep that type, and add a %s that takes it", c.Type, convertMethod)
	case stored != valueSum(c, v):
		return fmt.Errorf("bytes from another type's MarshalBinary are stored, and would be changed by reading them as %v", c.Type)
	}
	return nil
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
