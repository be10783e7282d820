package objects

import (
	"encoding"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
)

// An enum is stored by its name, so that it can be renumbered, and sorts by its number. So a
// compound key has the number while in memory, and is stored with 'n' and a string in its place.

type named interface {
	encoding.TextMarshaler
	encoding.TextUnmarshaler
}

// hasName reports whether a pointer is to an integer that has both text marshalers.
func hasName(part any) bool {
	_, ok := part.(named)
	return ok && isInteger(part)
}

func isInteger(part any) bool {
	v := reflect.ValueOf(part).Elem()
	return v.CanInt() || v.CanUint()
}

func valueAt(part any) any { return reflect.ValueOf(part).Elem().Interface() }

// nameOf returns the text of a part, if that gives it back. It changes the variable.
func nameOf(part any) (name string, ok bool) {
	if !hasName(part) {
		return "", false
	}
	defer func() { _ = recover() }() // a value that has no name is stored as itself
	given := valueAt(part)
	text, err := part.(named).MarshalText()
	name = string(text)
	reflect.ValueOf(part).Elem().SetZero()
	return name, err == nil && part.(named).UnmarshalText([]byte(name)) == nil && valueAt(part) == given
}

func setByName(part any, name string) error {
	reflect.ValueOf(part).Elem().SetZero()
	if !hasName(part) {
		if !setPart(part, name) {
			return errors.New("it has no text marshalers")
		}
		return nil
	}
	if err := part.(named).UnmarshalText([]byte(name)); err != nil {
		return err
	}
	if again, err := part.(named).MarshalText(); err != nil || string(again) != name {
		return errors.Join(fmt.Errorf("it would become %q", again), err)
	}
	return nil
}

// cutName removes the mark of a name, if a part starts with one. An integer of 13 digits starts with 'n' too.
func cutName(rest string) (part string, isName bool) {
	if strings.HasPrefix(rest, "ns") {
		return rest[1:], true
	}
	return rest, false
}

// storedKey gives a key with names in place of the parts that have them.
func storedKey(key string, parts []any) []byte {
	if key == "" || !slices.ContainsFunc(parts, hasName) {
		return []byte(key)
	}
	stored, rest := []byte(key[:1]), key[1:]
	for _, to := range parts {
		part, after := cutPart(rest)
		if !setPart(to, part) {
			break
		}
		if name, ok := nameOf(to); ok {
			stored = appendPart(append(stored, 'n'), name)
		} else {
			stored = append(stored, rest[:len(rest)-len(after)]...)
		}
		rest = after
	}
	return append(stored, rest...)
}

// loadKey is the reverse of storedKey, and checks that the parts fit.
func loadKey(stored string, parts []any) (key string, err error) {
	data, rest := []byte(stored[:min(1, len(stored))]), stored[min(1, len(stored)):]
	for i, to := range parts {
		text, isName := cutName(rest)
		part, after := cutPart(text)
		name, _ := part.(string)
		if part == nil {
			break
		}
		if !isName {
			data = append(data, rest[:len(rest)-len(after)]...)
		} else if err := setByName(to, name); err != nil {
			return stored, fmt.Errorf("part %d of a key is %q, which is no %T: %w", i+1, name, valueAt(to), err)
		} else {
			data = appendPart(data, valueAt(to))
		}
		rest = after
	}
	key = string(data) + rest
	_, err = decodeKey(strings.TrimSuffix(key, afterParts), parts...)
	return key, err
}

// withoutNames is loadKey for a type that has no enum, where a part may have been one. It
// leaves alone a key that does not fit.
func withoutNames(stored string, t compoundKey) string {
	if strings.Contains(stored, "ns") {
		if key, err := loadKey(stored, t.parts()); err == nil {
			return key
		}
	}
	return stored
}

// hasEnum reports whether a pointer is to a key that is stored by name, in whole or in part, and sorts by number.
func hasEnum(key any) bool {
	if compound, ok := key.(compoundKey); ok {
		return slices.ContainsFunc(compound.parts(), hasEnum)
	}
	return hasName(key)
}
