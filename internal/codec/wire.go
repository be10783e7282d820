package codec

import (
	"encoding/binary"
	"math"
	"reflect"
	"strconv"

	"github.com/fxamacker/cbor/v2"
)

// The major types of CBOR (RFC 8949), shifted to their position in a head.
const (
	majorUint byte = iota << 5
	majorNegative
	majorBytes
	majorText
	majorArray
	majorMap
	majorTag
	majorSimple
)

// Heads that are one byte long. The tags from 6 on are private to this format.
const (
	tagTime           = majorTag // number 0
	tagBignum         = majorTag | 2
	tagNegativeBignum = majorTag | 3
	tagFormat2        = majorTag | 6
	tagMap            = majorTag | 7 // a Go map, since a bare one is a struct
	tagDuration       = majorTag | 8
	tagText           = majorTag | 9  // [text, signature]
	tagBinary         = majorTag | 10 // [bytes, signature]
	tagCBOR           = majorTag | 11 // [item, signature]
	tagGob            = majorTag | 12
	tagProtobuf       = majorTag | 13 // [full name, bytes, kinds]
	tagValid          = majorTag | 14 // the field Valid of a nullable

	cborFalse   = majorSimple | 20
	cborTrue    = majorSimple | 21
	cborNull    = majorSimple | 22
	cborZero    = majorSimple | 23 // "undefined": a zero value that its own marshalers cannot keep
	cborFloat16 = majorSimple | 25
	cborFloat32 = majorSimple | 26
	cborFloat64 = majorSimple | 27
	cborBreak   = majorSimple | 31

	infoMask   = 0x1f
	indefinite = 31
)

// generic is the library's own mapping, with the options of format 1. It serves
// the values that have no Go type of their own, and users' CBOR methods.
var (
	genericEncoder = must(cbor.EncOptions{
		Sort:          cbor.SortCoreDeterministic,
		NaNConvert:    cbor.NaNConvertNone,
		InfConvert:    cbor.InfConvertNone,
		Time:          cbor.TimeRFC3339NanoUTC,
		TimeTag:       cbor.EncTagRequired,
		TextMarshaler: cbor.TextMarshalerTextString,
	}.EncMode())
	genericDecoder = must(cbor.DecOptions{
		MaxNestedLevels:  4 * maxDepth,
		MaxArrayElements: math.MaxInt32,
		MaxMapPairs:      math.MaxInt32,
		IntDec:           cbor.IntDecConvertSignedOrFail,
		DefaultMapType:   reflect.TypeFor[map[string]any](),
		UTF8:             cbor.UTF8DecodeInvalid,
	}.DecMode())
	// shallow passes a user's CBOR that genericDecoder can read at any depth of a value.
	shallow = must(cbor.DecOptions{MaxNestedLevels: 2 * maxDepth, MaxArrayElements: math.MaxInt32, MaxMapPairs: math.MaxInt32}.DecMode())
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func appendHead(to []byte, major byte, n uint64) []byte {
	switch {
	case n < 24:
		return append(to, major|byte(n))
	case n <= math.MaxUint8:
		return append(to, major|24, byte(n))
	case n <= math.MaxUint16:
		return binary.BigEndian.AppendUint16(append(to, major|25), uint16(n))
	case n <= math.MaxUint32:
		return binary.BigEndian.AppendUint32(append(to, major|26), uint32(n))
	}
	return binary.BigEndian.AppendUint64(append(to, major|27), n)
}

func appendInt(to []byte, n int64) []byte {
	if n < 0 {
		return appendHead(to, majorNegative, uint64(^n))
	}
	return appendHead(to, majorUint, uint64(n))
}

func appendString[S string | []byte](to []byte, major byte, s S) []byte {
	return append(appendHead(to, major, uint64(len(s))), s...)
}

// reader walks CBOR that is known to be well formed.
type reader struct {
	data []byte
	at   int
	text string // the same as data, if the strings that are read may be parts of it
}

func (r *reader) peek() byte { return r.data[r.at] }

func (r *reader) major() byte { return r.peek() &^ infoMask }

// accept consumes the next byte if it is b.
func (r *reader) accept(b byte) bool {
	if r.peek() != b {
		return false
	}
	r.at++
	return true
}

// head consumes a head, and returns its argument.
func (r *reader) head() (n uint64) {
	info := r.peek() & infoMask
	if r.at++; info < 24 || info == indefinite {
		return uint64(info)
	}
	for range 1 << (info - 24) {
		n = n<<8 | uint64(r.peek())
		r.at++
	}
	return n
}

// open consumes the head of an array or a map, and counts its items, keys
// included. After them, the caller passes ends to close.
func (r *reader) open() (items int, ends bool) {
	if r.peek()&infoMask != indefinite {
		if r.major() == majorMap {
			return 2 * int(r.head()), false
		}
		return int(r.head()), false
	}
	r.at++
	for ahead := *r; ahead.peek() != cborBreak; items++ {
		ahead.item()
	}
	return items, true
}

func (r *reader) close(ends bool) {
	if ends {
		r.at++
	}
}

// content consumes a byte or text string.
func (r *reader) content() (s []byte) {
	if r.peek()&infoMask != indefinite {
		n := int(r.head())
		r.at += n
		return r.data[r.at-n : r.at : r.at]
	}
	for r.at++; !r.accept(cborBreak); {
		s = append(s, r.content()...)
	}
	return s
}

// string is content, as a string.
func (r *reader) string() string {
	inPieces := r.peek()&infoMask == indefinite
	s := r.content()
	if inPieces || r.text == "" {
		return string(s)
	}
	return r.text[r.at-len(s) : r.at]
}

// item consumes the next item, whole.
func (r *reader) item() []byte {
	from := r.at
	switch major := r.major(); {
	case r.peek()&infoMask == indefinite:
		for r.at++; !r.accept(cborBreak); {
			r.item()
		}
	case major == majorBytes || major == majorText:
		r.content()
	case major == majorArray || major == majorMap:
		for n, _ := r.open(); n > 0; n-- {
			r.item()
		}
	case major == majorTag:
		r.head()
		r.item()
	default:
		r.head()
	}
	return r.data[from:r.at:r.at]
}

// describe says what the next item is, for an error.
func (r *reader) describe() string {
	if name, ok := map[byte]string{
		tagTime: "a time", tagBignum: "a large integer", tagNegativeBignum: "a large integer",
		tagMap: "a map", tagDuration: "a duration", tagProtobuf: "a protobuf message",
		tagText: "text from MarshalText", tagBinary: "bytes from MarshalBinary", tagGob: "bytes from GobEncode",
		tagCBOR:   "the form of a type with UnmarshalCBOR",
		cborFalse: "a boolean", cborTrue: "a boolean", cborNull: "nil", cborZero: "a zero value",
		cborFloat16: "a float", cborFloat32: "a float", cborFloat64: "a float",
	}[r.peek()]; ok {
		return name
	}
	return [...]string{
		"an integer", "an integer", "bytes", "a string", "a list", "a struct",
		"a tagged item", "the simple value " + strconv.Itoa(int(r.peek()&infoMask)),
	}[r.major()>>5]
}

// Plain gives an encoding as ordinary CBOR, to be shown: without this format's
// tags, and with one name for each field. Anything else is returned as it is.
func Plain(data []byte) []byte {
	if len(data) == 0 || data[0] != tagFormat2 || genericDecoder.Wellformed(data) != nil {
		return data
	}
	r := reader{data: data, at: 1}
	return r.appendPlain(nil, false)
}

func (r *reader) appendPlain(to []byte, goMap bool) []byte {
	switch b, major := r.peek(), r.major(); {
	case (b == tagText || b == tagBinary || b == tagCBOR || b == tagProtobuf) && r.data[r.at+1] > majorArray && r.data[r.at+1] <= majorArray|3:
		r.at++ // The last item only checks the others.
		n := r.head() - 1
		if n > 1 {
			to = appendHead(to, majorArray, n)
		}
		for range n {
			to = append(to, r.item()...)
		}
		r.item()
		return to
	case b >= tagFormat2 && b <= tagValid:
		r.at++
		return r.appendPlain(to, b == tagMap)
	case major != majorArray && major != majorMap:
		return append(to, r.item()...)
	default:
		n, ends := r.open()
		if major == majorMap {
			to = appendHead(to, major, uint64(n/2))
		} else {
			to = appendHead(to, major, uint64(n))
		}
		for i := range n {
			if major == majorMap && !goMap && i%2 == 0 && r.major() == majorText {
				to = appendString(to, majorText, parseKey(string(r.content())).shown())
			} else {
				to = r.appendPlain(to, false)
			}
		}
		r.close(ends)
		return to
	}
}
