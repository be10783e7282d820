package codec

import (
	"fmt"
	"reflect"
	"slices"
)

// Each nullable has its own name for its value, as Int32 or V. By the rule for other structs, an
// edit from one to another would drop the value, and leave a zero that is still Valid.

func isValid(f *field) bool {
	return f != nil && f.name() == "Valid" && f.codec != nil && f.codec.Type.Kind() == reflect.Bool
}

// pairs reports whether the struct is a nullable with one field for its value.
func (l *layout) pairs() bool { return l.valid != nil && len(l.stored) == 2 }

// matchNullable follows the matching of fields, if that has found none for a value. It pairs
// the values of two nullables, and refuses any other edit to or from one.
func (d *decoder) matchNullable(l *layout, t reflect.Type, stored []storedField, found []*field) error {
	valid := slices.IndexFunc(found, isValid)
	if valid < 0 {
		valid = slices.IndexFunc(stored, func(s storedField) bool { return parseKey(s.key).name() == "Valid" })
	}
	// Where the nullable is embedded, the fields around it are not its value.
	embedded := valid >= 0 && l.valid != nil && found[valid] == l.valid && !d.format1
	var was []int
	for i, s := range stored {
		if i != valid && (!embedded || parseKey(s.key).holder() == parseKey(stored[valid].key).holder()) {
			was = append(was, i)
		}
	}
	now := slices.DeleteFunc(slices.Clone(l.stored), func(f *field) bool { return isValid(f) || embedded && f.parent != l.valid.parent })
	if len(was) == 0 || len(now) == 0 || l.converting != nil || slices.ContainsFunc(was, func(i int) bool { return found[i] != nil }) {
		return nil
	}
	// Format 1 has no mark, so there any two fields with a Valid may have been one.
	wasNullable := valid >= 0 && (d.format1 && len(was) == 1 && (l.valid != nil || found[valid] == nil) ||
		!d.format1 && d.data[stored[valid].value] == tagValid)
	switch {
	case wasNullable && l.valid != nil && len(was) == 1 && len(now) == 1 && !slices.Contains(found, now[0]):
		// A null's empty string or zero need not fit.
		if d.data[stored[valid].to-1] == cborTrue || !slices.Contains([]byte{majorUint, majorText, cborNull}, d.data[stored[was[0]].value]) {
			found[was[0]] = now[0]
		}
	case wasNullable || l.valid != nil:
		return fmt.Errorf("a struct is stored, and cannot be read as %v, since one of them is a nullable and its value would be lost", t)
	}
	return nil
}
