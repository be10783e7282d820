package codec

import (
	"bytes"
	"cmp"
	"encoding/json"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/fxamacker/cbor/v2"
)

// syntax is that of a document, which is a marshaler's data that has a key for each field: JSON or CBOR.
type syntax struct {
	// split gives the entries of an object or a list, and none for any other item. join is its reverse.
	split func(item []byte) []entry
	join  func([]entry) []byte
	// entry gives a value the key and the form that a member's tags now call for.
	entry func(m *member, value []byte) entry
	// unmarshal is the library's, which leaves a value of type raw encoded.
	unmarshal func([]byte, any) error
	raw       reflect.Type
}

type entry struct {
	name       string // as in [fieldKey.tags]
	key, value []byte // encoded. An element of a list has no key.
}

var (
	jsonSyntax = &syntax{splitJSON, joinJSON, jsonEntry, json.Unmarshal, reflect.TypeFor[json.RawMessage]()}
	cborSyntax = &syntax{splitCBOR, joinCBOR, cborEntry, cbor.Unmarshal, reflect.TypeFor[cbor.RawMessage]()}
)

// syntaxOf returns nil for data that is no document.
func syntaxOf(m *marshaler, data []byte) *syntax {
	switch trimmed := bytes.TrimSpace(data); {
	case len(trimmed) == 0:
	case m.tag != tagCBOR && (trimmed[0] == '{' || trimmed[0] == '[') && json.Valid(data):
		return jsonSyntax
	case m != asText && (data[0]&^infoMask == majorMap || data[0]&^infoMask == majorArray) && genericDecoder.Wellformed(data) == nil:
		return cborSyntax
	}
	return nil
}

func splitJSON(item []byte) (entries []entry) {
	d := json.NewDecoder(bytes.NewReader(item))
	opening, _ := d.Token()
	for _, opens := opening.(json.Delim); opens && d.More(); {
		var e entry
		if opening == json.Delim('{') {
			e.name = must(d.Token()).(string)
			e.key = must(json.Marshal(e.name))
		}
		if d.Decode((*json.RawMessage)(&e.value)) != nil {
			return nil
		}
		entries = append(entries, e)
	}
	return entries
}

func joinJSON(entries []entry) []byte {
	brackets, parts := "{}", make([][]byte, len(entries))
	for i, e := range entries {
		if parts[i] = slices.Concat(e.key, []byte(":"), e.value); e.key == nil {
			brackets, parts[i] = "[]", e.value
		}
	}
	return slices.Concat([]byte(brackets[:1]), bytes.Join(parts, []byte(",")), []byte(brackets[1:]))
}

func jsonEntry(m *member, value []byte) entry {
	name, options, _ := strings.Cut(m.tag.Get("json"), ",")
	if c := of(pointee(m.codec.Type)); c.plain && c.fixed && c.layout == nil && c.elem == nil && string(value) != "null" { // a number or a boolean
		if bare := bytes.Trim(value, `"`); slices.Contains(strings.Split(options, ","), "string") {
			value = strconv.AppendQuote(nil, string(bare))
		} else if json.Valid(bare) {
			value = bare
		}
	}
	return entry{key: must(json.Marshal(cmp.Or(name, m.name()))), value: value}
}

func splitCBOR(item []byte) (entries []entry) {
	r := reader{data: item}
	major := r.major()
	if major != majorMap && major != majorArray {
		return nil
	}
	for n, _ := r.open(); n > 0; n-- {
		e := entry{name: "@" + strconv.Itoa(len(entries))}
		if major == majorMap {
			ahead := r
			e.name, _ = ahead.fieldName()
			e.key, n = r.item(), n-1
		}
		e.value = r.item()
		entries = append(entries, e)
	}
	return entries
}

func joinCBOR(entries []entry) []byte {
	to := appendHead(nil, majorMap, uint64(len(entries)))
	if len(entries) > 0 && entries[0].key == nil {
		to = appendHead(nil, majorArray, uint64(len(entries)))
	}
	for _, e := range entries {
		to = append(append(to, e.key...), e.value...)
	}
	return to
}

func cborEntry(m *member, value []byte) entry {
	name, options, _ := strings.Cut(cmp.Or(m.tag.Get("cbor"), m.tag.Get("json")), ",")
	if n, err := strconv.ParseInt(name, 10, 64); err == nil && strings.Contains(options, "keyasint") {
		return entry{key: appendInt(nil, n), value: value}
	}
	return entry{key: appendString(nil, majorText, cmp.Or(name, m.name())), value: value}
}
