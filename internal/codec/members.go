package codec

import (
	"cmp"
	"hash/crc32"
	"reflect"
	"slices"
	"strconv"
	"strings"
)

// member is a field of a struct that is stored by a marshaler, its own or an outer one's.
// The fields of an embedded struct stand among its own, whatever its tag.
type member struct {
	fieldKey
	key   string
	index []int
	tag   reflect.StructTag
	codec *Codec
	// form is a checksum of all that a marshaler may go by: the field's name, tags and type.
	form uint32
	// private marks one that is not exported, and holds one whose type has fields that are.
	private, holds bool
}

func membersOf(t reflect.Type) (all []*member) {
	forms := map[*member]string{}
	var add func(t reflect.Type, outer fieldKey, index []int, tags string, inside []reflect.Type)
	add = func(t reflect.Type, outer fieldKey, index []int, tags string, inside []reflect.Type) {
		if options, ok := t.FieldByName("_"); ok {
			tags += string(options.Tag)
		}
		for sf := range t.Fields() {
			m := &member{fieldKey: newField(sf, nil).fieldKey, index: slices.Concat(index, sf.Index), tag: sf.Tag, codec: of(sf.Type), private: !sf.IsExported()}
			m.path, m.holds = outer.path+m.path, hasExported(m.codec.innermost().Type)
			forms[m] = sf.Name + tags + string(sf.Tag) + formOf(sf.Type, []reflect.Type{inside[0]})
			switch inner, kind := pointee(sf.Type), sf.Type.Kind(); {
			case sf.Name == "_" || kind == reflect.Func || kind == reflect.Chan:
			case sf.Anonymous && hasExported(inner) && !slices.Contains(inside, inner):
				add(inner, fieldKey{path: m.path + "."}, m.index, tags+string(sf.Tag), append(slices.Clip(inside), inner))
			default:
				all = append(all, m)
			}
		}
	}
	if t.Kind() == reflect.Struct && t != urlType { // A URL is its text.
		add(t, fieldKey{}, nil, "", []reflect.Type{t})
	}
	position := 0
	for _, m := range all {
		if isListed(t) && !m.private && cmp.Or(m.tag.Get("cbor"), m.tag.Get("json")) != "-" {
			m.tags, position = append([]string{"@" + strconv.Itoa(position)}, m.tags...), position+1
		}
		m.key, m.form = m.String(), crc32.ChecksumIEEE([]byte(strings.Join(m.tags, ",")+forms[m]))
	}
	// The order does not depend on that of the declarations, and a struct's own values come before those of one inside it.
	slices.SortFunc(all, func(a, b *member) int {
		return cmp.Or(strings.Compare(strconv.FormatBool(a.holds), strconv.FormatBool(b.holds)), strings.Compare(a.path, b.path))
	})
	return all
}

func hasExported(t reflect.Type) bool {
	return t.Kind() == reflect.Struct && t != urlType && slices.ContainsFunc(reflect.VisibleFields(t), reflect.StructField.IsExported)
}

func holdsElements(t reflect.Type) bool {
	kind := t.Kind()
	return kind == reflect.Pointer || kind == reflect.Slice || kind == reflect.Array || kind == reflect.Map
}

// innermost looks through pointers, lists and maps.
func (c *Codec) innermost() *Codec {
	t := c.Type
	for passed := []reflect.Type{}; holdsElements(t) && !slices.Contains(passed, t); t = t.Elem() {
		passed = append(passed, t)
	}
	return of(t)
}

// formOf describes a type inside others. It has the name only of one that reads itself, and
// leaves out a struct's fields, which are members, unless the struct is a map's key.
func formOf(t reflect.Type, inside []reflect.Type) string {
	form := t.Kind().String()
	switch {
	case slices.Contains(inside, t):
		return "itself"
	case t == durationType || of(t).opaque && asText.reads(t) || !hasExported(t) && readsItself(t):
		form += string(nameOf(t))
	}
	switch {
	case !holdsElements(t):
		return form
	case t.Kind() == reflect.Array:
		form += strconv.Itoa(t.Len())
	case t.Kind() == reflect.Map:
		form += t.Key().Kind().String()
		for i := 0; t.Key().Kind() == reflect.Struct && i < t.Key().NumField(); i++ {
			form += string(t.Key().Field(i).Tag)
		}
	}
	return form + " " + formOf(t.Elem(), append(inside, t))
}

func readsItself(t reflect.Type) bool {
	return slices.ContainsFunc([]*marshaler{asCBOR, asBinary, asText, asJSON, asGob}, func(m *marshaler) bool { return m.reads(t) })
}

func (k fieldKey) positional() bool { return len(k.tags) > 0 && strings.HasPrefix(k.tags[0], "@") }

// in returns the member of the variable v, even a private one. It is not valid behind a nil pointer.
func (m *member) in(v reflect.Value) reflect.Value {
	f, err := v.FieldByIndexErr(m.index)
	if err != nil || f.CanInterface() {
		return f
	}
	return reflect.NewAt(f.Type(), f.Addr().UnsafePointer()).Elem()
}

// made is in, and makes the embedded pointers on the way.
func (m *member) made(v reflect.Value) reflect.Value { return (&field{index: m.index}).in(v) }

// matchMembers finds the member for each stored field, by its path, its name or its tag, or nil where it was dropped.
func (c *Codec) matchMembers(stored []outline, members []*member) []*member {
	found := make([]*member, len(stored))
	isValid := func(o outline) bool { return o.Key == "Valid" }
	for _, matches := range []func(fieldKey, *member) bool{
		func(k fieldKey, m *member) bool { return k.path == m.path },
		func(k fieldKey, m *member) bool { return k.name() == m.name() },
		func(k fieldKey, m *member) bool {
			return slices.ContainsFunc(k.aliases(), func(alias string) bool { return slices.Contains(m.aliases(), alias) })
		},
		func(fieldKey, *member) bool { // Each nullable has its own name for its value, and a type in an interface may be renamed.
			return c.Type.Kind() == reflect.Interface || c.layout != nil && c.layout.pairs() && len(stored) == 2 && slices.ContainsFunc(stored, isValid)
		},
	} {
		for i, o := range stored {
			for _, m := range members {
				if found[i] == nil && matches(parseKey(o.Key), m) && !slices.Contains(found, m) {
					found[i] = m
				}
			}
		}
	}
	return found
}
