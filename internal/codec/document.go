package codec

import (
	"bytes"
	"cmp"
	"encoding/json"
	"reflect"
	"slices"
	"strconv"
	"strings"
)

// syntax is that of a document, which is a marshaler's data that has a key for each field: JSON or CBOR.
type syntax struct {
	// split gives the entries of an object or a list, and none for any other item. join is its reverse.
	split func(item []byte) []entry
	join  func([]entry) []byte
	// entry gives a value the key and the form that a member's tags now call for.
	entry func(m *member, value []byte) entry
}

type entry struct {
	name       string // as in [fieldKey.tags]
	key, value []byte // encoded. An element of a list has no key.
}

var (
	jsonSyntax = &syntax{splitJSON, joinJSON, jsonEntry}
	cborSyntax = &syntax{splitCBOR, joinCBOR, cborEntry}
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
		var e entry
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

// rewriting gives some fields of a document their current keys, and leaves others out.
type rewriting struct {
	*syntax
	renamed, removed map[*member]bool
	// former has the stored key of each member that has been edited.
	former map[*member]fieldKey
}

// item rewrites what is stored for a value of c's type.
func (r *rewriting) item(c *Codec, item []byte) []byte {
	if c.Type.Kind() == reflect.Pointer {
		c = of(c.Type.Elem())
	}
	entries := r.split(item)
	if len(entries) == 0 {
		return item
	}
	var members []*member
	if holdsElements(c.Type) {
		c = of(c.Type.Elem())
	} else {
		members = r.keyedIn(c, entries)
	}
	var kept []entry
	for _, e := range entries {
		switch m := r.memberFor(members, e); {
		case members == nil: // For a struct this is an envelope, as one with a version beside the fields.
			e.value = r.item(c, e.value)
		case m == nil:
		case r.removed[m]:
			continue
		case r.renamed[m]:
			e = r.entry(m, r.item(m.codec, e.value))
		default:
			e.value = r.item(m.codec, e.value)
		}
		kept = append(kept, e)
	}
	return r.join(kept)
}

// keyedIn returns the members that an object has keys for: a struct's own, or else those of one that it wraps.
func (r *rewriting) keyedIn(c *Codec, entries []entry) []*member {
	candidates := [][]*member{c.members()}
	for _, m := range c.members() {
		candidates = append(candidates, m.codec.innermostMembers())
	}
	for _, members := range candidates {
		if slices.ContainsFunc(entries, func(e entry) bool { return r.memberFor(members, e) != nil }) {
			return members
		}
	}
	return nil
}

func (r *rewriting) memberFor(members []*member, e entry) *member {
	for _, matches := range []func(fieldKey) bool{
		func(k fieldKey) bool { return slices.Contains(k.tags, e.name) },
		func(k fieldKey) bool { return strings.EqualFold(k.name(), e.name) },
	} {
		for _, m := range members {
			if k, edited := r.former[m]; edited && matches(k) || !edited && matches(m.fieldKey) {
				return m
			}
		}
	}
	return nil
}
