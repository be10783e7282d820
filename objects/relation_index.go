package objects

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"reflect"

	"github.com/commute/commute/protocol"
)

// noKey is the index key of a stored row whose real key cannot be computed. It
// sorts before every real key.
const noKey = ""

// leastKey sorts between noKey and every real key.
const leastKey = "\x00"

var errNaNIndexKey = errors.New("the key is NaN, which has no place in the order")

// pastAllKeys sorts after whatever sortable gives.
const pastAllKeys = "~"

// sortable encodes a key of any ordered kind as a string that sorts alike, so
// that one tree holds all the indexes. The first byte tells the kind apart.
func sortable(key orderedKey, kind reflect.Kind) string {
	const sign = 1 << 63
	class, n := byte('i'), uint64(key.Number)^sign
	switch {
	case kind == reflect.String:
		return "s" + key.Text
	case kind >= reflect.Uint && kind <= reflect.Uintptr:
		class, n = 'u', key.unsigned()
	case kind >= reflect.Float32 && key.Number < 0:
		class, n = 'f', ^(uint64(-key.Number) | sign)
	case kind >= reflect.Float32:
		class = 'f'
	}
	return string(binary.BigEndian.AppendUint64([]byte{class}, n))
}

// indexName identifies an index of a relation. The zero one is the primary key.
type indexName struct {
	Name   string
	Type   reflect.Kind // of its keys
	Unique bool
}

// indexDef is an index without its types.
type indexDef struct {
	indexName
	key func(row any) (string, error)
	// Only an index whose keys have an enum has these, since another node may number that differently.
	// One gives a key as it is stored, which is by name, and the other reads that as a key of the index.
	store func(orderedKey) (string, error)
	load  func(string) (string, error)
}

func (x indexDef) check() error {
	if x.Name == "" || x.key == nil {
		return errors.New("an index needs a name and a function")
	}
	return nil
}

// encode takes the results of eraseKey.
func (x indexName) encode(key orderedKey, err error) (string, error) {
	if err != nil {
		return noKey, errNaNIndexKey
	}
	return sortable(key, x.Type), nil
}

func (x indexDef) loop(in relationObject) func(protocol.Tx, keyRange) iter.Seq2[stored, error] {
	return func(tx protocol.Tx, keys keyRange) iter.Seq2[stored, error] {
		keys.mistake = cmp.Or(x.check(), keys.mistake)
		return in.query(tx, x, keys)
	}
}

// guarded calls a user's key function, and turns its panic into an error.
func guarded[R, I any](key func(R) I, row R) (_ I, err error) {
	defer func() {
		if r := recover(); r != nil {
			err = fmt.Errorf("the key function panicked: %v", r)
		}
	}()
	return key(row), nil
}

// AnyIndex is an [Index] or a [UniqueIndex] on rows R, with keys of any type.
type AnyIndex[R any] interface {
	definition() (_ indexDef, of *R) // the nil *R only keeps it to its own rows
}

// AnyRelation is a [Relation] of rows R, with primary keys of any type.
type AnyRelation[R any] interface {
	erased() relationObject
	open(stored) (R, error)
}

var errNoRelation = errors.New("commute: the relation is nil or zero: get one from a kind's Ref")

// Index orders the rows R of a relation by a key I, and rows that share a key by
// their primary keys. It holds no data, and serves every relation of the kinds
// that it was given to.
//
// Its iterators fetch rows in batches, and keep what they have covered from
// changing until the transaction ends. An error is the last thing they yield.
// The loop's body may change the relation: each turn gives the next row as the
// relation is then, so one that it moves further along the index comes up again.
type Index[R any, I cmp.Ordered] struct{ def indexDef }

// IndexBy makes an index, to be given to [Relations]. key must depend on the row
// alone, must not change it, and is called from several goroutines at once.
func IndexBy[R any, I cmp.Ordered](name string, key func(R) I) Index[R, I] {
	def := indexDef{indexName: indexName{Name: name, Type: reflect.TypeFor[I]().Kind()}}
	if key != nil {
		def.key = func(row any) (string, error) {
			typed, _ := row.(R) // a nil interface is the zero R
			k, err := guarded(key, typed)
			if err != nil {
				return noKey, err
			}
			return def.encode(eraseKey(k))
		}
	}
	if hasEnum(new(I)) {
		def.store = func(k orderedKey) (string, error) {
			v, err := protocol.ValueOf(restoreKey[I](k))
			data, _ := v.MarshalBinary()
			return string(data), err
		}
		def.load = func(stored string) (string, error) {
			k, err := protocol.Decode[I]([]byte(stored))
			if err != nil {
				return noKey, err
			}
			return def.encode(eraseKey(k))
		}
	}
	return Index[R, I]{def}
}

func (x Index[R, I]) definition() (indexDef, *R) { return x.def, nil }

// Select returns all the rows of a relation in the order of the index, as a selection
// that can be narrowed.
func (x Index[R, I]) Select(in AnyRelation[R]) Selection[I, R] {
	if in == nil {
		return Selection[I, R]{loop: x.def.loop(relationObject{})}
	}
	return Selection[I, R]{loop: x.def.loop(in.erased()), open: in.open, keepGoing: in.erased().keepGoing}
}

// Lookup gives the rows that have the key.
func (x Index[R, I]) Lookup(tx protocol.Tx, in AnyRelation[R], key I) iter.Seq2[R, error] {
	return x.Select(in).From(key).Through(key).All(tx)
}

// Range gives the rows whose keys are at least from and less than to. [Index.Select]
// has other ranges.
func (x Index[R, I]) Range(tx protocol.Tx, in AnyRelation[R], from, to I) iter.Seq2[R, error] {
	s := x.Select(in)
	s.keys.between(from, to)
	return s.All(tx)
}

// All gives all the rows, in the order of the index.
func (x Index[R, I]) All(tx protocol.Tx, in AnyRelation[R]) iter.Seq2[R, error] {
	return x.Select(in).All(tx)
}

// UniqueIndex is an [Index] in which no two rows share a key.
type UniqueIndex[R any, I cmp.Ordered] struct{ Index[R, I] }

// UniqueBy is [IndexBy] for a unique index. The zero key is a key like any other.
func UniqueBy[R any, I cmp.Ordered](name string, key func(R) I) UniqueIndex[R, I] {
	x := IndexBy(name, key)
	x.def.Unique = true
	return UniqueIndex[R, I]{x}
}

// Get returns the row that has the key, if there is one. If several have it,
// because they are older than the index, the error wraps [ErrDuplicate].
func (x UniqueIndex[R, I]) Get(tx protocol.Tx, in AnyRelation[R], key I) (row R, ok bool, err error) {
	if in == nil {
		return row, false, errNoRelation
	}
	k, err := eraseKey(key)
	if err != nil {
		err = errNaNIndexKey
	}
	found, err := in.erased().find(tx, x.def, k, cmp.Or(x.def.check(), err))
	if err != nil || found.value.Size() == 0 {
		return row, false, err
	}
	row, err = in.open(found)
	return row, err == nil, err
}
