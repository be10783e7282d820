package codec

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
)

// Each nullable has its own name for its value, as Int32 or V. By the rule for other structs, an
// edit from one to another would drop the value, and leave a zero that is still Valid.

func isValid(f *field) bool { return f != nil && f.valid }

// pairs reports whether the struct is a nullable with one field for its value.
func (l *layout) pairs() bool { return len(l.stored) == 2 && slices.ContainsFunc(l.stored, isValid) }

// matchNullables follows the matching of a struct's fields. It sees to each nullable that is embedded, or else to the whole.
func (d *decoder) matchNullables(l *layout, t reflect.Type, stored []storedField, found []*field) error {
	if l.converting != nil {
		return nil
	}
	lost := false
	for i, f := range found {
		if isValid(f) && f.parent != nil && !d.format1 {
			holder := parseKey(stored[i].key).holder()
			own := slices.DeleteFunc(slices.Clone(l.stored), func(g *field) bool { return !g.inside(f.parent) })
			lost = lost || d.losesValue(own, stored, found, i, holder)
		}
	}
	if i := slices.IndexFunc(found, isValid); i < 0 || found[i].parent == nil || d.format1 {
		if i < 0 {
			i = slices.IndexFunc(stored, func(s storedField) bool { return parseKey(s.key).name() == "Valid" })
		}
		lost = lost || d.losesValue(l.stored, stored, found, i, "")
	}
	if lost {
		return fmt.Errorf("a struct is stored, and cannot be read as %v, since one of them is a nullable and its value would be lost", t)
	}
	return nil
}

// losesValue compares some fields with those stored under a path, among which valid is the index of Valid, or -1. If
// no other has matched, it pairs the values of two nullables, and reports any other edit to or from one.
// If some have, it reports a nullable whose value is only in the rest, as an infinite time's is.
func (d *decoder) losesValue(fields []*field, stored []storedField, found []*field, valid int, path string) bool {
	var kept, was []int
	for i, s := range stored {
		switch {
		case i == valid || !strings.HasPrefix(s.key, path):
		case found[i] != nil:
			kept = append(kept, i)
		default:
			was = append(was, i)
		}
	}
	marked := valid >= 0 && !d.format1 && d.data[stored[valid].value] == tagValid
	if len(kept) > 0 {
		hasValue := func(i int) bool { return !isZeroItem(d.data[stored[i].value:stored[i].to]) }
		return marked && hasValue(valid) && !slices.ContainsFunc(kept, hasValue) && slices.ContainsFunc(was, hasValue)
	}
	now := slices.DeleteFunc(slices.Clone(fields), func(f *field) bool { return f.valid || valid >= 0 && f == found[valid] })
	if len(was) == 0 || len(now) == 0 {
		return false
	}
	isNullable := slices.ContainsFunc(fields, isValid)
	// Format 1 has no mark, so there any two fields with a Valid may have been one.
	wasNullable := marked || valid >= 0 && d.format1 && len(was) == 1 && (isNullable || found[valid] == nil)
	if !wasNullable || !isNullable || len(was) > 1 || len(now) > 1 || slices.Contains(found, now[0]) {
		return wasNullable || isNullable
	}
	// A null's empty string or zero need not fit.
	if d.data[stored[valid].to-1] == cborTrue || !slices.Contains([]byte{majorUint, majorText, cborNull}, d.data[stored[was[0]].value]) {
		found[was[0]] = now[0]
	}
	return false
}

func isZeroItem(item []byte) bool {
	var v any
	r := reader{data: item}
	return genericDecoder.Unmarshal(r.appendPlain(nil, false), &v) == nil && (v == nil || reflect.ValueOf(v).IsZero())
}
