package codec

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"reflect"
	"slices"
	"sync"
	"time"
)

// maxDepth bounds nesting, so that neither side overflows the stack.
const maxDepth = 1000

var (
	errCycle   = errors.New("it contains itself: store an id in place of the pointer that leads back")
	errTooDeep = fmt.Errorf("it is nested more than %d deep", maxDepth)
)

// encoder writes only what reads back the same, and checks as it goes.
type encoder struct {
	out   []byte
	depth int
	path  []reference // the pointers, maps and slices that lead here
	// unsigned writes a negative zero as zero. sawSign says that there was one.
	unsigned, sawSign bool
}

type reference struct {
	address uintptr
	length  int
	t       reflect.Type
}

// referenceTo takes a pointer, a map or a slice.
func referenceTo(v reflect.Value) reference {
	r := reference{address: v.Pointer(), t: v.Type()}
	if v.Kind() == reflect.Slice {
		r.length = v.Len()
	}
	return r
}

// encoders lend their buffers, so that an encoding is allocated once, at its final size.
var encoders = sync.Pool{New: func() any { return new(encoder) }}

func (e *encoder) giveBack() {
	const largest = 64 << 10
	if *e = (encoder{out: e.out}); cap(e.out) <= largest {
		encoders.Put(e)
	}
}

func (e *encoder) whole(c *Codec, v reflect.Value) ([]byte, error) {
	if c.Err != nil {
		return nil, c.Err
	}
	const usual = 64
	e.out = append(slices.Grow(e.out[:0], usual), tagFormat2)
	if err := e.value(c, v); err != nil {
		return nil, c.refuse(err)
	}
	return e.out, nil
}

// value appends the variable v.
func (e *encoder) value(c *Codec, v reflect.Value) (err error) {
	switch {
	case c.bare && v.Kind() == reflect.String:
		e.out = appendString(e.out, majorText, v.String())
	case c.bare && v.CanInt():
		e.out = appendInt(e.out, v.Int())
	case c.frozen:
		e.out = appendString(e.out, majorBytes, v.Addr().Interface().(frozenType).encoding())
	case c.proxy != nil:
		err = e.proxied(c.proxy, v)
	case c.Type == timeType:
		text, err := v.Addr().Interface().(*time.Time).UTC().MarshalText()
		if err != nil {
			return fmt.Errorf("its time.Time is out of range: %w", err)
		}
		e.out = appendString(append(e.out, tagTime), majorText, text)
	case c.Type == bigIntType:
		e.out = append(e.out, must(genericEncoder.Marshal(v.Addr().Interface()))...)
	case c.message:
		e.out, err = appendMessage(e.out, v)
	case len(c.marshalers) > 0:
		err = e.marshaled(c, v)
	default:
		err = e.byKind(c, v)
	}
	return err
}

// marshaled takes the first way that gives v back: each marshaler, and then the
// value's own fields or number. Many marshalers cannot keep their zero value, or
// a number that has no name.
func (e *encoder) marshaled(c *Codec, v reflect.Value) (first error) {
	for _, m := range c.marshalers {
		data, err := m.write(v)
		if start := len(e.out); err == nil && c.prefersFields(m, v, data) {
			if e.byKind(c, v) == nil {
				return nil
			}
			e.out = e.out[:start]
		}
		back := reflect.New(c.Type).Elem()
		if err == nil && m.major == majorTag {
			err = shallow.Wellformed(data)
		}
		if err == nil {
			err = m.read(back, data)
		}
		var signature []byte
		if err == nil && m != asGob { // before a marshaler has filled any cache in it
			signature = c.sign(m, back, data)
		}
		if err == nil && !c.same(v, back, newComparison(false)) {
			err = fmt.Errorf("its %v would read back changed", c.Type)
			if name := c.changedField(v, back, newComparison(true)); c.opaque && name != "" {
				err = within(fmt.Errorf("the marshalers of %v would change it", c.Type), ".%s", name)
			}
		}
		switch {
		case err == nil && m != asGob:
			e.signed(m, data, signature)
			return nil
		case err == nil:
			e.out = appendString(append(e.out, m.tag), m.major, data)
			return nil
		// A marshaler that comes from an embedded pointer finds that nil in a new value.
		case errors.Is(err, errPanic) && c.layout != nil && !c.readsCBOR && slices.ContainsFunc(c.layout.lenders, isPointer):
		// An enum's table of names may not cover a number that its bytes do.
		case m == asText && m != c.marshalers[len(c.marshalers)-1]:
		// A container may hold a zero key that no caller gave it, as the open end of a range.
		case errors.Is(err, errPanic) && (!v.IsZero() || c.layout != nil || c.opaque):
			return err
		case first == nil:
			first = err
		}
	}
	switch {
	case !c.opaque && !c.readsCBOR && !c.compoundKey:
		return e.byKind(c, v)
	case v.IsZero():
		e.out = append(e.out, cborZero)
		return nil
	}
	return first
}

// prefersFields reports whether a struct's fields will stand edits better than the data
// that m made of it. Any nullable can read those of another. And a marshaler that comes
// from an embedded field would serve only the values whose other fields are zero.
func (c *Codec) prefersFields(m *marshaler, v reflect.Value, data []byte) bool {
	if c.layout == nil || c.readsCBOR {
		return false
	}
	return c.layout.pairs() || len(c.layout.stored) > 1 && slices.ContainsFunc(c.layout.lenders, func(f *field) bool {
		lender := reflect.Indirect(v.FieldByIndex(f.index))
		return lender.IsValid() && m.gives(lender, data)
	})
}

func isPointer(f *field) bool { return f.codec.Type.Kind() == reflect.Pointer }

func (e *encoder) byKind(c *Codec, v reflect.Value) error {
	switch kind := v.Kind(); {
	case kind == reflect.Bool && v.Bool():
		e.out = append(e.out, cborTrue)
	case kind == reflect.Bool:
		e.out = append(e.out, cborFalse)
	case c.Type == durationType:
		e.out = appendInt(append(e.out, tagDuration), v.Int())
	case v.CanInt():
		e.out = appendInt(e.out, v.Int())
	case v.CanUint():
		e.out = appendHead(e.out, majorUint, v.Uint())
	case v.CanFloat():
		e.float(v)
	case kind == reflect.String:
		e.out = appendString(e.out, majorText, v.String())
	case kind != reflect.Struct && kind != reflect.Array && v.IsNil():
		e.out = append(e.out, cborNull)
	case c.holdsBytes() && len(c.elem.marshalers) == 0:
		e.out = appendString(e.out, majorBytes, v.Bytes())
	default:
		return e.composite(c, v)
	}
	return nil
}

func (c *Codec) holdsBytes() bool {
	kind := c.Type.Kind()
	return (kind == reflect.Slice || kind == reflect.Array) && c.Type.Elem().Kind() == reflect.Uint8
}

func (e *encoder) float(v reflect.Value) {
	f := v.Float()
	if f == 0 && math.Signbit(f) {
		if e.sawSign = true; e.unsigned {
			f = 0
		}
	}
	if v.Kind() == reflect.Float32 {
		e.out = binary.BigEndian.AppendUint32(append(e.out, cborFloat32), math.Float32bits(float32(f)))
	} else {
		e.out = binary.BigEndian.AppendUint64(append(e.out, cborFloat64), math.Float64bits(f))
	}
}

func (e *encoder) composite(c *Codec, v reflect.Value) (err error) {
	if e.depth == maxDepth {
		return errTooDeep
	}
	kind, outer := v.Kind(), len(e.path)
	if !c.plain && (kind == reflect.Pointer || kind == reflect.Map || kind == reflect.Slice) {
		here := referenceTo(v)
		if slices.Contains(e.path, here) {
			return errCycle
		}
		e.path = append(e.path, here)
	}
	e.depth++
	switch kind {
	case reflect.Struct:
		err = e.fields(c.layout, v)
	case reflect.Map:
		err = e.entries(c, v)
	case reflect.Interface:
		err = e.dynamic(c, v.Elem())
	case reflect.Pointer:
		start := len(e.out)
		if err = e.value(c.elem, v.Elem()); err == nil && e.out[start] == cborNull {
			err = fmt.Errorf("its %v points to nil, and would read back changed", c.Type)
		}
	default:
		e.out = appendHead(e.out, majorArray, uint64(v.Len()))
		for i := 0; i < v.Len() && err == nil; i++ {
			if err = e.value(c.elem, v.Index(i)); err != nil {
				err = within(err, "[%d]", i)
			}
		}
	}
	e.depth, e.path = e.depth-1, e.path[:outer]
	return err
}

func (e *encoder) fields(l *layout, v reflect.Value) error {
	present := l.stored
	if l.borrows {
		present = slices.DeleteFunc(slices.Clone(present), func(f *field) bool {
			_, err := v.FieldByIndexErr(f.index)
			return err != nil
		})
	}
	if l.compact {
		e.out = appendHead(e.out, majorArray, uint64(len(present)))
	} else {
		e.out = appendHead(e.out, majorMap, uint64(len(present)))
	}
	for _, f := range present {
		if !l.compact {
			e.out = append(e.out, f.key...)
		}
		if f.valid {
			e.out = append(e.out, tagValid)
		}
		if err := e.value(f.codec, v.FieldByIndex(f.index)); err != nil {
			return within(err, ".%s", f.path)
		}
	}
	return nil
}

// entries sorts a map by its encoded keys, so that equal maps encode alike.
func (e *encoder) entries(c *Codec, v reflect.Value) error {
	type entry struct{ from, value, to int }
	e.out = appendHead(append(e.out, tagMap), majorMap, uint64(v.Len()))
	start, entries := len(e.out), make([]entry, 0, v.Len())
	key, value := reflect.New(c.key.Type).Elem(), reflect.New(c.elem.Type).Elem()
	for each := v.MapRange(); each.Next(); {
		key.SetIterKey(each)
		value.SetIterValue(each)
		at := entry{from: len(e.out) - start}
		if err := e.value(c.key, key); err != nil {
			return fmt.Errorf("a key: %w", err)
		}
		at.value = len(e.out) - start
		if err := e.value(c.elem, value); err != nil {
			return within(err, "[%.40s]", fmt.Sprint(key))
		}
		at.to = len(e.out) - start
		entries = append(entries, at)
	}
	written := slices.Clone(e.out[start:])
	order := func(a, b entry) int { return bytes.Compare(written[a.from:a.value], written[b.from:b.value]) }
	slices.SortFunc(entries, order)
	e.out = e.out[:start]
	for i, at := range entries {
		if i > 0 && order(entries[i-1], at) == 0 {
			return fmt.Errorf("two keys of its %v would read back as one", c.Type)
		}
		e.out = append(e.out, written[at.from:at.to]...)
	}
	return nil
}
