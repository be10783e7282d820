package objects

import (
	"encoding/hex"
	"encoding/json"
	"fmt"
	"reflect"
	"strconv"
	"strings"
	"time"

	"github.com/google/uuid"
)

// A compound key is stored, so this encoding cannot change. It is one byte for the
// number of parts, and then each part. Parts of one type sort as their encodings do,
// and none is a prefix of another. A key is valid UTF-8 if its strings are.
//
//	integer ≥ 0   'a' + the number of its hex digits, and those digits
//	integer < 0   'Z' − the number of hex digits of its complement, and their complements
//	string        's', its bytes with 00 written as 00 02, and 00 01
//	time          't', and its Unix seconds and its nanoseconds as integers
//	UUID          'u', and 32 hex digits
//	duration      'v', and its nanoseconds as an integer
//	enum          'n', and its name as a string, but only when stored: see storedKey

const (
	hexDigits    = "0123456789abcdef"
	escapedZero  = "\x00\x02"
	endOfString  = "\x00\x01"
	maxHexDigits = 16
	// afterParts sorts after every part. It ends the upper bound of a prefix.
	afterParts = "\xff"
)

func encodeKey(arity byte, parts ...any) string {
	const usual = 32
	data := append(make([]byte, 0, usual), arity)
	for _, part := range parts {
		data = appendPart(data, part)
	}
	return string(data)
}

func appendPart(data []byte, part any) []byte {
	if isDuration(part) {
		data = append(data, 'v')
	}
	switch v := reflect.ValueOf(part); {
	case v.CanInt():
		return appendSigned(data, v.Int())
	case v.CanUint():
		return appendInteger(data, v.Uint(), false)
	case v.Kind() == reflect.String:
		return append(append(append(data, 's'), strings.ReplaceAll(v.String(), "\x00", escapedZero)...), endOfString...)
	case v.Kind() == reflect.Array:
		id := v.Convert(reflect.TypeFor[[16]byte]()).Interface().([16]byte)
		return hex.AppendEncode(append(data, 'u'), id[:])
	}
	t := part.(time.Time)
	return appendSigned(appendSigned(append(data, 't'), t.Unix()), int64(t.Nanosecond()))
}

func appendSigned(data []byte, n int64) []byte {
	if n < 0 {
		return appendInteger(data, uint64(^n), true)
	}
	return appendInteger(data, uint64(n), false)
}

func appendInteger(data []byte, magnitude uint64, negative bool) []byte {
	digits, flip := 0, uint64(0)
	for magnitude>>(4*digits) != 0 {
		digits++
	}
	if negative {
		data, flip = append(data, 'Z'-byte(digits)), 0xf
	} else {
		data = append(data, 'a'+byte(digits))
	}
	for digits--; digits >= 0; digits-- {
		data = append(data, hexDigits[magnitude>>(4*digits)&0xf^flip])
	}
	return data
}

// cutPart reads the next part, as a uint64, a negative int64, a string, a time, a UUID or a duration.
// It gives nil unless the data starts with one exactly as encodeKey writes it. Another
// spelling would be a second key with the same parts, in the wrong place in the order.
func cutPart(data string) (part any, rest string) {
	if data == "" {
		return nil, ""
	}
	switch tag, body := data[0], data[1:]; tag {
	case 's':
		if text, rest, ok := strings.Cut(body, endOfString); ok && strings.Count(text, "\x00") == strings.Count(text, escapedZero) {
			return strings.ReplaceAll(text, escapedZero, "\x00"), rest
		}
	case 'u':
		if len(body) >= 32 && body[:32] == strings.ToLower(body[:32]) {
			if id, err := uuid.Parse(body[:32]); err == nil {
				return id, body[32:]
			}
		}
	case 't':
		var seconds, nanoseconds int64
		first, body := cutInteger(body)
		second, rest := cutInteger(body)
		if setPart(&seconds, first) && setPart(&nanoseconds, second) && nanoseconds >= 0 && nanoseconds < int64(time.Second) {
			return time.Unix(seconds, nanoseconds).UTC(), rest
		}
	case 'v':
		var nanoseconds int64
		if n, rest := cutInteger(body); setPart(&nanoseconds, n) {
			return time.Duration(nanoseconds), rest
		}
	default:
		return cutInteger(data)
	}
	return nil, ""
}

// cutInteger is cutPart for an integer alone.
func cutInteger(data string) (part any, rest string) {
	if data == "" {
		return nil, ""
	}
	negative, digits := data[0] < 'a', int(data[0])-'a'
	if negative {
		digits = 'Z' - int(data[0])
	}
	if digits < 0 || digits > min(maxHexDigits, len(data)-1) {
		return nil, ""
	}
	text, rest := data[:1+digits], data[1+digits:]
	n, err := strconv.ParseUint("0"+text[1:], 16, 64)
	var room [1 + maxHexDigits]byte
	if signed := int64(n) | -1<<(4*digits); err == nil && negative && string(appendSigned(room[:0], signed)) == text {
		return signed, rest
	}
	if err == nil && string(appendInteger(room[:0], n, false)) == text {
		return n, rest
	}
	return nil, ""
}

// setPart reports whether the variable that to points to can hold the part unchanged.
func setPart(to, part any) bool {
	v, p := reflect.ValueOf(to).Elem(), reflect.ValueOf(part)
	fits := part != nil && p.Kind() == v.Kind()
	switch n := part.(type) {
	case uint64:
		fits = v.CanUint() && !v.OverflowUint(n) || v.CanInt() && int64(n) >= 0 && !v.OverflowInt(int64(n))
	case int64:
		fits = v.CanInt() && !v.OverflowInt(n)
	}
	if _, toDuration := to.(*time.Duration); !fits || toDuration != isDuration(part) {
		return false
	}
	v.Set(p.Convert(v.Type()))
	return true
}

func isDuration(part any) bool {
	_, is := part.(time.Duration)
	return is
}

// decodeKey reads a key into pointers to its parts. whole is false for a prefix.
func decodeKey(key string, parts ...any) (whole bool, err error) {
	if key == "" {
		return true, nil
	}
	if int(key[0]) != len(parts) {
		return false, fmt.Errorf("%s is not a compound key of %d parts", formatKey(key), len(parts))
	}
	rest := key[1:]
	for i, to := range parts {
		var part any
		if rest == "" {
			return false, nil
		} else if part, rest = cutPart(rest); !setPart(to, part) {
			return false, fmt.Errorf("part %d of the key %s does not fit in %v", i+1, formatKey(key), reflect.TypeOf(to).Elem())
		}
	}
	if rest != "" {
		return false, fmt.Errorf("%q is not a compound key", key)
	}
	return true, nil
}

// formatKey gives a JSON array of the parts, or a quoted string if key is no compound key.
func formatKey(key string) string {
	if key != "" && key[0] > 4 {
		return strconv.Quote(key)
	}
	parts := []any{}
	for rest := key[min(1, len(key)):]; rest != ""; {
		var part any
		rest, _ = cutName(rest)
		if part, rest = cutPart(rest); part == nil {
			return strconv.Quote(key)
		}
		parts = append(parts, part)
	}
	text, err := json.Marshal(parts)
	if err != nil { // a time past the year 9999
		return fmt.Sprint(parts)
	}
	return string(text)
}
