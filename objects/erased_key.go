package objects

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"math"
	"reflect"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/commute/commute/protocol"
)

// orderedKey stands in for a key of any ordered type, and sorts as that does. The zero
// orderedKey stands for the zero key.
type orderedKey struct {
	// Text is a string key. For an unsigned number it is not empty if the lowest bit is set.
	Text string
	// Number is a signed integer, or the bits of a float's magnitude, with its sign. For an
	// unsigned number or a string it is the first 63 bits: an abbreviated key, which
	// settles most comparisons with no visit to the string's bytes.
	Number int64 `commute:"derived"`
}

func (k orderedKey) compare(l orderedKey) int {
	if k.Number != l.Number {
		return cmp.Compare(k.Number, l.Number)
	}
	return strings.Compare(k.Text, l.Text)
}

func stringKey(s string) orderedKey {
	var first [8]byte
	copy(first[:], s)
	return orderedKey{s, int64(binary.BigEndian.Uint64(first[:]) >> 1)}
}

func (k orderedKey) unsigned() uint64 { return uint64(k.Number)<<1 | uint64(len(k.Text)) }

// leastOrderedKey sorts before every other.
var leastOrderedKey = orderedKey{Number: math.MinInt64}

var (
	errNaNKey    = errors.New("NaN is not a key, because it has no place in the order")
	errPrefixKey = errors.New("a prefix of a compound key is not a key")
)

// keyIn reads a variable of an ordered type. It fails only for NaN.
func keyIn(v reflect.Value) (k orderedKey, _ error) {
	switch {
	case v.CanInt():
		k.Number = v.Int()
	case v.CanUint():
		k = orderedKey{"1"[:v.Uint()&1], int64(v.Uint() >> 1)}
	case !v.CanFloat():
		k = stringKey(v.String())
	case math.IsNaN(v.Float()):
		return k, errNaNKey
	case v.Float() < 0:
		k.Number = -int64(math.Float64bits(-v.Float()))
	case v.Float() > 0: // and both zeros are the zero key
		k.Number = int64(math.Float64bits(v.Float()))
	}
	return k, nil
}

// setIn is the reverse of keyIn.
func (k orderedKey) setIn(v reflect.Value) {
	switch {
	case v.CanInt():
		v.SetInt(k.Number)
	case v.CanUint():
		v.SetUint(k.unsigned())
	case v.CanFloat():
		v.SetFloat(math.Copysign(math.Float64frombits(uint64(max(k.Number, -k.Number))), float64(k.Number)))
	default:
		v.SetString(k.Text)
	}
}

func eraseKey[K cmp.Ordered](key K) (orderedKey, error) { return keyIn(reflect.ValueOf(&key).Elem()) }

func restoreKey[K cmp.Ordered](k orderedKey) (key K) {
	k.setIn(reflect.ValueOf(&key).Elem())
	return key
}

// keyType is what a definition knows of the type of the user's keys.
type keyType struct {
	binding protocol.Binding
	restore func(orderedKey) any
	blame   func(orderedKey, *ValueError) error // makes a KeyError
	// check refuses what cannot be stored as a key. It is nil if every value but NaN can.
	check    func(orderedKey) error
	compound bool
}

type compoundKey interface {
	// parts gives a pointer to a new variable for each part.
	parts() []any
}

// plainKey is a compound key without its marshalers, which would check again what keyCheck does.
type plainKey[K any] string

func keyTypeOf[K cmp.Ordered]() keyType {
	t := keyType{
		binding: protocol.BindTolerant(restoreKey[K], func(key K) orderedKey { k, _ := eraseKey(key); return k }, unreadableKey),
		restore: func(k orderedKey) any { return restoreKey[K](k) },
		blame:   func(k orderedKey, e *ValueError) error { return &KeyError[K]{Key: restoreKey[K](k), ValueError: e} },
	}
	if compound, ok := any(*new(K)).(compoundKey); ok {
		t.compound, t.check = true, func(k orderedKey) error { return checkWhole(any(restoreKey[K](k)).(compoundKey)) }
		if !slices.ContainsFunc(compound.parts(), hasName) {
			t.binding = protocol.BindTolerant(func(k orderedKey) plainKey[K] { return plainKey[K](k.Text) },
				func(k plainKey[K]) orderedKey { return stringKey(withoutNames(string(k), compound)) }, unreadableKey)
		}
	} else if reflect.TypeFor[*K]().NumMethod() > 0 { // which may be marshalers that fail
		t.check = func(k orderedKey) error { _, err := protocol.ValueOf(restoreKey[K](k)); return err }
	}
	return t
}

// unreadableKey stands for a stored key that does not fit its type, while an object loads. No
// other key has both a text and a negative number, and only leastOrderedKey sorts before it.
func unreadableKey(raw []byte, why error) orderedKey {
	return orderedKey{fmt.Sprintf("%v (its encoding is %x)", why, raw), math.MinInt64}
}

func checkWhole(k compoundKey) error {
	if whole, err := decodeKey(reflect.ValueOf(k).String(), k.parts()...); !whole {
		return cmp.Or(err, errPrefixKey)
	}
	return nil
}

// accept takes the results of eraseKey, and says why they are no key to store.
func (t *keyType) accept(k orderedKey, err error) error {
	if err == nil && t.check != nil {
		return t.check(k)
	}
	return err
}

// keyCheck notices, while an object loads, stored keys that the program's key type has
// come to misread. Two may have become one, as when an enum's UnmarshalText takes two
// names for one number, or one may have become two, as when it was stored by its number and
// then by its name. Or the type may be a compound key, and they plain strings.
type keyCheck struct {
	loaded        bool
	merged, split atomic.Pointer[orderedKey]
}

// collided notes the addition of a key that is already there, which recovery otherwise never makes.
func (c *keyCheck) collided(k orderedKey) {
	if !c.loaded {
		c.merged.Store(new(k))
	}
}

// missed notes a change to a key that is not there, which recovery never makes either.
func (c *keyCheck) missed(k orderedKey) {
	if !c.loaded {
		c.split.Store(new(k))
	}
}

func (c *keyCheck) finishLoading(t keyType, all iter.Seq[orderedKey]) error {
	if c.loaded = true; c.merged.Load() != nil {
		return fmt.Errorf("two stored keys would become the one key %v", t.restore(*c.merged.Load()))
	}
	if k := c.split.Load(); k != nil {
		return fmt.Errorf("the log changes the key %v, which now reads as another where it was added", t.restore(*k))
	}
	for k := range all {
		switch {
		case k.Number == math.MinInt64 && k.Text != "":
			return fmt.Errorf("a stored key: %s", k.Text)
		case t.compound:
			if err := t.check(k); err != nil {
				return fmt.Errorf("a stored key: %w", err)
			}
		case k != leastOrderedKey:
			return nil
		}
	}
	return nil
}
