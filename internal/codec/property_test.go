package codec

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"math/big"
	"math/rand/v2"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fxamacker/cbor/v2"

	"github.com/commute/commute/journal"
)

// model is a drawn type. Its fields keep their ids through an edit, which is how
// the test knows what each should hold without asking the codec.
type model struct {
	leaf   reflect.Type
	kind   reflect.Kind // of one that is no leaf
	length int
	elem   *model
	fields []modelField
}

type modelField struct {
	id        int
	name, tag string
	*model
}

var leaves = []any{
	false, true, int8(-128), int8(0), int32(math.MaxInt32), int64(1), int64(math.MinInt64), int64(1<<53 + 1), uint8(200), uint64(math.MaxUint64),
	float32(0.1), 0.1, 3.0, "", "1", []byte(nil), []byte("ab"), time.Time{}, time.Unix(1e9, 1).UTC(), time.Duration(0), time.Second,
}

type drawer struct {
	*rand.Rand
	names int
	// retyped has the names of the fields in which a type was changed.
	retyped []string
}

func pick[T any](d *drawer, from ...T) T { return from[d.IntN(len(from))] }

func (d *drawer) fresh(prefix string) string {
	d.names++
	return fmt.Sprint(prefix, d.names)
}

func (d *drawer) tag() string {
	return pick(d, "", "", `json:"-"`, `json:",omitempty"`, d.fresh(`json:"t`)+`"`, d.fresh(`cbor:"t`)+`,omitzero"`, d.fresh(`cbor:"`)+`,keyasint"`)
}

func (d *drawer) field(depth int) modelField {
	name := d.fresh("F")
	return modelField{d.names, name, d.tag(), d.model(depth - 1)}
}

func (d *drawer) model(depth int) *model {
	if depth == 0 || d.IntN(2) == 0 {
		return &model{leaf: reflect.TypeOf(pick(d, leaves...))}
	}
	kind := pick(d, reflect.Struct, reflect.Struct, reflect.Slice, reflect.Array, reflect.Map, reflect.Pointer)
	switch kind {
	case reflect.Struct:
		return d.structure(depth)
	case reflect.Pointer: // one to a nil would be refused
		return &model{kind: kind, elem: d.structure(depth)}
	}
	return &model{kind: kind, length: 1 + d.IntN(2), elem: d.model(depth - 1)}
}

func (d *drawer) structure(depth int) *model {
	m := &model{kind: reflect.Struct}
	for range 1 + d.IntN(4) {
		m.fields = append(m.fields, d.field(depth))
	}
	return m
}

func (m *model) goType() reflect.Type {
	switch m.kind {
	case reflect.Struct:
		var fields []reflect.StructField
		for _, f := range m.fields {
			fields = append(fields, reflect.StructField{Name: f.name, Type: f.goType(), Tag: reflect.StructTag(f.tag)})
		}
		return reflect.StructOf(fields)
	case reflect.Slice:
		return reflect.SliceOf(m.elem.goType())
	case reflect.Array:
		return reflect.ArrayOf(m.length, m.elem.goType())
	case reflect.Map:
		return reflect.MapOf(reflect.TypeFor[string](), m.elem.goType())
	case reflect.Pointer:
		return reflect.PointerTo(m.elem.goType())
	}
	return m.leaf
}

func (d *drawer) fill(m *model, v reflect.Value) {
	switch n := d.IntN(4) - 1; {
	case m.leaf != nil:
		v.Set(reflect.ValueOf(pick(d, slices.DeleteFunc(slices.Clone(leaves), func(x any) bool { return reflect.TypeOf(x) != m.leaf })...)))
	case m.kind == reflect.Struct:
		for i, f := range m.fields {
			d.fill(f.model, v.Field(i))
		}
	case n < 0:
		if m.kind == reflect.Array {
			d.fill(m.elem, v.Index(0))
		}
	case m.kind == reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		d.fill(m.elem, v.Elem())
	case m.kind == reflect.Map:
		v.Set(reflect.MakeMap(v.Type()))
		for range n {
			e := reflect.New(v.Type().Elem()).Elem()
			d.fill(m.elem, e)
			v.SetMapIndex(reflect.ValueOf(d.fresh("k")), e)
		}
	default:
		if m.kind == reflect.Slice {
			v.Set(reflect.MakeSlice(v.Type(), n, n))
		}
		for _, e := range v.Seq2() {
			d.fill(m.elem, e)
		}
	}
}

// edit returns the type of the next release. in names the field that holds m.
func (d *drawer) edit(m *model, in string) *model {
	next := *m
	if in != "" && d.IntN(12) == 0 {
		d.retyped = append(d.retyped, in)
		if m.kind != reflect.Slice && m.kind != reflect.Array {
			return &model{leaf: reflect.TypeOf(pick(d, leaves...))}
		}
		next.kind, next.length = pick(d, reflect.Slice, reflect.Array), 1+d.IntN(2)
	}
	if m.elem != nil {
		next.elem = d.edit(m.elem, in)
	}
	if m.kind != reflect.Struct {
		return &next
	}
	next.fields = nil
	for _, f := range m.fields {
		switch d.IntN(6) {
		case 0:
			continue
		case 1:
			next.fields = append(next.fields, d.field(1))
		case 2, 3:
			f.tag = d.tag()
		case 4:
			if strings.ContainsAny(f.tag, "0123456789") {
				f.name = d.fresh("F")
			}
		}
		f.model = d.edit(f.model, f.name)
		next.fields = append(next.fields, f)
	}
	d.Shuffle(len(next.fields), reflect.Swapper(next.fields))
	return &next
}

// meaning describes a value in words that no harmless edit changes. Of a struct it
// gives the fields that the other type has too.
func meaning(m, other *model, v reflect.Value) string {
	if v.Kind() == reflect.Pointer && !v.IsNil() {
		if m, v = m.elem, v.Elem(); other.kind == reflect.Pointer {
			other = other.elem
		}
	}
	var parts []string
	switch x := v.Interface(); {
	case v.Type() == timeType || v.Type() == durationType || v.Kind() == reflect.Bool || v.Kind() == reflect.String:
		return fmt.Sprintf("%T %v", x, x)
	case v.CanFloat():
		return new(big.Rat).SetFloat64(v.Float()).RatString()
	case v.CanInt() || v.CanUint():
		return fmt.Sprint(x)
	case m.kind == reflect.Struct:
		for i, f := range m.fields {
			if j := slices.IndexFunc(other.fields, func(g modelField) bool { return g.id == f.id }); j >= 0 {
				parts = append(parts, fmt.Sprint(f.id, ":", meaning(f.model, other.fields[j].model, v.Field(i))))
			}
		}
		return fmt.Sprint("struct", slices.Sorted(slices.Values(parts)))
	case m.kind != reflect.Array && v.IsNil():
		return "nil"
	}
	elem := func(m *model) *model {
		if m.elem == nil {
			return &model{}
		}
		return m.elem
	}
	for k, e := range v.Seq2() {
		parts = append(parts, fmt.Sprint(k, ":", meaning(elem(m), elem(other), e)))
	}
	return fmt.Sprint(m.kind == reflect.Map, slices.Sorted(slices.Values(parts)))
}

func TestAnyEditKeepsTheValueOrNamesTheField(t *testing.T) {
	var kept, converted, refused int
	for seed := range uint64(4000) {
		d := &drawer{Rand: rand.New(rand.NewPCG(seed, 0))}
		then := d.structure(3)
		now, given := d.edit(then, ""), reflect.New(then.goType()).Elem()
		d.fill(then, given)
		data, err := of(given.Type()).Encode(given.Interface())
		if err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
		if back, err := of(given.Type()).Decode(data); err != nil || !reflect.DeepEqual(back, given.Interface()) {
			t.Fatalf("seed %d: with no edit, %v read back as %v, %v", seed, given, back, err)
		}
		got, err := of(now.goType()).Decode(data)
		if err != nil {
			at, ok := errors.AsType[*Error](err)
			if refused++; !ok || !errors.Is(err, journal.ErrIncompatible) || !slices.ContainsFunc(d.retyped, func(f string) bool { return strings.Contains(at.Field(), f) }) {
				t.Fatalf("seed %d: the types of %v changed, and the error is: %v", seed, d.retyped, err)
			}
			continue
		}
		if want, got := meaning(then, now, given), meaning(now, then, reflect.ValueOf(got)); got != want {
			t.Fatalf("seed %d: %v\nas %v\ngave %s\nwant %s", seed, given.Type(), now.goType(), got, want)
		}
		kept++
		converted += min(1, len(d.retyped))
	}
	if min(kept, converted, refused) < 100 {
		t.Errorf("too few of some sort: %d kept, %d of them with a new type, and %d refused", kept, converted, refused)
	}
}

// A drawn type can have no methods, so these stand for marshalers of its own.
var drawnMarshalers = map[string]*marshaler{
	"JSON": {tag: tagBinary, marshal: json.Marshal, unmarshalAt: func(p any, data []byte) error { return json.Unmarshal(data, p) }},
	"CBOR": {tag: tagCBOR, marshal: genericEncoder.Marshal, unmarshalAt: func(p any, data []byte) error { return cbor.Unmarshal(data, p) }},
}

func TestAnyEditBehindAMarshalerKeepsTheValueOrIsAnError(t *testing.T) {
	for name, m := range drawnMarshalers {
		m.writer = reflect.TypeFor[any]()
		var kept, refused int
		for seed := range uint64(2000) {
			d := &drawer{Rand: rand.New(rand.NewPCG(seed, 0))}
			then := d.structure(3)
			now, drawn := d.edit(then, ""), reflect.New(then.goType()).Elem()
			d.fill(then, drawn)
			given, got := reflect.New(then.goType()).Elem(), reflect.New(now.goType()).Elem()
			data := must(m.write(drawn))
			// JSON keeps a float32 as its shortest text, which as a float64 is another number.
			if m.read(given, data) != nil || name == "JSON" && len(d.retyped) > 0 && strings.Contains(given.Type().String(), "float32") {
				continue
			}
			outline := new(survey).whole(given).appendOutline(nil, false)
			if _, err := new(decoder).outlined(of(got.Type()), m, got, data, outline, false); err != nil {
				if refused++; len(d.retyped) == 0 {
					t.Fatalf("%s, seed %d: only tags changed, and %v\nas %v\ngave %v", name, seed, given.Type(), got.Type(), err)
				}
				continue
			}
			if want, got := withoutZeros(meaning(then, now, given)), withoutZeros(meaning(now, then, got)); got != want {
				t.Fatalf("%s, seed %d: %v\nas %v\ngave %s\nwant %s", name, seed, given.Type(), now.goType(), got, want)
			}
			kept++
		}
		if min(kept, refused) < 100 {
			t.Errorf("%s: too few of some sort: %d kept, and %d refused", name, kept, refused)
		}
	}
}

var zeroField = regexp.MustCompile(`\d+:(nil|0|bool false|string |time.Duration 0s|time.Time 0001[^C]*C|struct\[ *\]|(true|false) \[\])([] ])`)

// withoutZeros leaves the zero fields out of a meaning, since a marshaler may, and their types are then not known.
func withoutZeros(meaning string) string {
	for zeroField.MatchString(meaning) {
		meaning = zeroField.ReplaceAllString(meaning, "$3")
	}
	return strings.ReplaceAll(meaning, " ", "")
}
