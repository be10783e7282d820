package codec

import (
	"errors"
	"fmt"
	"math"
	"math/big"
	"reflect"
	"slices"
	"time"
)

// decoder reads a stored value as a type that may have been edited since. It makes
// no conversion that loses or reinterprets.
type decoder struct {
	reader
	format1    bool
	memo       Memo
	recovering bool
	// successors has the types whose former type is being read. It may have been renamed to make room for them.
	successors []*Codec
	added      map[addedField]bool // filled in, if it is not nil
	fit
}

// fit measures how far a stored value differs from what the current type would write.
type fit struct {
	dropped []droppedField
	// changes counts the fields that are new or matched by another name, and the
	// values that were converted.
	changes int
	// foreign counts the values that a marshaler of another type wrote.
	foreign int
}

type droppedField struct {
	name     string
	from, to int
}

func (f droppedField) of(data []byte) []byte { return data[f.from:f.to] }

// add takes the counts of g.
func (f *fit) add(g fit) { f.changes, f.foreign = f.changes+g.changes, f.foreign+g.foreign }

func (f fit) exact() bool { return len(f.dropped)+f.changes+f.foreign == 0 }

func (d *decoder) whole(c *Codec, data []byte) (reflect.Value, error) {
	v := reflect.New(c.Type).Elem()
	d.reader = reader{data: data}
	return v, d.wholeInto(c, v)
}

// wholeInto reads all of the reader's data into the variable v, which is zero.
func (d *decoder) wholeInto(c *Codec, v reflect.Value) error {
	err := c.Err
	if err == nil {
		err = genericDecoder.Wellformed(d.data)
	}
	if err == nil {
		d.format1 = !d.accept(tagFormat2)
		err = d.value(c, v)
	}
	if err != nil {
		return misfit{c.Type, err}
	}
	return nil
}

// value reads into the variable v, which is zero.
func (d *decoder) value(c *Codec, v reflect.Value) error {
	if c.bare && d.bare(v) {
		return nil
	}
	if c.proxy != nil {
		return d.proxied(c.proxy, v)
	}
	if c.former != nil {
		return d.converting(c, v)
	}
	return d.direct(c, v)
}

// bare reads the commonest values, a string or an integer that fits, and reports whether it did.
func (d *decoder) bare(v reflect.Value) bool {
	switch start, major := d.at, d.major(); {
	case major == majorText && v.Kind() == reflect.String:
		v.SetString(d.string())
		return true
	case major == majorUint || major == majorNegative:
		if d.fittingInteger(v) {
			return true
		}
		d.at = start
	}
	return false
}

func (d *decoder) mismatch(c *Codec) error {
	return fmt.Errorf("%s is stored, and cannot be read as %v", d.describe(), c.Type)
}

func (d *decoder) direct(c *Codec, v reflect.Value) error {
	switch kind := v.Kind(); {
	case kind == reflect.Pointer && d.accept(cborNull):
		return nil
	case kind == reflect.Pointer:
		v.Set(reflect.New(c.elem.Type))
		return d.value(c.elem, v.Elem())
	case kind == reflect.Interface:
		return d.dynamic(c, v)
	case c.frozen:
		return d.frozen(c, v)
	case !d.format1 && len(c.marshalers) > 0 && d.accept(cborZero):
		return nil
	case c.readsCBOR && (d.format1 || c.untyped):
		return d.unmarshal(c.marshalers[0], v, d.plainItem())
	case c.readsCBOR && d.peek() == tagCBOR:
		return d.signed(c, c.marshalers[0], v)
	case c.readsCBOR && !c.borrowsUnmarshalCBOR():
		return d.adopted(c, v)
	case c.Type == timeType:
		return d.time(c, v)
	case c.message && d.accept(tagProtobuf):
		return d.message(v)
	}
	return d.unmarshaled(c, v)
}

// unmarshaled picks the unmarshaler for what comes next, or else reads it by kind.
func (d *decoder) unmarshaled(c *Codec, v reflect.Value) error {
	switch b, major := d.peek(), d.major(); {
	case d.format1 && major == majorBytes && asBinary.reads(c.Type):
		return d.unmarshal(asBinary, v, d.content())
	case d.format1 && major == majorText && asText.reads(c.Type):
		return d.unmarshal(asText, v, d.content())
	case d.format1:
	case b == tagBinary && asBinary.reads(c.Type):
		return d.signed(c, asBinary, v)
	case b == tagText && (v.Kind() == reflect.String || asText.reads(c.Type)):
		return d.signed(c, asText, v)
	case major == majorText && c.compoundKey:
		return d.unmarshal(asText, v, d.content())
	case b == tagGob && d.data[d.at+1]&^infoMask == majorBytes && c.Type == bigFloatType:
		d.at++
		return d.unmarshal(asGob, v, d.content())
	case major == majorText && !c.plain && v.Kind() != reflect.String && asText.reads(c.Type):
		text := d.content()
		if err := d.unmarshal(asText, v, text); err != nil {
			return err
		}
		return keepsText(v, text)
	}
	return d.byKind(c, v)
}

// plainItem consumes an item, and gives it as ordinary CBOR.
func (d *decoder) plainItem() []byte {
	if d.format1 {
		return d.item()
	}
	return d.appendPlain(nil, false)
}

func (d *decoder) unmarshal(m *marshaler, v reflect.Value, data []byte) error {
	err := m.read(v, data)
	if err == nil && d.format1 && !isItself(m, v, data) && !m.gives(v, data) {
		d.changes++
	}
	if err == nil && d.memo != nil {
		d.memo.within(v, map[reference]bool{})
	}
	return err
}

func (d *decoder) time(c *Codec, v reflect.Value) error {
	switch {
	case d.format1 && d.accept(cborNull):
		return nil
	case d.peek() != tagTime:
		return d.mismatch(c)
	}
	if d.at++; d.major() != majorText {
		return d.mismatch(c)
	}
	return v.Addr().Interface().(*time.Time).UnmarshalText(d.content())
}

func (d *decoder) byKind(c *Codec, v reflect.Value) error {
	if !d.format1 && c.Type == durationType && !d.accept(tagDuration) {
		return d.mismatch(c)
	}
	switch b, major, kind := d.peek(), d.major(), v.Kind(); {
	case major == majorUint || major == majorNegative || b == tagBignum || b == tagNegativeBignum:
		return d.integer(c, v)
	case c.opaque:
	case b >= cborFloat16 && b <= cborFloat64 && v.CanFloat():
		return d.float(v)
	case (b == cborFalse || b == cborTrue) && kind == reflect.Bool:
		v.SetBool(d.item()[0] == cborTrue)
		return nil
	case major == majorText && kind == reflect.String:
		v.SetString(d.string())
		return nil
	case (kind == reflect.Slice || kind == reflect.Map) && d.accept(cborNull):
		return nil
	case major == majorBytes && c.holdsBytes():
		data := d.content()
		err := resize(v, len(data))
		if err == nil {
			copy(v.Bytes(), data)
		}
		return err
	case major == majorBytes && !d.format1 && (kind == reflect.Slice || kind == reflect.Array):
		return d.widenedBytes(c, v)
	case major == majorArray && (kind == reflect.Slice || kind == reflect.Array):
		return d.list(c, v)
	case kind == reflect.Struct && (major == majorMap || major == majorArray && (c.layout.compact || c.layout.listed && d.format1)):
		return d.fields(c.layout, v)
	case kind == reflect.Map && (d.format1 || d.accept(tagMap)) && d.major() == majorMap:
		return d.entries(c, v)
	}
	return d.mismatch(c)
}

// fittingInteger consumes an integer that is no bignum, and reports whether v could take it.
func (d *decoder) fittingInteger(v reflect.Value) bool {
	major, n := d.major(), d.head()
	signed := int64(n)
	if major == majorNegative {
		signed = ^signed
	}
	switch {
	case v.CanInt() && n <= math.MaxInt64 && !v.OverflowInt(signed):
		v.SetInt(signed)
	case v.CanUint() && major == majorUint && !v.OverflowUint(n):
		v.SetUint(n)
	default:
		return false
	}
	return true
}

func (d *decoder) integer(c *Codec, v reflect.Value) error {
	start := d.at
	if d.major() != majorTag && d.fittingInteger(v) {
		return nil
	}
	d.at = start
	if !v.CanInt() && !v.CanUint() && !v.CanFloat() && c.Type != bigIntType {
		return d.mismatch(c)
	}
	n := new(big.Int)
	if err := genericDecoder.Unmarshal(d.item(), n); err != nil {
		return err
	}
	if c.Type == bigIntType {
		v.Addr().Interface().(*big.Int).Set(n)
		return nil
	}
	if f, accuracy := n.Float64(); v.CanFloat() && accuracy == big.Exact {
		d.changes++
		return setFloat(v, f)
	}
	return fmt.Errorf("%.40s is stored, and does not fit in %v", n.String(), c.Type)
}

func (d *decoder) float(v reflect.Value) (err error) {
	var f float64
	switch d.peek() {
	case cborFloat64:
		f = math.Float64frombits(d.head())
	case cborFloat32:
		f = float64(math.Float32frombits(uint32(d.head())))
	default:
		err = genericDecoder.Unmarshal(d.item(), &f)
	}
	return errors.Join(err, setFloat(v, f))
}

func setFloat(v reflect.Value, f float64) error {
	if v.SetFloat(f); v.Float() != f && !math.IsNaN(f) {
		return fmt.Errorf("%v is stored, and does not fit in %v", f, v.Type())
	}
	return nil
}

func resize(v reflect.Value, n int) error {
	if v.Kind() == reflect.Slice {
		v.Set(reflect.MakeSlice(v.Type(), n, n))
	} else if v.Len() != n {
		return fmt.Errorf("%d items are stored, and cannot be read as %v", n, v.Type())
	}
	return nil
}

func (d *decoder) list(c *Codec, v reflect.Value) error {
	n, ends := d.open()
	if err := resize(v, n); err != nil {
		return err
	}
	for i := range n {
		if err := d.value(c.elem, v.Index(i)); err != nil {
			return within(err, "[%d]", i)
		}
	}
	d.close(ends)
	return nil
}

// widenedBytes reads what was a list of uint8 as a list of another type.
func (d *decoder) widenedBytes(c *Codec, v reflect.Value) error {
	data := d.content()
	list := appendHead(nil, majorArray, uint64(len(data)))
	for _, b := range data {
		list = appendHead(list, majorUint, uint64(b))
	}
	d.changes++
	return (&decoder{reader: reader{data: list}}).list(c, v)
}

func (d *decoder) entries(c *Codec, v reflect.Value) error {
	n, ends := d.open()
	v.Set(reflect.MakeMapWithSize(c.Type, n/2))
	key, value := reflect.New(c.key.Type).Elem(), reflect.New(c.elem.Type).Elem()
	for i := range n / 2 {
		key.SetZero()
		value.SetZero()
		dropped := len(d.dropped)
		if err := d.value(c.key, key); err != nil {
			return fmt.Errorf("a key: %w", err)
		}
		lost := slices.Clone(d.dropped[dropped:])
		if !key.Comparable() {
			return fmt.Errorf("a stored key cannot be one of %v", c.Type)
		}
		if err := d.value(c.elem, value); err != nil {
			return within(err, "[%.40s]", fmt.Sprint(key))
		}
		if v.SetMapIndex(key, value); v.Len() > i {
			continue
		}
		if len(lost) > 0 {
			return fmt.Errorf("two stored keys would become the one key %.40s, without their field %s", fmt.Sprint(key), lost[0].name)
		}
		return fmt.Errorf("two stored keys would become the one key %.40s", fmt.Sprint(key))
	}
	d.close(ends)
	return nil
}
