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

// hasName reports whether a pointer is to an integer or a string that has both text marshalers.
func hasName(part any) bool {
	_, ok := part.(named)
	kind := reflect.TypeOf(part).Elem().Kind()
	return ok && kind != reflect.Array && kind != reflect.Struct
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
	return string(text), err == nil && setByName(part, string(text)) == nil && valueAt(part) == given
}

func setByName(part any, name string) error {
	reflect.ValueOf(part).Elem().SetZero()
	if reader, ok := part.(encoding.TextUnmarshaler); ok {
		return reader.UnmarshalText([]byte(name))
	}
	if !setPart(part, name) {
		return errors.New("it has no UnmarshalText")
	}
	return nil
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
		text, isName := strings.CutPrefix(rest, "n")
		part, after := cutPart(text)
		name, isString := part.(string)
		if part == nil || isName && !isString {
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
	return hasName(key) && reflect.TypeOf(key).Elem().Kind() != reflect.String
}
