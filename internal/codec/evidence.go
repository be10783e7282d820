package codec

import (
	"bytes"
	"reflect"
	"slices"
)

// evidence tells which private fields come from a marshaler's data. Any other may be
// a cache, may change with the time of day, or may be shared with other goroutines.
type evidence struct {
	m      *marshaler
	t      reflect.Type
	syntax *syntax // nil if the data is no document
	// data is what was stored, and readable is that with the keys that the unmarshaler now goes by.
	data, readable []byte
	stored         outline // if it is known

	keys   map[*member]bool
	folded []byte
	// others has what the private fields of another reading point to, once that is known.
	others map[reference]bool
	// listing says that this is that reading, and behind that a private reference has been followed.
	listing, behind bool
}

// keyed reports whether the data has a member's key, or had under its former name or tag.
// A private one is written by the marshaler's own code, which may spell it otherwise.
func (e *evidence) keyed(m *member) bool {
	has, known := e.keys[m]
	if known || e.syntax == nil {
		return has
	}
	data, key := e.data, e.syntax.entry(m, nil).key
	if m.private {
		if e.folded == nil {
			e.folded = bytes.ToLower(bytes.ReplaceAll(data, []byte("_"), nil))
		}
		data, key = e.folded, bytes.ToLower(key)
	}
	if e.keys == nil {
		e.keys = map[*member]bool{}
	}
	e.keys[m] = m.positional() || bytes.Contains(data, key) || e.stored.has(m)
	return e.keys[m]
}

// enteredFor reports whether a private field of c's type has an exported field that the data has too.
func (e *evidence) enteredFor(c *Codec) bool {
	return e.syntax != nil && slices.ContainsFunc(c.innermostMembers(), func(m *member) bool { return !m.private && e.keyed(m) })
}

func isReference(v reflect.Value) bool { return v.Kind() != reflect.Array && holdsElements(v.Type()) }

// owns reports whether what a private field points to was made for this value, since another
// reading does not point to it. That reading follows no such field, so neither is one behind another.
func (e *evidence) owns(field reflect.Value) bool {
	if e.listing {
		e.others[referenceTo(field)] = true
	}
	if e.listing || e.behind {
		return false
	}
	if e.others == nil {
		other, s := reflect.New(e.t).Elem(), survey{evidence: *e}
		if s.others, s.listing = map[reference]bool{}, true; e.m.read(other, e.readable) != nil {
			return false
		}
		s.whole(other)
		e.others = s.others
	}
	return !e.others[referenceTo(field)]
}
