package codec

import (
	"reflect"
	"slices"
)

// An embedded struct that has a tag is stored as one field, and is read by itself. A field
// that it no longer has may have moved out of it, and be the same x.ID in Go as before.

// promotedField is a stored field of a struct, or of one that it embeds.
type promotedField struct {
	fieldKey
	value, to int
	nested    bool
}

// promoted consumes a struct, and appends its fields. Their paths start with prefix.
func (r *reader) promoted(to []promotedField, prefix string) []promotedField {
	n, ends := r.open()
	for range n / 2 {
		var k fieldKey
		if r.major() == majorText {
			k = parseKey(prefix + string(r.content()))
		} else {
			r.item()
		}
		inner := *r
		r.item()
		if to = append(to, promotedField{k, inner.at, r.at, prefix != ""}); k.embedded && inner.major() == majorMap {
			to = inner.promoted(to, k.path+".")
		}
	}
	r.close(ends)
	return to
}

// movedFields follows the reading of the struct at start. It reads what an embedded struct
// has dropped into a field of that name or tag, if nothing else is stored for that one.
// So many of the dropped fields came before the struct.
func (d *decoder) movedFields(l *layout, v reflect.Value, start, before int) error {
	r, end := reader{data: d.data, at: start}, d.at
	if r.major() != majorMap {
		return nil
	}
	isDropped := func(s promotedField) bool {
		return s.nested && slices.ContainsFunc(d.dropped[before:], func(x droppedField) bool { return x.from <= s.value && s.to <= x.to })
	}
	stored := r.promoted(nil, "")
	if !slices.ContainsFunc(stored, isDropped) {
		return nil
	}
	taken := map[*field]bool{}
	for _, s := range stored {
		if isDropped(s) {
			continue
		}
		// What a marshaler wrote is the value of each field inside.
		marshaled := d.data[s.value]&^infoMask == majorTag || d.data[s.value] == cborZero
		for _, f := range l.candidates(s.fieldKey, nil) {
			for _, g := range l.known {
				taken[g] = taken[g] || marshaled && g.inside(f)
			}
			taken[f] = true
		}
	}
	var read promotedField
	for _, s := range stored {
		if !isDropped(s) || s.to <= read.to {
			continue
		}
		found := slices.DeleteFunc(l.candidates(s.fieldKey, taken), func(f *field) bool { return taken[f] })
		if len(found) > 1 {
			return matchesBoth(s.fieldKey, found)
		}
		for _, f := range found {
			left := slices.DeleteFunc(d.dropped[before:], func(x droppedField) bool { return x.from == s.value })
			d.dropped = d.dropped[:before+len(left)]
			d.at, d.changes, taken[f], read = s.value, d.changes+1, true, s
			if err := d.field(f, v); err != nil {
				return err
			}
		}
	}
	d.at = end
	return nil
}
