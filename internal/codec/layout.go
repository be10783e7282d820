package codec

import (
	"cmp"
	"database/sql/driver"
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"
)

// layout is how a struct is stored. The fields of an embedded struct stand among
// its own, unless a tag gives it a name.
type layout struct {
	stored []*field // in the order of the encoding
	// known also has the embedded structs themselves, and the fields of those that
	// have a name, since an edit can turn either form into the other.
	known []*field
	byKey map[string]*field
	// converting has the outermost embedded structs that have a ConvertStored.
	converting []*field
	// listed marks a struct that format 1 stored as an array.
	listed bool
	// compact marks one that still is: a built-in type's, whose fields never change.
	compact bool
	// borrows says that some stored field is borrowed.
	borrows bool
	// lenders has the embedded fields that the struct may have its marshalers from.
	lenders []*field
}

// fieldKey is what is stored about a field's identity.
type fieldKey struct {
	path string // its Go name, after those of the embedded structs that hold it
	// tags has the names in its cbor and json tags. "#1" is the key 1 of keyasint,
	// and "@0" the first position of toarray.
	tags []string
	// embedded marks a struct that is stored as one field, though Go promotes its fields.
	embedded bool
}

type field struct {
	fieldKey
	index []int
	codec *Codec // nil for an embedded struct that is not exported, unless it converts
	key   []byte // encoded

	format1 string // its key in format 1, or "" if it was not stored
	// omissible says that format 1 left it out when zero.
	omissible bool
	// borrowed says that it lies behind an embedded pointer, which may be nil.
	borrowed bool
	// valid marks the field Valid of a nullable, which is a driver.Valuer such as sql.NullInt32.
	valid bool
	// spread marks an embedded struct whose fields are stored in its place.
	spread bool
	// embeds is the type of an embedded struct, and converts says that it has a ConvertStored.
	embeds   reflect.Type
	converts bool
	parent   *field
}

// inside reports whether f is in the embedded struct outer. Either may be nil.
func (f *field) inside(outer *field) bool {
	return f != nil && outer != nil && outer.embeds != nil && (f.parent == outer || f.parent.inside(outer))
}

func (f *field) depth() int {
	if f == nil {
		return 0
	}
	return len(f.index)
}

func parseKey(key string) fieldKey {
	names := strings.Split(key, ",")
	path, embedded := strings.CutSuffix(names[0], ".")
	return fieldKey{path, names[1:], embedded}
}

func (k fieldKey) String() string {
	if k.embedded {
		k.path += "."
	}
	return strings.Join(append([]string{k.path}, k.tags...), ",")
}

func (k fieldKey) name() string { return k.path[strings.LastIndexByte(k.path, '.')+1:] }

// holder is the path of the embedded struct that declares the field.
func (k fieldKey) holder() string { return strings.TrimSuffix(k.path, k.name()) }

// aliases are the names that the field goes by outside Go.
func (k fieldKey) aliases() []string {
	if len(k.tags) == 0 {
		return []string{k.name()}
	}
	return k.tags
}

func (k fieldKey) shown() string {
	if alias := k.aliases()[0]; !strings.HasPrefix(alias, "#") && !strings.HasPrefix(alias, "@") {
		return alias
	}
	return k.name()
}

func (b builder) layoutOf(t reflect.Type) *layout {
	l := &layout{byKey: map[string]*field{}}
	if f, ok := t.FieldByName("_"); ok {
		l.compact = f.Tag.Get("commute") == "array"
		l.listed = l.compact || isListed(t)
	}
	b.addFields(l, t, nil, true, []reflect.Type{t})
	// As in Go, the shallowest of a name hides the rest.
	hidden := slices.DeleteFunc(slices.Clone(l.stored), func(f *field) bool {
		return !slices.ContainsFunc(l.stored, func(g *field) bool {
			return g != f && g.format1 == f.format1 && (len(g.index) < len(f.index) || len(g.index) == len(f.index) && len(g.tags) >= len(f.tags))
		})
	})
	for _, f := range hidden {
		f.format1, f.omissible = "", true
	}
	position := 0
	for _, f := range l.stored {
		if l.listed && f.format1 != "" {
			f.format1 = "@" + strconv.Itoa(position)
			f.tags, position = append([]string{f.format1}, f.tags...), position+1
		}
		f.key, l.byKey[f.String()] = appendString(nil, majorText, f.String()), f
	}
	// The order of format 1, so that values sort among each other as they did there.
	slices.SortStableFunc(l.stored, func(f, g *field) int {
		if l.listed {
			return 0
		}
		return cmp.Or(len(f.format1)-len(g.format1), strings.Compare(f.format1, g.format1))
	})
	return l
}

// isListed reports whether the CBOR library writes a struct as an array.
func isListed(t reflect.Type) bool {
	f, _ := t.FieldByName("_")
	return strings.Contains(f.Tag.Get("cbor"), "toarray") || strings.Contains(f.Tag.Get("cbor"), "toindefarray")
}

func (b builder) addFields(l *layout, t reflect.Type, parent *field, stored bool, inside []reflect.Type) {
	for sf := range t.Fields() {
		if sf.Name == "_" {
			continue
		}
		f := newField(sf, parent)
		inner := pointee(sf.Type)
		embedded := sf.Anonymous && inner.Kind() == reflect.Struct && !slices.Contains(inside, inner)
		if sf.IsExported() {
			f.codec = b.of(sf.Type)
			embedded = embedded && showsFields(inner)
			// An empty struct would leave no trace of whether a pointer to it was nil.
			f.spread = embedded && len(f.tags) == 0 && len(methodsOf(inner).marshalers) == 0 && (inner == sf.Type || hasOwnField(inner))
		} else {
			f.spread = true
			if m := methodsOf(inner); embedded && m.convert.IsValid() && len(m.marshalers) == 0 && b.of(inner).Err == nil {
				f.codec = b.of(inner)
			}
		}
		f.valid = sf.Name == "Valid" && sf.Type.Kind() == reflect.Bool && reflect.PointerTo(t).Implements(reflect.TypeFor[driver.Valuer]())
		if parent == nil && sf.Anonymous && sf.IsExported() && len(methodsOf(inner).marshalers) > 0 {
			l.lenders = append(l.lenders, f)
		}
		if l.known = append(l.known, f); stored && !f.spread {
			l.stored = append(l.stored, f)
		}
		if embedded {
			f.embedded = !f.spread
			f.embeds, f.converts = inner, f.codec != nil && methodsOf(inner).convert.IsValid()
			if f.converts && !slices.ContainsFunc(l.converting, f.inside) {
				l.converting = append(l.converting, f)
			}
			b.addFields(l, inner, f, stored && f.spread, append(slices.Clip(inside), inner))
		}
	}
}

func showsFields(t reflect.Type) bool {
	_, err := shapeOfStruct(t, shapes{t: {}})
	return err == nil
}

func hasOwnField(t reflect.Type) bool {
	return slices.ContainsFunc(slices.Collect(t.Fields()), func(f reflect.StructField) bool { return f.IsExported() && !f.Anonymous })
}

func newField(sf reflect.StructField, parent *field) *field {
	f := &field{fieldKey: fieldKey{path: sf.Name}, index: sf.Index, format1: sf.Name, parent: parent}
	if parent != nil {
		f.path, f.index = parent.path+"."+sf.Name, slices.Concat(parent.index, sf.Index)
		f.borrowed = parent.borrowed || parent.codec != nil && parent.codec.Type.Kind() == reflect.Pointer
	}
	decided := false // format 1 read only the first of the two tags
	for _, tag := range []string{sf.Tag.Get("cbor"), sf.Tag.Get("json")} {
		name, options, _ := strings.Cut(tag, ",")
		if n, err := strconv.Atoi(name); err == nil && strings.Contains(options, "keyasint") {
			name = "#" + strconv.Itoa(n)
		}
		if name != "" && tag != "-" && !slices.Contains(f.tags, name) {
			f.tags = append(f.tags, name)
		}
		if tag != "" && !decided {
			decided, f.format1 = true, cmp.Or(name, sf.Name)
			f.omissible = tag == "-" || strings.Contains(options, "omitempty") || strings.Contains(options, "omitzero")
			if tag == "-" {
				f.format1 = ""
			}
		}
	}
	if parent != nil && parent.format1 == "" { // format 1 left out the whole embedded struct
		f.format1, f.omissible = "", true
	}
	if slices.Equal(f.tags, []string{sf.Name}) && !sf.Anonymous {
		f.tags = nil
	}
	return f
}

// in returns the field of v, making the embedded pointers on the way.
func (f *field) in(v reflect.Value) reflect.Value {
	for _, i := range f.index {
		if v.Kind() == reflect.Pointer {
			if v.IsNil() {
				v.Set(reflect.New(v.Type().Elem()))
			}
			v = v.Elem()
		}
		v = v.Field(i)
	}
	if f.converts && !v.CanSet() { // it is not exported
		return reflect.NewAt(v.Type(), v.Addr().UnsafePointer()).Elem()
	}
	return v
}

// match finds the field for each stored key of a struct that has been edited, or
// nil where it was dropped.
func (l *layout) match(keys []string, format1 bool) ([]*field, error) {
	found := make([]*field, len(keys))
	unchanged := map[*field]bool{} // those that are stored just as they would be now
	for i, key := range keys {
		if found[i] = l.exactly(key, format1); found[i] != nil {
			unchanged[found[i]] = true
		}
	}
	owner := map[*field]string{}
	for i, key := range keys {
		if found[i] != nil && !format1 {
			continue
		}
		k, taken := parseKey(key), unchanged
		if format1 { // its one name may be either, and it stored no field that another hid
			k, taken = fieldKey{path: key, tags: []string{key}}, nil
		}
		candidates := slices.DeleteFunc(l.candidates(k, taken), func(f *field) bool {
			// Format 1 cannot show that a field which it may omit was ever there.
			return unchanged[f] || found[i] != nil && (f.omissible || f.borrowed || !slices.Contains(l.stored, f))
		})
		if found[i] != nil {
			candidates = append(candidates, found[i])
		}
		switch {
		case len(candidates) == 0:
			continue
		case len(candidates) > 1:
			return nil, matchesBoth(k, candidates)
		case owner[candidates[0]] != "":
			return nil, within(fmt.Errorf("both %s and %s of the stored fields match it, by name or by tag", owner[candidates[0]], k.path), ".%s", candidates[0].path)
		}
		found[i], owner[candidates[0]] = candidates[0], k.path
	}
	return found, nil
}

func matchesBoth(k fieldKey, found []*field) error {
	return within(fmt.Errorf("it matches both %s and %s, by name or by tag", found[0].path, found[1].path), ".%s", k.path)
}

func (l *layout) exactly(key string, format1 bool) *field {
	if !format1 {
		return l.byKey[key]
	}
	for _, f := range l.stored {
		if f.format1 == key && key != "" {
			return f
		}
	}
	return nil
}

// candidates returns the fields that a key matches by Go name or by tag. Among
// those of one name, its own path counts first, and then the shallowest that is not taken.
func (l *layout) candidates(k fieldKey, taken map[*field]bool) []*field {
	nearest := func(matches func(*field) bool) (best []*field) {
		for _, f := range l.known {
			switch {
			case !matches(f) || taken[f]:
			case f.path == k.path:
				return []*field{f}
			case len(best) == 0 || len(f.index) < len(best[0].index):
				best = []*field{f}
			case len(f.index) == len(best[0].index):
				best = append(best, f)
			}
		}
		return best
	}
	found := nearest(func(f *field) bool { return f.name() == k.name() })
	for _, alias := range k.aliases() {
		for _, f := range nearest(func(f *field) bool { return slices.Contains(f.aliases(), alias) }) {
			if !slices.Contains(found, f) {
				found = append(found, f)
			}
		}
	}
	if f := l.unembedded(k.path); len(found) == 0 && f != nil {
		return []*field{f}
	}
	return found
}

// unembedded finds a field whose struct was embedded, and now is a field of the same name.
func (l *layout) unembedded(path string) *field {
	for _, outer := range l.known {
		rest, ok := strings.CutPrefix(path, outer.path+".")
		if !ok || outer.codec == nil {
			continue
		}
		if inner := of(pointee(outer.codec.Type)).layout; inner != nil {
			if found := inner.candidates(fieldKey{path: rest}, nil); len(found) == 1 {
				return &field{fieldKey: fieldKey{path: path}, index: slices.Concat(outer.index, found[0].index), codec: found[0].codec, parent: outer}
			}
		}
	}
	return nil
}
