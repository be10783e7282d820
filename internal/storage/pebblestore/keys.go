package pebblestore

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"strings"

	"github.com/cockroachdb/pebble/v2"

	"github.com/commute/commute/journal"
)

// The keys, where a NUL inside a record's kind or id is written 00 ff:
//
//	'k' kind                                      the type name
//	'l' write(8)                                  a log entry of the tail
//	'r' kind 00 01 id 00 02 class(1) seq(8) id(16) the record's data
//	'r' kind 00 01 id 00 02 ff write(8) piece(4)  a pack of commit records
//	't'                                           the write count
const (
	kindTag       = 'k'
	logTag        = 'l'
	recordTag     = 'r'
	writeCountTag = 't'

	escapedNUL = "\x00\xff"
	kindEnd    = "\x00\x01"
	objectEnd  = "\x00\x02"
	packClass  = 0xff
	stampSize  = 1 + 8 + 16
)

// comparer orders keys bytewise, and makes a record's object its prefix, so
// that a Bloom filter answers for an absent object.
var comparer = &pebble.Comparer{
	Name:                 "commute.keys.1",
	Compare:              bytes.Compare,
	Equal:                bytes.Equal,
	ComparePointSuffixes: bytes.Compare,
	CompareRangeSuffixes: bytes.Compare,
	AbbreviatedKey:       pebble.DefaultComparer.AbbreviatedKey,
	Separator:            pebble.DefaultComparer.Separator,
	Successor:            pebble.DefaultComparer.Successor,
	Split: func(key []byte) int {
		if i := bytes.Index(key, []byte(objectEnd)); i >= 0 {
			return i + len(objectEnd)
		}
		return len(key)
	},
	ImmediateSuccessor: func(dst, prefix []byte) []byte {
		dst = append(dst, prefix...)
		if !bytes.HasSuffix(prefix, []byte(objectEnd)) {
			return append(dst, 0)
		}
		dst[len(dst)-1]++
		return dst
	},
}

func appendEscaped(dst []byte, s string) []byte {
	return append(dst, strings.ReplaceAll(s, "\x00", escapedNUL)...)
}

func appendObject(dst []byte, object journal.Object) []byte {
	dst = append(appendEscaped(append(dst, recordTag), object.Kind), kindEnd...)
	return append(appendEscaped(dst, object.ID), objectEnd...)
}

func appendKey(dst []byte, key journal.Key) []byte {
	dst = append(appendObject(dst, key.Object), byte(key.Stamp.Class))
	dst = binary.BigEndian.AppendUint64(dst, key.Stamp.Seq)
	return append(dst, key.Stamp.ID[:]...)
}

func appendPackKey(dst []byte, object journal.Object, write uint64, piece uint32) []byte {
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint64(append(appendObject(dst, object), packClass), write), piece)
}

// isPack takes what follows the object in a key.
func isPack(suffix []byte) bool { return len(suffix) == 1+8+4 && suffix[0] == packClass }

func unescape(b []byte) (string, bool) {
	s := string(b)
	return strings.ReplaceAll(s, escapedNUL, "\x00"), strings.Count(s, "\x00") == strings.Count(s, escapedNUL)
}

// splitKey returns the object of a record or a pack, and what follows it.
func splitKey(key []byte) (_ journal.Object, suffix []byte, _ error) {
	rest, tagged := bytes.CutPrefix(key, []byte{recordTag})
	rawKind, rest, _ := bytes.Cut(rest, []byte(kindEnd))
	rawID, rest, _ := bytes.Cut(rest, []byte(objectEnd))
	kind, kindOK := unescape(rawKind)
	id, idOK := unescape(rawID)
	if !tagged || !kindOK || !idOK {
		return journal.Object{}, nil, fmt.Errorf("%w: malformed key %q", journal.ErrDamaged, key)
	}
	return journal.Object{Kind: kind, ID: id}, rest, nil
}

func decodeStamp(b []byte) (journal.Stamp, error) {
	if len(b) != stampSize {
		return journal.Stamp{}, fmt.Errorf("%w: malformed stamp %x", journal.ErrDamaged, b)
	}
	return journal.Stamp{Class: journal.Class(b[0]), Seq: binary.BigEndian.Uint64(b[1:]), ID: [16]byte(b[9:])}, nil
}
