package codec

import "reflect"

// Frozen is a T kept in its encoding, so it is immutable and comparable.
type Frozen[T any] struct {
	data string
}

// frozenType is met by Frozen, and by a struct that embeds one.
type frozenType interface{ element() reflect.Type }

func (Frozen[T]) element() reflect.Type { return reflect.TypeFor[T]() }

// MarshalBinary returns the encoded value.
func (f Frozen[T]) MarshalBinary() ([]byte, error) { return []byte(f.data), nil }

// UnmarshalBinary takes an encoded value.
func (f *Frozen[T]) UnmarshalBinary(data []byte) error {
	f.data = string(data)
	return nil
}

// Freeze encodes v, or says why it would not read back the same.
func Freeze[T any](v T) (Frozen[T], error) {
	data, err := For[T]().Exact(v)
	return Frozen[T]{string(data)}, err
}

// Thaw returns a new copy of the value. The zero Frozen gives the zero T.
func Thaw[T any](f Frozen[T]) (T, error) {
	if f.data == "" {
		return As[T](nil), nil
	}
	v, err := For[T]().Decode([]byte(f.data))
	return As[T](v), err
}

// Encoding returns the bytes of f.
func Encoding[T any](f Frozen[T]) string { return f.data }
