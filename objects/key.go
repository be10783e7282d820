package objects

import (
	"time"
)

// KeyPart is what a compound key is made of: strings, integers, times, and UUIDs or
// other arrays of 16 bytes. A time is kept as an instant, and comes back in UTC.
type KeyPart interface {
	~string | ~[16]byte | time.Time |
		~int | ~int8 | ~int16 | ~int32 | ~int64 | ~uint | ~uint8 | ~uint16 | ~uint32 | ~uint64
}

// Key1 is a [Key2] of one part. It lets a time or a UUID be a key.
type Key1[A KeyPart] string

// KeyOf1 makes a key from its part.
func KeyOf1[A KeyPart](a A) Key1[A] {
	return Key1[A](encodeKey(1, a))
}

// Parts returns what the key was made from.
func (k Key1[A]) Parts() (a A) {
	_, _ = decodeKey(string(k), &a) // reading a stored key has checked it
	return a
}

// String gives the parts as a JSON array.
func (k Key1[A]) String() string { return formatKey(string(k)) }

// MarshalText gives the key as it is stored.
func (k Key1[A]) MarshalText() ([]byte, error) { return storedKey(string(k), k.parts()), nil }

// UnmarshalText refuses a key whose parts do not fit.
func (k *Key1[A]) UnmarshalText(text []byte) error {
	key, err := loadKey(string(text), k.parts())
	*k = Key1[A](key)
	return err
}

func (Key1[A]) parts() []any { return []any{new(A)} }

// Key2 is a compound key, for a map, a relation or an index. Keys are ordered by
// their first parts, and then by their second. Make one with [KeyOf2].
//
// It is a string, so it can be compared with == and <. To name it, use an alias, which
// keeps its methods:
//
//	type OrderKey = objects.Key2[string, int64]
//
// A stored key is read as another Key2 only if each part keeps its value, as when
// an integer is widened. The empty Key2 is a key of its own, which sorts before every
// other, and whose Parts are zero values.
type Key2[A, B KeyPart] string

// KeyOf2 makes a key from its parts.
func KeyOf2[A, B KeyPart](a A, b B) Key2[A, B] {
	return Key2[A, B](encodeKey(2, a, b))
}

// Parts returns what the key was made from.
func (k Key2[A, B]) Parts() (a A, b B) {
	_, _ = decodeKey(string(k), &a, &b) // reading a stored key has checked it
	return a, b
}

// String gives the parts as a JSON array.
func (k Key2[A, B]) String() string { return formatKey(string(k)) }

// MarshalText gives the key as it is stored.
func (k Key2[A, B]) MarshalText() ([]byte, error) { return storedKey(string(k), k.parts()), nil }

// UnmarshalText refuses a key whose parts do not fit.
func (k *Key2[A, B]) UnmarshalText(text []byte) error {
	key, err := loadKey(string(text), k.parts())
	*k = Key2[A, B](key)
	return err
}

func (Key2[A, B]) parts() []any { return []any{new(A), new(B)} }

func (Key2[A, B]) prefix1(a A) string { return encodeKey(2, a) }

// Key3 is a [Key2] of three parts.
type Key3[A, B, C KeyPart] string

// KeyOf3 makes a key from its parts.
func KeyOf3[A, B, C KeyPart](a A, b B, c C) Key3[A, B, C] {
	return Key3[A, B, C](encodeKey(3, a, b, c))
}

// Parts returns what the key was made from.
func (k Key3[A, B, C]) Parts() (a A, b B, c C) {
	_, _ = decodeKey(string(k), &a, &b, &c) // reading a stored key has checked it
	return a, b, c
}

// String gives the parts as a JSON array.
func (k Key3[A, B, C]) String() string { return formatKey(string(k)) }

// MarshalText gives the key as it is stored.
func (k Key3[A, B, C]) MarshalText() ([]byte, error) { return storedKey(string(k), k.parts()), nil }

// UnmarshalText refuses a key whose parts do not fit.
func (k *Key3[A, B, C]) UnmarshalText(text []byte) error {
	key, err := loadKey(string(text), k.parts())
	*k = Key3[A, B, C](key)
	return err
}

func (Key3[A, B, C]) parts() []any { return []any{new(A), new(B), new(C)} }

func (Key3[A, B, C]) prefix1(a A) string { return encodeKey(3, a) }

func (Key3[A, B, C]) prefix2(a A, b B) string { return encodeKey(3, a, b) }

// Key4 is a [Key2] of four parts.
type Key4[A, B, C, D KeyPart] string

// KeyOf4 makes a key from its parts.
func KeyOf4[A, B, C, D KeyPart](a A, b B, c C, d D) Key4[A, B, C, D] {
	return Key4[A, B, C, D](encodeKey(4, a, b, c, d))
}

// Parts returns what the key was made from.
func (k Key4[A, B, C, D]) Parts() (a A, b B, c C, d D) {
	_, _ = decodeKey(string(k), &a, &b, &c, &d) // reading a stored key has checked it
	return a, b, c, d
}

// String gives the parts as a JSON array.
func (k Key4[A, B, C, D]) String() string { return formatKey(string(k)) }

// MarshalText gives the key as it is stored.
func (k Key4[A, B, C, D]) MarshalText() ([]byte, error) { return storedKey(string(k), k.parts()), nil }

// UnmarshalText refuses a key whose parts do not fit.
func (k *Key4[A, B, C, D]) UnmarshalText(text []byte) error {
	key, err := loadKey(string(text), k.parts())
	*k = Key4[A, B, C, D](key)
	return err
}

func (Key4[A, B, C, D]) parts() []any { return []any{new(A), new(B), new(C), new(D)} }

func (Key4[A, B, C, D]) prefix1(a A) string { return encodeKey(4, a) }

func (Key4[A, B, C, D]) prefix2(a A, b B) string { return encodeKey(4, a, b) }

func (Key4[A, B, C, D]) prefix3(a A, b B, c C) string { return encodeKey(4, a, b, c) }

// Prefix1 returns the start of the keys K that have that first part, for
// [Selection.Prefix]. It sorts before all of them, and cannot be stored as a key.
//
//	orders.Select().Prefix(objects.Prefix1[OrderKey]("alice")).Last(tx)
func Prefix1[K interface {
	~string
	prefix1(A) string
}, A KeyPart](a A) K {
	return K(K("").prefix1(a))
}

// Prefix2 is [Prefix1] for the first two parts.
func Prefix2[K interface {
	~string
	prefix2(A, B) string
}, A, B KeyPart](a A, b B) K {
	return K(K("").prefix2(a, b))
}

// Prefix3 is [Prefix1] for the first three parts.
func Prefix3[K interface {
	~string
	prefix3(A, B, C) string
}, A, B, C KeyPart](a A, b B, c C) K {
	return K(K("").prefix3(a, b, c))
}
