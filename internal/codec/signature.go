package codec

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"reflect"
)

// signature is stored with the bytes of MarshalBinary, which do not say what they are:
// any 16 of them make a UUID, and an IP address too.
//
// A type of the writer's name is a later version of it, and knows its bytes. Any other
// must make the same text of them as the writer did, or like the writer have none. So
// a type can be renamed or wrapped, and a UUID is not read as an address.
type signature struct{ name, text uint32 }

const signatureSize = 8

var errSignature = errors.New("the bytes of a marshaler are malformed")

// nameSum also covers what a struct embeds, since its unmarshaler may be that type's.
func nameSum(t reflect.Type) uint32 {
	sum := crc32.ChecksumIEEE([]byte(t.Name()))
	for i := 0; t.Kind() == reflect.Struct && i < t.NumField(); i++ {
		switch f := t.Field(i); {
		case !f.Anonymous || !asBinary.reads(pointee(f.Type)):
		case f.Type.Kind() == reflect.Pointer: // which may lead back to t
			sum = crc32.Update(sum, crc32.IEEETable, []byte(f.Type.Elem().Name()))
		default:
			sum = crc32.Update(sum, crc32.IEEETable, binary.BigEndian.AppendUint32(nil, nameSum(f.Type)))
		}
	}
	return sum
}

// textSum is zero if the variable v has no text.
func textSum(v reflect.Value) uint32 {
	if v.Addr().Type().AssignableTo(asText.writer) {
		if text, err := asText.write(v); err == nil {
			return ^crc32.ChecksumIEEE(text)
		}
	}
	return 0
}

// signed appends the data that the variable v has been read back from.
func (e *encoder) signed(c *Codec, v reflect.Value, data []byte) {
	e.out = appendString(append(e.out, tagBinary, majorArray|2), majorBytes, data)
	e.out = binary.BigEndian.AppendUint32(append(e.out, majorBytes|signatureSize), c.nameSum)
	e.out = binary.BigEndian.AppendUint32(e.out, textSum(v))
}

func (d *decoder) signed(c *Codec, v reflect.Value) error {
	if d.at++; !d.accept(majorArray|2) || d.major() != majorBytes {
		return errSignature
	}
	data := d.content()
	if d.peek() != majorBytes|signatureSize {
		return errSignature
	}
	sums := d.content()
	stored := signature{binary.BigEndian.Uint32(sums), binary.BigEndian.Uint32(sums[4:])}
	err := d.unmarshal(asBinary, v, data)
	if err == nil && stored.name != c.nameSum && stored.text != textSum(v) {
		return fmt.Errorf("bytes from another type's MarshalBinary are stored, and would be changed by reading them as %v", c.Type)
	}
	return err
}
