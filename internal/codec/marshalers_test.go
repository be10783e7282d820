package codec_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"math/big"
	"net"
	"net/url"
	"testing"
	"time"

	"github.com/fxamacker/cbor/v2"

	"github.com/commute/commute/internal/codec"
)

// labelled has a marshaler that leaves out its label.
type labelled struct {
	text  string
	Label struct{ Lines []string }
	Cause error
	Hook  func()
}

func (l labelled) MarshalText() ([]byte, error)  { return []byte(l.text), nil }
func (l *labelled) UnmarshalText(b []byte) error { l.text = string(b); return nil }

func TestAnExportedFieldThatAMarshalerLeavesOutIsRefused(t *testing.T) {
	v := labelled{text: "a", Hook: func() {}}
	if got, err := reread[labelled](t, v); err != nil || got.text != "a" {
		t.Errorf("got %v and %v", got, err)
	}
	v.Label.Lines = []string{"lost"}
	refuses(t, field[labelled]{v}, "field F.Label")
	refuses(t, labelled{text: "a", Cause: errors.ErrUnsupported}, "field Cause")

	link := url.URL{Scheme: "https", Host: "example.com", Path: "no/slash"}
	if got, err := reread[url.URL](t, link); err != nil || got.String() != link.String() {
		t.Errorf("got %v and %v", got, err)
	}
}

// link has its binary marshalers from a pointer, which is nil in a new link.
type link struct{ *url.URL }

func (l link) MarshalText() ([]byte, error)        { return []byte(l.String()), nil }
func (l *link) UnmarshalText(b []byte) (err error) { l.URL, err = url.Parse(string(b)); return err }

func TestAStructMayEmbedAPointerThatHasMarshalers(t *testing.T) {
	type amount struct {
		*big.Int
		Currency string
	}
	stores(t, link{}, link{&url.URL{Scheme: "https", Host: "example.com"}})
	stores(t, amount{}, amount{big.NewInt(5), ""}, amount{big.NewInt(5), "EUR"})
}

func TestAStructIsStoredAlikeWhenAllButItsEmbeddedFieldAreZero(t *testing.T) {
	type (
		event struct {
			time.Time
			Note string
		}
		named struct {
			Time time.Time
			Note string
		}
		dropped struct{ Note string }
	)
	at := time.Unix(1e9, 0).In(time.FixedZone("", 3600))
	for _, note := range []string{"", "a"} {
		reads(t, event{at, note}, named{at, note})
		reads(t, event{at, note}, dropped{note})
		a, _ := codec.FreezeItem(event{at, note})
		if b, err := codec.FreezeItem(event{at.UTC(), note}); err != nil || a != b {
			t.Errorf("one instant with the note %q is two items: %v", note, err)
		}
	}
}

func TestCBORThatIsTooDeepToReadIsRefused(t *testing.T) {
	nested := func(depth int) cbor.RawMessage { return append(bytes.Repeat([]byte{0x81}, depth), 0) }
	stores(t, nested(2000))
	refuses(t, nested(5000), "nested")
}

// visit goes through JSON, which gives its fields back equal, but in other forms.
type visit struct {
	From  net.IP
	Pages []string `json:",omitempty"`
	count int
}

func (v visit) MarshalBinary() ([]byte, error)  { return json.Marshal(v) }
func (v *visit) UnmarshalBinary(b []byte) error { v.count = 0; return json.Unmarshal(b, v) }

func TestAMarshalerMayGiveAnExportedFieldBackInAnEqualForm(t *testing.T) {
	for _, v := range []visit{{From: net.IP{1, 2, 3, 4}}, {Pages: []string{}}} {
		if got, err := reread[visit](t, v); err != nil || !got.From.Equal(v.From) || len(got.Pages) != 0 {
			t.Errorf("%v: got %v and %v", v, got, err)
		}
	}
	refuses(t, visit{Pages: []string{"\xff"}}, "field Pages")
}

// cached goes through JSON, as a value for a cache often does.
type cached[T any] struct{ V T }

func (c cached[T]) MarshalBinary() ([]byte, error)  { return json.Marshal(c) }
func (c *cached[T]) UnmarshalBinary(b []byte) error { return json.Unmarshal(b, c) }

func TestAStructWhoseMarshalerIsJSONKeepsToItsOwnFormat(t *testing.T) {
	type retagged struct {
		F time.Time `json:"other"`
	}
	at := time.Unix(1e9, 0).In(time.FixedZone("", 7200))
	if got, err := reread[cached[retagged]](t, cached[field[time.Time]]{field[time.Time]{at}}); err != nil || got.V.F.Hour() != at.Hour() {
		t.Errorf("got %v and %v", got, err)
	}
}

// grade has a name only for zero.
type grade uint8

func (g grade) MarshalText() ([]byte, error)    { return []byte([]string{"a"}[g]), nil }
func (g *grade) UnmarshalText([]byte) error     { return nil }
func (g grade) MarshalBinary() ([]byte, error)  { return []byte{byte(g)}, nil }
func (g *grade) UnmarshalBinary(b []byte) error { *g = grade(b[0]); return nil }

func TestAnEnumWithNoNameGoesByItsBytes(t *testing.T) { stores(t, grade(0), grade(7)) }
