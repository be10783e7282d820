package codec

import (
	"reflect"
	"sync"
)

// Frozen is a T kept in its encoding, so it is immutable and comparable.
type Frozen[T any] struct {
	data string
}

// frozenType is met by Frozen and Item, and by a struct that embeds one.
type frozenType interface {
	element() reflect.Type
	encoding() string
}

func (Frozen[T]) element() reflect.Type { return reflect.TypeFor[T]() }

func (f Frozen[T]) encoding() string { return f.data }

func isFrozen(t reflect.Type) bool {
	if t.Kind() != reflect.Struct || !t.Implements(reflect.TypeFor[frozenType]()) {
		return false
	}
	for t.Kind() == reflect.Struct && t.NumField() == 1 {
		t = t.Field(0).Type
	}
	return t.Kind() == reflect.String || t.Kind() == reflect.Struct && t.PkgPath() == reflect.TypeFor[Codec]().PkgPath()
}

func elementOf(t reflect.Type) reflect.Type {
	return reflect.Zero(t).Interface().(frozenType).element()
}

// MarshalBinary returns the encoded value.
func (f Frozen[T]) MarshalBinary() ([]byte, error) { return []byte(f.data), nil }

// UnmarshalBinary takes an encoded value.
func (f *Frozen[T]) UnmarshalBinary(data []byte) error {
	f.data = string(data)
	return nil
}

// Freeze encodes v, or says why it would not read back the same.
func Freeze[T any](v T) (f Frozen[T], err error) {
	c := For[T]()
	held := c.borrow()
	defer c.giveBack(held)
	*held.Addr().Interface().(*T) = v
	err = c.lend(*held, func(data []byte) { f.data = string(data) })
	return f, err
}

// Thaw returns a new copy of the value. The zero Frozen gives the zero T.
func Thaw[T any](f Frozen[T]) (v T, err error) {
	if f.data == "" {
		return v, nil
	}
	c := For[T]()
	held := c.borrow()
	if c.flat { // Any other may now point into its variable.
		defer c.giveBack(held)
	}
	if err = c.thaw(f.data, *held); err == nil {
		v = *held.Addr().Interface().(*T)
	}
	return v, err
}

// maxShared is the size up to which a thawed value's strings are parts of its encoding.
// They then take no allocation, but any one of them keeps the whole in memory.
const maxShared = 2 << 10

var thawBuffers = sync.Pool{New: func() any { return new([maxShared]byte) }}

func (c *Codec) thaw(data string, v reflect.Value) error {
	var d decoder
	if len(data) > maxShared {
		d.data = []byte(data)
	} else {
		buffer := thawBuffers.Get().(*[maxShared]byte)
		defer thawBuffers.Put(buffer)
		d.data, d.text = append(buffer[:0], data...), data
	}
	return d.wholeInto(c, v)
}

// Encoding returns the bytes of f.
func Encoding[T any](f Frozen[T]) string { return f.data }

// Item is a Frozen with an identity: the encoding that this program gives to all
// the values that equal it. The identity is worked out afresh, and never stored.
type Item[T any] struct {
	Frozen[T]
	identity string `commute:"derived"`
}

// FreezeItem is Freeze, for an Item.
func FreezeItem[T any](v T) (Item[T], error) {
	e, c, held := encoder{}, For[T](), reflect.ValueOf(&v).Elem()
	data, err := e.whole(c, held)
	item := Item[T]{Frozen: Frozen[T]{string(data)}}
	if item.identity = item.data; e.sawSign && err == nil {
		item.identity, err = c.identify(held)
	}
	return item, err
}

func (c *Codec) identify(v reflect.Value) (string, error) {
	e := encoder{unsigned: true}
	data, err := e.whole(c, v)
	return string(data), err
}

// Unreadable starts the identity of an Item that does not decode. It sorts first.
const Unreadable = "\x00"

// UnmarshalBinary takes an encoded value, even one that does not decode.
func (i *Item[T]) UnmarshalBinary(data []byte) error {
	if *i = (Item[T]{}); len(data) == 0 {
		return nil
	}
	c := For[T]()
	v, err := new(decoder).whole(c, data)
	if i.data = string(data); err == nil {
		i.identity, err = c.identify(v)
	}
	if err != nil {
		i.identity = Unreadable + i.data
	} else if i.identity == i.data {
		i.identity = i.data // one copy
	}
	return nil
}

// Identity returns the identity of i.
func Identity[T any](i Item[T]) string { return i.identity }

func (d *decoder) frozen(c *Codec, v reflect.Value) error {
	if d.major() != majorBytes {
		return d.mismatch(c)
	}
	return asBinary.read(v, d.memo.afresh(c.elem, d.content()))
}
