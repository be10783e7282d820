package objects

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"math"
	"reflect"

	"github.com/commute/commute/protocol"
)

// noKey is the index key of a stored row whose real key cannot be computed. It
// sorts before every real key.
const noKey = ""

// leastKey sorts between noKey and every real key.
const leastKey = "\x00"

var errNaNIndexKey = errors.New("the key is NaN, which has no place in the order")

// sortable encodes a key of any ordered type as a string that sorts alike, so
// that one tree holds all the indexes. The first byte tells the type apart.
func sortable[I cmp.Ordered](key I) (string, error) {
	const sign = 1 << 63
	number := func(class byte, n uint64) (string, error) {
		return string(binary.BigEndian.AppendUint64([]byte{class}, n)), nil
	}
	switch v := reflect.ValueOf(key); {
	case v.CanInt():
		return number('i', uint64(v.Int())^sign)
	case v.CanUint():
		return number('u', v.Uint())
	case !v.CanFloat():
		return "s" + v.String(), nil
	case math.IsNaN(v.Float()):
		return noKey, errNaNIndexKey
	case v.Float() < 0:
		return number('f', ^math.Float64bits(v.Float()))
	default:
		return number('f', math.Float64bits(v.Float())|sign) // also joins the two zeros
	}
}

// indexName identifies an index of a relation. The zero one is the primary key.
type indexName struct {
	Name   string
	Type   reflect.Kind // of its keys
	Unique bool
}

// indexDef is an index without the type of its keys.
type indexDef[R any] struct {
	indexName
	key func(R) (string, error)
}

func (x indexDef[R]) check() error {
	if x.Name == "" || x.key == nil {
		return errors.New("an index needs a name and a function")
	}
	return nil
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
type AnyIndex[R any] interface{ definition() indexDef[R] }

// AnyRelation is a [Relation] of rows R, with primary keys of any type.
type AnyRelation[R any] interface {
	query(protocol.Tx, indexName, keyRange[string]) iter.Seq2[R, error]
	find(tx protocol.Tx, index indexName, key string, bad error) (R, bool, error)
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
type Index[R any, I cmp.Ordered] struct{ def indexDef[R] }

// IndexBy makes an index, to be given to [Relations]. key must depend on the row
// alone, must not change it, and is called from several goroutines at once.
func IndexBy[R any, I cmp.Ordered](name string, key func(R) I) Index[R, I] {
	def := indexDef[R]{indexName: indexName{Name: name, Type: reflect.TypeFor[I]().Kind()}}
	if key != nil {
		def.key = func(row R) (string, error) {
			k, err := guarded(key, row)
			if err != nil {
				return noKey, err
			}
			return sortable(k)
		}
	}
	return Index[R, I]{def}
}

func (x Index[R, I]) definition() indexDef[R] { return x.def }

// Select returns all the rows of a relation in the order of the index, as a selection
// that can be narrowed.
func (x Index[R, I]) Select(in AnyRelation[R]) Selection[I, R] {
	return Selection[I, R]{loop: func(tx protocol.Tx, k keyRange[I]) iter.Seq2[R, error] {
		if in == nil {
			return failing[R](errNoRelation)
		}
		keys := keyRange[string]{hasFrom: k.hasFrom, hasTo: k.hasTo, reverse: k.reverse, limit: k.limit, empty: k.empty}
		keys.from, keys.to, keys.mistake = boundAt(k.from, k.after), boundAt(k.to, k.through), cmp.Or(x.def.check(), k.mistake)
		return in.query(tx, x.def.indexName, keys)
	}}
}

// boundAt gives the bound just before all the rows that have a key, or just past them.
func boundAt[I cmp.Ordered](key I, past bool) string {
	bound, _ := sortable(key) // a selection has no NaN
	if past {
		bound += "\x00"
	}
	return bound
}

// Lookup gives the rows that have the key.
func (x Index[R, I]) Lookup(tx protocol.Tx, in AnyRelation[R], key I) iter.Seq2[R, error] {
	return x.Select(in).From(key).Through(key).All(tx)
}

// Range gives the rows whose keys are at least from and less than to. [Index.Select]
// has other ranges.
func (x Index[R, I]) Range(tx protocol.Tx, in AnyRelation[R], from, to I) iter.Seq2[R, error] {
	return x.Select(in).between(from, to).All(tx)
}

// All gives all the rows, in the order of the index.
func (x Index[R, I]) All(tx protocol.Tx, in AnyRelation[R]) iter.Seq2[R, error] {
	return x.Select(in).All(tx)
}

// pastAllKeys sorts after whatever sortable gives.
const pastAllKeys = "~"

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
	k, err := sortable(key)
	return in.find(tx, x.def.indexName, k, cmp.Or(x.def.check(), err))
}
