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

func isValue(f *field) bool { return f != nil && !isValid(f) }

// pairs reports whether the struct is a nullable with one field for its value.
func (l *layout) pairs() bool { return l.valid != nil && len(l.stored) == 2 }

// matchNullable follows the matching of fields, if that has found none for a value. It pairs
// the values of two nullables, and refuses any other edit to or from one.
func (d *decoder) matchNullable(l *layout, t reflect.Type, stored []storedField, found []*field) error {
	valid := slices.IndexFunc(stored, func(s storedField) bool { return parseKey(s.key).name() == "Valid" })
	switch {
	case len(stored) == 0 || len(stored) == 1 && valid == 0 || l.converting != nil:
		return nil
	case slices.ContainsFunc(found, isValue) || !slices.ContainsFunc(l.stored, isValue):
		return nil
	}
	twoFields := valid >= 0 && len(stored) == 2
	wasNullable := valid >= 0 && !d.format1 && d.data[stored[valid].value] == tagValid
	if twoFields && l.pairs() && (wasNullable || d.format1) {
		// A null's empty string or zero need not fit.
		if d.data[stored[valid].to-1] == cborTrue || !slices.Contains([]byte{majorUint, majorText, cborNull}, d.data[stored[1-valid].value]) {
			found[1-valid] = l.stored[slices.IndexFunc(l.stored, isValue)]
		}
		return nil
	}
	if l.valid != nil || wasNullable || twoFields && found[valid] == nil {
		return fmt.Errorf("a struct is stored, and cannot be read as %v, since one of them is a nullable and its value would be lost", t)
	}
	return nil
}
