package codec

import (
	"bytes"
	"reflect"
	"slices"
	"sync"
)

// Codec handles the values of one Go type. Every value passed to it must be of
// that type.
type Codec struct {
	Type reflect.Type
	// Err says why no value of the type can be stored, if that is so.
	Err error
	shape

	elem, key *Codec  // elem is also the T of a Frozen
	layout    *layout // of a struct that is not opaque
	proxy     *Proxy  // if the type stands for another
	methods
	textName, binaryName, cborName uint32 // see [signature]
	compoundKey, untyped           bool
	// members has a struct's fields as a marshaler sees them, and innermostMembers those of the struct in a list or the like.
	members, innermostMembers func() []*member
	// bare marks a string or an integer that has no method or proxy, and so no other encoding.
	bare bool
	// byValue marks a type whose encoding takes no address, so that a value needs no copying to a variable.
	byValue bool
	// derived marks a struct of a string and a second field, which is tagged as worked out from
	// the string when that is not empty. It then adds nothing to what is stored.
	derived bool

	variables sync.Pool // of *reflect.Value, each a zero variable of the type
}

var (
	codecs   sync.Map
	building sync.Mutex
)

// For returns the codec of T.
func For[T any]() *Codec { return of(reflect.TypeFor[T]()) }

func of(t reflect.Type) *Codec {
	if c, ok := codecs.Load(t); ok {
		return c.(*Codec)
	}
	building.Lock()
	defer building.Unlock()
	built := builder{built: map[reflect.Type]*Codec{}}
	c := built.of(t)
	for t, c := range built.built {
		codecs.Store(t, c)
	}
	return c
}

// builder has the codecs that are not published yet, which may refer to each other.
type builder struct {
	built   map[reflect.Type]*Codec
	proxies []Proxy // with any, no codec is shared
}

func (b builder) of(t reflect.Type) *Codec {
	if c, ok := codecs.Load(t); ok && b.proxies == nil {
		return c.(*Codec)
	}
	if c := b.built[t]; c != nil {
		return c
	}
	c := &Codec{Type: t, methods: methodsOf(t), compoundKey: isCompoundKey(t), untyped: isUntyped(t)}
	c.textName, c.binaryName, c.cborName = nameSum(asText, t), nameSum(asBinary, t), nameSum(asCBOR, t)
	b.built[t] = c
	c.members = sync.OnceValue(func() []*member { return membersOf(t) })
	c.innermostMembers = sync.OnceValue(func() []*member { return c.innermost().members() })
	if i := slices.IndexFunc(b.proxies, func(p Proxy) bool { return p.Type == t }); i >= 0 {
		c.proxy = &b.proxies[i]
	}
	var err error
	if c.shape, err = shapeOf(t, shapes{}); err != nil {
		c.Err = c.refuse(err)
		return c
	}
	if c.convert.IsValid() {
		c.former = b.of(c.convert.Type().In(1))
	}
	switch t.Kind() {
	case reflect.String, reflect.Int, reflect.Int8, reflect.Int16, reflect.Int32, reflect.Int64,
		reflect.Uint, reflect.Uint8, reflect.Uint16, reflect.Uint32, reflect.Uint64:
		c.bare = c.proxy == nil && reflect.PointerTo(t).NumMethod() == 0
		c.byValue = c.bare
	case reflect.Bool:
		c.byValue = c.plain && c.proxy == nil
	case reflect.Map:
		c.key = b.of(t.Key())
		fallthrough
	case reflect.Pointer, reflect.Slice, reflect.Array:
		if !c.opaque {
			c.elem = b.of(t.Elem())
		}
	case reflect.Struct:
		c.derived = t.NumField() == 2 && t.Field(0).Type.Kind() == reflect.String && t.Field(1).Tag.Get("commute") == "derived"
		if c.frozen {
			c.elem = b.of(elementOf(t))
		} else if !c.opaque {
			c.layout = b.layoutOf(t)
			c.layout.borrows = slices.ContainsFunc(c.layout.stored, func(f *field) bool { return f.borrowed })
			c.byValue = c.plain && c.proxy == nil && !slices.ContainsFunc(c.layout.stored, func(f *field) bool { return !f.codec.byValue })
		}
	}
	return c
}

// Encode encodes v, or says why it would not read back the same.
func (c *Codec) Encode(v any) (data []byte, err error) {
	err = c.Lend(v, func(lent []byte) { data = slices.Clone(lent) })
	return data, err
}

// Lend is Encode for a caller that needs the bytes only until use returns.
func (c *Codec) Lend(v any, use func([]byte)) error {
	if c.byValue && v != nil {
		return c.lend(reflect.ValueOf(v), use)
	}
	held := c.borrow()
	defer c.giveBack(held)
	if v != nil {
		held.Set(reflect.ValueOf(v))
	}
	return c.lend(*held, use)
}

// LendAt is Lend for the value that p points to, which it need not copy.
func (c *Codec) LendAt(p any, use func([]byte)) error { return c.lend(reflect.ValueOf(p).Elem(), use) }

func (c *Codec) lend(v reflect.Value, use func([]byte)) error {
	e := encoders.Get().(*encoder)
	defer e.giveBack()
	data, err := e.whole(c, v)
	if err == nil {
		use(data)
	}
	return err
}

// borrow returns a zero variable of the type, for a caller that keeps no pointer into it.
func (c *Codec) borrow() *reflect.Value {
	if held, ok := c.variables.Get().(*reflect.Value); ok {
		return held
	}
	return new(reflect.New(c.Type).Elem())
}

func (c *Codec) giveBack(held *reflect.Value) {
	held.SetZero()
	c.variables.Put(held)
}

// Decode is the reverse of Encode. It skips struct fields that the type no
// longer has, and leaves new ones zero. Its errors wrap journal.ErrIncompatible.
func (c *Codec) Decode(data []byte) (any, error) { return new(decoder).boxed(c, data) }

// Recover is Decode for the records of an object that is being loaded, with a
// [Memo] that may be nil. Only it uses [Proxy.Unreadable].
func (c *Codec) Recover(data []byte, memo Memo) (any, error) {
	return (&decoder{memo: memo, recovering: true}).boxed(c, data)
}

func (d *decoder) boxed(c *Codec, data []byte) (any, error) {
	v, err := d.whole(c, data)
	if err != nil {
		return nil, err
	}
	return v.Interface(), nil
}

// Adopt returns v as it would read back, sharing no changeable memory with it,
// and its approximate size. It refuses what Encode refuses.
func (c *Codec) Adopt(v any) (own any, size int, err error) {
	if c.plain {
		return c.Clone(v), c.Size(v), nil
	}
	data, err := c.Encode(v)
	if err == nil {
		own, err = c.Decode(data)
	}
	return own, len(data), err
}

// Clone copies v, so that changing either leaves the other alone. It panics if
// that takes an encoding, and v has none.
func (c *Codec) Clone(v any) any {
	if c.flat {
		return v
	}
	p := c.hold(v)
	c.detach(p, 0)
	return p.Interface()
}

// Size estimates the bytes that v encodes to.
func (c *Codec) Size(v any) int {
	switch {
	case c.fixed:
		return int(c.Type.Size())
	case c.plain:
		return c.measure(reflect.ValueOf(v))
	}
	data, _ := c.Encode(v)
	return len(data)
}

// HoldsValues reports whether a Frozen can be inside a value of the type.
func (c *Codec) HoldsValues() bool { return c.holdsFrozen }

// Dropped names a stored field that the type no longer has, and in which two
// encodings differ. It returns "" if there is none.
func (c *Codec) Dropped(a, b []byte) (field string) {
	var x, y decoder
	_, errX := x.whole(c, a)
	_, errY := y.whole(c, b)
	if errX != nil || errY != nil {
		return ""
	}
	for i := range max(len(x.dropped), len(y.dropped)) {
		switch {
		case i >= len(x.dropped):
			return y.dropped[i].name
		case i >= len(y.dropped) || x.dropped[i].name != y.dropped[i].name || !bytes.Equal(x.dropped[i].of(a), y.dropped[i].of(b)):
			return x.dropped[i].name
		}
	}
	return ""
}

// hold puts v in a variable of the codec's type, even if v is a nil interface.
func (c *Codec) hold(v any) reflect.Value { return copyOf(c.Type, reflect.ValueOf(v)) }

// variable returns v, or a copy of it that has an address.
func variable(v reflect.Value) reflect.Value {
	if v.CanAddr() {
		return v
	}
	return copyOf(v.Type(), v)
}

// copyOf returns a new variable that holds v, or zero if v is not valid.
func copyOf(t reflect.Type, v reflect.Value) reflect.Value {
	own := reflect.New(t).Elem()
	if v.IsValid() {
		own.Set(v)
	}
	return own
}

// As returns v as a T. Unlike an assertion, it accepts a nil interface.
func As[T any](v any) T {
	if v == nil {
		var zero T
		return zero
	}
	return v.(T)
}
