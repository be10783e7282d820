package main

import (
	"encoding/base64"
	"fmt"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/commute/commute/journal"
)

// word shows a name as it is, or in Go's quotes if it could be misread.
func word(name string) string {
	if quoted := strconv.Quote(name); name == "" || len(quoted) != len(name)+2 || strings.Contains(name, " ") {
		return quoted
	}
	return name
}

func words(o journal.Object) string { return word(o.Kind) + " " + word(o.ID) }

// printable escapes all that a terminal could take for a command, except the
// characters in keep.
func printable(s, keep string) string {
	var b strings.Builder
	for _, r := range s {
		if strconv.IsPrint(r) || strings.ContainsRune(keep, r) {
			b.WriteRune(r) // A byte that is not UTF-8 has become U+FFFD.
		} else {
			b.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return b.String()
}

// jsonText keeps any bytes exactly. Unlike encoding/json, it escapes every
// control character, and does not replace what is not UTF-8.
func jsonText(s string) string {
	if !utf8.ValidString(s) {
		return jsonBytes([]byte(s))
	}
	b := []byte{'"'}
	for _, r := range s {
		switch {
		case r == '"' || r == '\\':
			b = append(b, '\\', byte(r))
		case strconv.IsPrint(r):
			b = utf8.AppendRune(b, r)
		default:
			for _, unit := range utf16.AppendRune(nil, r) {
				b = fmt.Appendf(b, `\u%04x`, unit)
			}
		}
	}
	return string(append(b, '"'))
}

func jsonBytes(b []byte) string { return `{"base64": "` + base64.StdEncoding.EncodeToString(b) + `"}` }

// separator gives what comes before each element of a JSON array, on a line of its own.
type separator bool

func (s *separator) next() string {
	if *s {
		return ",\n"
	}
	*s = true
	return "\n"
}
