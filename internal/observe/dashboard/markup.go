package dashboard

import (
	"fmt"
	"html"
	"strconv"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/commute/commute/internal/observe"
)

// markup is HTML from this package's source. A literal converts to it by itself,
// and a string variable does not compile.
type markup string

// page is HTML under construction. Data gets in only as the values of put.
type page struct{ html []byte }

// put appends m, with each $ replaced by the next value, as text.
func (p *page) put(m markup, values ...any) {
	rest := string(m)
	for _, value := range values {
		before, after, _ := strings.Cut(rest, "$")
		p.html = append(append(p.html, before...), html.EscapeString(visible(fmt.Sprint(value)))...)
		rest = after
	}
	p.html = append(p.html, rest...)
}

// visible spells out, as Go would, the characters that do not print or that
// reorder their neighbours, and bytes that are not UTF-8.
func visible(s string) string {
	if strings.ToValidUTF8(s, "") == s && !strings.ContainsFunc(s, func(r rune) bool { return !strconv.IsPrint(r) }) {
		return s
	}
	return strconv.Quote(s)
}

// name is as errors give it, so no two ids look alike for their spaces or escapes.
func name(o observe.Object) string { return visible(o.Kind) + " " + strconv.Quote(o.ID) }

func short(id uuid.UUID) string { return id.String()[:8] }

// span rounds to about three digits.
func span(s observe.Seconds) string {
	const year = 365 * 24 * 60 * 60
	if s > year {
		return fmt.Sprintf("%.1f years", s/year)
	}
	d, unit := time.Duration(float64(s)*float64(time.Second)), time.Microsecond
	for d >= 1000*unit && unit < time.Second {
		unit *= 10
	}
	return d.Round(unit).String()
}

func moment(t time.Time) string { return t.UTC().Format("2006-01-02 15:04:05 UTC") }

// clip shortens s to n characters. It keeps the end, where ids often differ.
func clip(s string, n int) string {
	if r := []rune(s); len(r) > n {
		return string(r[:n-n/3-1]) + "…" + string(r[len(r)-n/3:])
	}
	return s
}
