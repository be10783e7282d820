// Package codec turns Go values into CBOR and back, and refuses any value that
// would not come back as it went in.
package codec

import (
	"errors"
	"fmt"
	"math"
	"reflect"
	"sync"

	"github.com/fxamacker/cbor/v2"
)

// maxDepth bounds nesting, which is also how a value that contains itself is
// caught before the encoder overflows the stack on it.
const maxDepth = 1000

// The options are part of the stored format. Equal values must encode alike,
// so keys are sorted and times are in UTC.
var encoder = must(cbor.EncOptions{
	Sort:          cbor.SortCoreDeterministic,
	NaNConvert:    cbor.NaNConvertNone,
	InfConvert:    cbor.InfConvertNone,
	Time:          cbor.TimeRFC3339NanoUTC,
	TimeTag:       cbor.EncTagRequired,
	TextMarshaler: cbor.TextMarshalerTextString,
}.EncMode())

var decoder = must(cbor.DecOptions{
	MaxNestedLevels:   2 * maxDepth,
	MaxArrayElements:  math.MaxInt32,
	MaxMapPairs:       math.MaxInt32,
	IntDec:            cbor.IntDecConvertSignedOrFail,
	DefaultMapType:    reflect.TypeFor[map[string]any](),
	UTF8:              cbor.UTF8DecodeInvalid,
	FieldNameMatching: cbor.FieldNameMatchingCaseSensitive,
	TextUnmarshaler:   cbor.TextUnmarshalerTextString,
}.DecMode())

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// ErrUnstorable is wrapped by every refusal of a type or a value.
var ErrUnstorable = errors.New("cannot be stored")

// Codec handles the values of one Go type. Every value passed to it must be of
// that type.
type Codec struct {
	Type reflect.Type
	// Err says why no value of the type can be stored, if that is so.
	Err error
	shape
	blurred bool // its values go through spell
}

var codecs sync.Map

// For returns the codec of T.
func For[T any]() *Codec { return of(reflect.TypeFor[T]()) }

func of(t reflect.Type) *Codec {
	if c, ok := codecs.Load(t); ok {
		return c.(*Codec)
	}
	c := &Codec{Type: t, blurred: blurred(t, map[reflect.Type]bool{})}
	var err error
	if c.shape, err = shapeOf(t, map[reflect.Type]bool{}); err != nil {
		c.Err = c.refuse(err)
	}
	codecs.Store(t, c)
	return c
}

func (c *Codec) refuse(why error) error {
	return fmt.Errorf("a value of type %v %w: %w", c.Type, ErrUnstorable, why)
}

// Encode encodes a value that Adopt returned, or a copy of one.
func (c *Codec) Encode(v any) (data []byte, err error) {
	defer recoverInto(&err)
	if c.blurred {
		v = spell(c.hold(v))
	}
	return encoder.Marshal(v)
}

// Decode is the reverse of Encode. It skips struct fields that the type no
// longer has, and leaves new ones zero.
func (c *Codec) Decode(data []byte) (v any, err error) {
	defer recoverInto(&err)
	p := reflect.New(c.Type)
	if err := decoder.Unmarshal(data, p.Interface()); err != nil {
		return nil, fmt.Errorf("stored value is not a %v: %w", c.Type, err)
	}
	return p.Elem().Interface(), nil
}

// Exact encodes any value, or says why it would not read back the same.
func (c *Codec) Exact(v any) ([]byte, error) {
	data, _, err := c.roundTrip(v)
	return data, err
}

// Adopt returns v as it would read back, sharing no changeable memory with it,
// and its approximate size. It refuses what Exact refuses.
func (c *Codec) Adopt(v any) (own any, size int, err error) {
	if c.plain {
		return c.Clone(v), c.Size(v), nil
	}
	data, own, err := c.roundTrip(v)
	return own, len(data), err
}

func (c *Codec) roundTrip(v any) (data []byte, back any, err error) {
	if c.Err != nil {
		return nil, nil, c.Err
	}
	if c.plain {
		data, err = c.Encode(v)
		return data, nil, err
	}
	given := c.hold(v)
	if _, ok := measure(given, 0); !ok {
		return nil, nil, c.refuse(fmt.Errorf("it contains itself, or is nested more than %d deep", maxDepth))
	}
	if data, err = c.Encode(v); err == nil {
		if back, err = c.Decode(data); err == nil {
			err = same(given, c.hold(back))
		}
	}
	if err != nil {
		return nil, nil, c.refuse(err)
	}
	return data, back, nil
}

// Clone copies v, so that changing either leaves the other alone.
func (c *Codec) Clone(v any) any {
	if c.flat {
		return v
	}
	p := c.hold(v)
	detach(p, 0)
	return p.Interface()
}

// Size estimates the bytes that v encodes to.
func (c *Codec) Size(v any) int {
	if c.fixed {
		return int(c.Type.Size())
	}
	n, _ := measure(reflect.ValueOf(v), 0)
	return n
}

// hold puts v in a variable of the codec's type, even if v is a nil interface.
func (c *Codec) hold(v any) reflect.Value {
	p := reflect.New(c.Type).Elem()
	if v != nil {
		p.Set(reflect.ValueOf(v))
	}
	return p
}

// recoverInto turns the panic of a value's own marshaler into an error.
func recoverInto(err *error) {
	if r := recover(); r != nil {
		*err = fmt.Errorf("its marshaler panicked: %v", r)
	}
}

// As returns v as a T. Unlike an assertion, it accepts a nil interface.
func As[T any](v any) T {
	if v == nil {
		var zero T
		return zero
	}
	return v.(T)
}
