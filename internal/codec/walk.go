package codec

import (
	"bytes"
	"math"
	"math/bits"
	"reflect"
	"time"

	"google.golang.org/protobuf/proto"
)

// measure estimates the encoded size of a plain value.
func (c *Codec) measure(v reflect.Value) (size int) {
	switch v.Kind() {
	case reflect.String:
		return 1 + v.Len()
	case reflect.Slice, reflect.Array:
		if c.elem.fixed {
			return 1 + v.Len()*int(c.elem.Type.Size())
		}
		for i := range v.Len() {
			size += c.elem.measure(v.Index(i))
		}
	case reflect.Struct:
		if c.frozen {
			for v.Kind() == reflect.Struct {
				v = v.Field(0)
			}
			return 3 + v.Len()
		}
		if c.derived && v.Field(0).Len() > 0 {
			return 1 + v.Field(0).Len()
		}
		for _, f := range c.layout.stored {
			size += f.codec.measure(v.FieldByIndex(f.index))
		}
	case reflect.Int, reflect.Int64:
		return 1 + (bits.Len64(uint64(max(v.Int(), ^v.Int())))+7)/8
	default:
		return int(v.Type().Size())
	}
	return size + 1
}

// detach replaces all that the variable v shares with other values by copies.
func (c *Codec) detach(v reflect.Value, depth int) {
	switch {
	case c.flat || v.IsZero():
		return
	case depth > maxDepth:
		panic(c.refuse(errCycle))
	case c.opaque || len(c.marshalers) > 0:
		v.Set(must(new(decoder).whole(c, must(new(encoder).whole(c, v)))))
		return
	}
	detached := func(c *Codec, e reflect.Value) reflect.Value {
		p := copyOf(c.Type, e)
		c.detach(p, depth+1)
		return p
	}
	switch v.Kind() {
	case reflect.Pointer:
		v.Set(detached(c.elem, v.Elem()).Addr())
	case reflect.Interface:
		inner := of(v.Elem().Type())
		if inner.Err != nil {
			panic(inner.Err)
		}
		v.Set(detached(inner, v.Elem()))
	case reflect.Map:
		m := reflect.MakeMapWithSize(c.Type, v.Len())
		for k, e := range v.Seq2() {
			m.SetMapIndex(detached(c.key, k), detached(c.elem, e))
		}
		v.Set(m)
	case reflect.Slice:
		s := reflect.MakeSlice(c.Type, v.Len(), v.Len())
		reflect.Copy(s, v)
		v.Set(s)
		fallthrough
	case reflect.Array:
		for i := 0; i < v.Len() && !c.elem.flat; i++ {
			c.elem.detach(v.Index(i), depth+1)
		}
	case reflect.Struct:
		eachField(v, func(_ string, f reflect.Value) bool {
			of(f.Type()).detach(f, depth+1)
			return true
		})
	}
}

// eachField visits the exported fields of a struct, also those that it has from an
// embedded struct which is not exported, until visit returns false.
func eachField(v reflect.Value, visit func(name string, f reflect.Value) bool) bool {
	for sf, f := range v.Fields() {
		if sf.IsExported() && !visit(sf.Name, f) || !sf.IsExported() && sf.Anonymous && f.Kind() == reflect.Struct && !eachField(f, visit) {
			return false
		}
	}
	return true
}

// comparison is how far same has come.
type comparison struct {
	met map[[2]uintptr]bool // pairs of pointers, since what a marshaler is given may contain itself
	// loose holds inside an opaque type, which has no exacter way to be stored. A value may
	// then come back in a form that its Equal method accepts, and empty may be nil.
	loose bool
}

func newComparison(loose bool) comparison { return comparison{map[[2]uintptr]bool{}, loose} }

// equivalent is the loose part of same, for two variables.
func equivalent(given, back reflect.Value) (equal bool) {
	if kind := given.Kind(); (kind == reflect.Slice || kind == reflect.Map) && given.Len()+back.Len() == 0 {
		return true
	}
	method, t := given.Addr().MethodByName("Equal"), given.Type()
	if method.IsValid() && method.Type() == reflect.FuncOf([]reflect.Type{t}, []reflect.Type{reflect.TypeFor[bool]()}, false) {
		_ = guard(t, "Equal", func() error { equal = method.Call([]reflect.Value{back})[0].Bool(); return nil }) // a panic says no
	}
	return equal
}

// same reports whether a marshaler gave back what it was given.
func (c *Codec) same(given, back reflect.Value, how comparison) bool {
	given, back = variable(given), variable(back)
	switch kind := given.Kind(); {
	case c.Err != nil:
		return false
	case how.loose && equivalent(given, back):
		return true
	case c.opaque:
		return c.sameOpaque(given, back, how)
	case c.frozen:
		return given.Equal(back)
	case given.CanFloat():
		a, b := given.Float(), back.Float()
		return math.Float64bits(a) == math.Float64bits(b) || math.IsNaN(a) && math.IsNaN(b)
	case kind == reflect.Pointer || kind == reflect.Map || kind == reflect.Slice:
		pair := [2]uintptr{given.Pointer(), back.Pointer()}
		if given.IsNil() || back.IsNil() || kind != reflect.Slice && how.met[pair] {
			return given.IsNil() == back.IsNil()
		}
		how.met[pair] = how.met[pair] || kind != reflect.Slice
	}
	switch given.Kind() {
	case reflect.Pointer:
		return c.elem.same(given.Elem(), back.Elem(), how)
	case reflect.Interface:
		if given.IsNil() || back.IsNil() || given.Elem().Type() != back.Elem().Type() {
			return given.IsNil() && back.IsNil()
		}
		return of(given.Elem().Type()).same(given.Elem(), back.Elem(), how)
	case reflect.Slice, reflect.Array:
		if c.holdsBytes() {
			return bytes.Equal(given.Bytes(), back.Bytes())
		}
		equal := given.Len() == back.Len()
		for i := 0; equal && i < given.Len(); i++ {
			equal = c.elem.same(given.Index(i), back.Index(i), how)
		}
		return equal
	case reflect.Map:
		return given.Len() == back.Len() && c.sameEntries(given, back, how)
	case reflect.Struct:
		return c.changedField(given, back, how) == ""
	}
	return given.Equal(back)
}

// changedField names the first exported field of a struct that did not come back. One that
// could not be stored by itself must only not be left out. Functions and channels are no data.
func (c *Codec) changedField(given, back reflect.Value, how comparison) (changed string) {
	if c.Type.Kind() != reflect.Struct {
		return ""
	}
	var theirs []reflect.Value
	eachField(back, func(_ string, f reflect.Value) bool { theirs = append(theirs, f); return true })
	eachField(given, func(name string, f reflect.Value) bool {
		leftOut := !f.IsZero() && theirs[0].IsZero() && f.Kind() != reflect.Func && f.Kind() != reflect.Chan
		if inner := of(f.Type()); inner.Err == nil && !inner.same(f, theirs[0], how) || inner.Err != nil && leftOut {
			changed = name
		}
		theirs = theirs[1:]
		return changed == ""
	})
	return changed
}

// sameOpaque goes by the type's exported fields, and by what its marshalers show of the rest.
func (c *Codec) sameOpaque(given, back reflect.Value, how comparison) bool {
	switch a, b := given.Addr().Interface(), back.Addr().Interface(); {
	case c.message:
		return proto.Equal(messageIn(given), messageIn(back))
	case c.Type == timeType:
		return a.(*time.Time).Equal(*b.(*time.Time))
	case reflect.DeepEqual(a, b):
		return true
	case c.Type != urlType && c.changedField(given, back, comparison{how.met, true}) != "": // a URL is its text, however that was put together
		return false
	}
	for _, m := range c.marshalers {
		a, errA := m.write(given)
		b, errB := m.write(back)
		if (errA == nil) != (errB == nil) || !bytes.Equal(a, b) {
			return false
		}
	}
	return true
}

// sameEntries pairs keys by their encoding, since == would tell apart two
// pointers to equal values, or one instant in two zones.
func (c *Codec) sameEntries(given, back reflect.Value, how comparison) bool {
	entries := make(map[string]reflect.Value, back.Len())
	for k, e := range back.Seq2() {
		key, _ := new(encoder).whole(c.key, variable(k))
		entries[string(key)] = e
	}
	for k, e := range given.Seq2() {
		key, err := new(encoder).whole(c.key, variable(k))
		if other, ok := entries[string(key)]; err != nil || !ok || !c.elem.same(e, other, how) {
			return false
		}
	}
	return true
}

// Shared finds a pointer or a map that the values hold twice, which would read
// back as two copies. It returns the two paths, or nothing. The values must encode.
func (c *Codec) Shared(values ...any) (paths []string) {
	first := map[reference]string{}
	var walk func(c *Codec, v reflect.Value, path string)
	walk = func(c *Codec, v reflect.Value, path string) {
		kind := v.Kind()
		if paths != nil || c.flat || c.opaque || len(c.marshalers) > 0 || v.IsZero() {
			return
		}
		// What is opaque is often a constant, such as a *big.Rat that is only ever replaced.
		if kind == reflect.Map || kind == reflect.Pointer && c.elem.Type.Size() > 0 && !c.elem.opaque {
			here := referenceTo(v)
			if other, ok := first[here]; ok {
				paths = []string{other, path}
				return
			}
			first[here] = path
		}
		switch kind {
		case reflect.Pointer, reflect.Interface:
			walk(of(v.Elem().Type()), v.Elem(), path)
		case reflect.Struct:
			eachField(v, func(name string, f reflect.Value) bool { walk(of(f.Type()), f, path+"."+name); return true })
		default:
			for _, e := range v.Seq2() {
				walk(c.elem, e, path+"[…]")
			}
		}
	}
	for _, v := range values {
		walk(c, c.hold(v), c.Type.String())
	}
	return paths
}
