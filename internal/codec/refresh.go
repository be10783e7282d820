package codec

import "reflect"

// Memo makes a decoder encode afresh each Frozen of format 1 that it reads, if that loses
// nothing. Such a value then equals what Freeze makes of the same value.
//
// It has what each was encoded as. A marshaler may give other bytes at each call, as gob does
// for a map, and the values of one object that were stored alike must stay alike.
type Memo map[storedValue][]byte

type storedValue struct {
	t    reflect.Type
	data string
}

// afresh takes the encoding of a value of c's type. A nil Memo leaves it as it is.
func (m Memo) afresh(c *Codec, data []byte) []byte {
	if m == nil || len(data) == 0 || data[0] == tagFormat2 {
		return data
	}
	key := storedValue{c.Type, string(data)}
	if known, ok := m[key]; ok {
		return known
	}
	inner := decoder{memo: m}
	if old, err := inner.whole(c, data); err == nil && inner.exact() {
		if fresh, err := new(encoder).whole(c, old); err == nil {
			data = fresh
		}
	}
	m[key] = data
	return data
}

// within refreshes the values that an unmarshaler has put in the variable v, even in
// unexported fields. seen has the pointers and maps that have been met.
func (m Memo) within(v reflect.Value, seen map[reference]bool) {
	t := v.Type()
	if !mayHideFrozen(t, map[reflect.Type]bool{}) {
		return
	}
	v = reflect.NewAt(t, v.Addr().UnsafePointer()).Elem() // which can be set
	if kind := v.Kind(); kind == reflect.Pointer || kind == reflect.Map || kind == reflect.Slice {
		at := referenceTo(v)
		if v.IsNil() || seen[at] {
			return
		}
		seen[at] = true
	}
	refreshed := func(e reflect.Value) reflect.Value {
		copied := copyOf(e.Type(), e)
		m.within(copied, seen)
		return copied
	}
	switch {
	case isFrozen(t):
		stored := []byte(v.Addr().Interface().(frozenType).encoding())
		_ = asBinary.read(v, m.afresh(of(elementOf(t)), stored)) // it takes any bytes
	case v.Kind() == reflect.Pointer:
		m.within(v.Elem(), seen)
	case v.Kind() == reflect.Struct:
		for i := range v.NumField() {
			m.within(v.Field(i), seen)
		}
	case v.Kind() == reflect.Map:
		var entries [][2]reflect.Value
		for k, e := range v.Seq2() {
			entries = append(entries, [2]reflect.Value{refreshed(k), refreshed(e)})
		}
		v.Clear()
		for _, e := range entries {
			v.SetMapIndex(e[0], e[1])
		}
		if v.Len() < len(entries) {
			panic("two stored keys of a map would become one") // recovery then keeps the old encodings
		}
	default:
		for i := range v.Len() {
			m.within(v.Index(i), seen)
		}
	}
}

// mayHideFrozen reports whether a Frozen can be in a value of the type, outside any interface.
func mayHideFrozen(t reflect.Type, met map[reflect.Type]bool) bool {
	if met[t] || isFrozen(t) {
		return !met[t]
	}
	met[t] = true
	switch t.Kind() {
	case reflect.Map:
		return mayHideFrozen(t.Key(), met) || mayHideFrozen(t.Elem(), met)
	case reflect.Pointer, reflect.Slice, reflect.Array:
		return mayHideFrozen(t.Elem(), met)
	case reflect.Struct:
		for field := range t.Fields() {
			if mayHideFrozen(field.Type, met) {
				return true
			}
		}
	}
	return false
}
