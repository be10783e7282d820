package main

import (
	"cmp"
	"encoding/json"
	"math"
	"math/big"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/fxamacker/cbor/v2"

	"github.com/commute/commute/internal/codec"
	"github.com/commute/commute/objects"
)

// unknown stands in for each of the user's types, keys included. It is the value's
// CBOR, with one form for each number, so that a key is still found after its type
// has become another number type. Its order means nothing.
type unknown string

var _ codec.Untyped = unknown("")

func (unknown) StandsFor(*codec.Codec) {}

func (u unknown) MarshalCBOR() ([]byte, error) { return []byte(u), nil }

func (u *unknown) UnmarshalCBOR(data []byte) (err error) {
	const float16, float64Head = 0xf9, 0xfb
	var f float64
	switch {
	case len(data) == 0 || data[0] < float16 || data[0] > float64Head || anyCBOR.Unmarshal(data, &f) != nil:
	case f == math.Trunc(f) && math.Abs(f) < 1<<63:
		data, err = cbor.Marshal(int64(f))
	default:
		data, err = cbor.Marshal(f)
	}
	*u = unknown(data)
	return err
}

// decoded gives the generic form of a stored value, or its bytes if it has none.
func decoded(data []byte) (v any) {
	if err := anyCBOR.Unmarshal(codec.Plain(data), &v); err != nil {
		return data
	}
	return v
}

// opened gives the user's value that a container holds in a byte string.
func opened(v any) any {
	if data, ok := v.([]byte); ok {
		return decoded(data)
	}
	return v
}

func valueJSON(v any) string { return notation{json: true, users: true}.value(v) }

func itemJSON(v any) string { return valueJSON(opened(v)) }

// compoundParts gives the parts of s, if it is exactly what a compound key would be.
func compoundParts(s string) (parts []any, ok bool) {
	const mostParts = 4
	if s == "" || s[0] > mostParts || !utf8.ValidString(s) { // String would replace bytes that are not UTF-8
		return nil, false
	}
	d := json.NewDecoder(strings.NewReader(objects.Key1[string](s).String()))
	d.UseNumber()
	err := d.Decode(&parts)
	return parts, err == nil && len(parts) > 0 && len(parts) == int(s[0])
}

// sortable is a value, with its position: numbers come first, then strings and compound
// keys by their bytes, then times, and then the rest by their JSON.
type sortable struct {
	class  int
	number *big.Float
	text   string
	json   string
}

func sortableOf(v any) sortable {
	const numbers, texts, times, others = 0, 1, 2, 3
	s := sortable{class: numbers, json: valueJSON(v)}
	switch v := v.(type) {
	case int64:
		s.number = new(big.Float).SetInt64(v)
	case uint64:
		s.number = new(big.Float).SetUint64(v)
	case float64:
		if s.class = others; !math.IsNaN(v) {
			s.class, s.number = numbers, big.NewFloat(v)
		}
	case string:
		s.class, s.text = texts, v
	case time.Time:
		s.class, s.text = times, string(objects.KeyOf1(v))
	default:
		s.class = others
	}
	return s
}

func (s sortable) compare(r sortable) int {
	if s.number != nil && r.number != nil {
		return cmp.Or(s.number.Cmp(r.number), cmp.Compare(s.json, r.json))
	}
	return cmp.Or(s.class-r.class, cmp.Compare(s.text, r.text), cmp.Compare(s.json, r.json))
}

func (s sortable) String() string { return s.json }
