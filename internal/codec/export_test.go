package codec

import "encoding/binary"

// NameSum returns the bytes by which a signature knows T.
func NameSum[T any]() []byte {
	c := For[T]()
	return binary.BigEndian.AppendUint32(nil, c.nameSum(c.marshalers[0]))
}
