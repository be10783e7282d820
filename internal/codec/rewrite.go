package codec

import (
	"slices"
	"strings"
)

// rewriting gives some fields of a document their current keys, and leaves others out.
type rewriting struct {
	*syntax
	renamed, removed map[*member]bool
	// former has the stored key of each member that has been edited.
	former map[*member]fieldKey
}

// item rewrites what is stored for a value of c's type.
func (r *rewriting) item(c *Codec, item []byte) []byte {
	c, entries := of(pointee(c.Type)), r.split(item)
	if len(entries) == 0 {
		return item
	}
	members, wrapped := r.keyedIn(c, entries)
	if wrapped != nil {
		return r.item(wrapped.codec, item)
	}
	if holdsElements(c.Type) {
		c = of(c.Type.Elem())
	}
	var kept []entry
	for _, e := range entries {
		switch m := r.memberFor(members, e); {
		case members == nil: // For a struct this is an envelope, as one with a version beside the fields.
			e.value = r.item(c, e.value)
		case m == nil:
		case r.removed[m]:
			continue
		case r.renamed[m] && e.key != nil:
			e = r.entry(m, r.item(m.codec, e.value))
		default:
			e.value = r.item(m.codec, e.value)
		}
		kept = append(kept, e)
	}
	return r.join(kept)
}

// keyedIn returns a struct's members, if the entries are its fields. Or else it returns
// the member that the struct wraps, if they are the fields of that.
func (r *rewriting) keyedIn(c *Codec, entries []entry) (members []*member, wrapped *member) {
	has := func(c *Codec) bool {
		return slices.ContainsFunc(entries, func(e entry) bool { return r.memberFor(c.members(), e) != nil })
	}
	if has(c) {
		return c.members(), nil
	}
	shown := slices.DeleteFunc(slices.Clone(c.members()), func(m *member) bool { return m.private && !m.holds })
	for _, m := range shown {
		if inner := of(pointee(m.codec.Type)); has(inner) || len(shown) == 1 && holdsElements(inner.Type) {
			return nil, m
		}
	}
	return nil, nil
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
