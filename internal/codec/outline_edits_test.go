package codec_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"sync"
	"testing"

	"github.com/fxamacker/cbor/v2"

	"github.com/commute/commute/internal/codec"
)

// account has a former type with no Nick, and a version that has grown since.
type (
	unnamed struct{ Name string }
	account struct{ Name, Nick string }
	grown   struct{ Name, Nick, Email, Phone string }
)

func (u *unnamed) UnmarshalCBOR(b []byte) error {
	return cbor.Unmarshal(b, (*struct{ Name string })(u))
}
func (a *account) UnmarshalCBOR(b []byte) error {
	return cbor.Unmarshal(b, (*struct{ Name, Nick string })(a))
}

func (g *grown) UnmarshalCBOR(b []byte) error {
	return cbor.Unmarshal(b, (*struct{ Name, Nick, Email, Phone string })(g))
}
func (g *grown) ConvertStored(old unnamed) error { g.Name, g.Nick = old.Name, old.Name; return nil }

func TestAFormerTypeThatWouldDropAMarshaledFieldIsNotUsed(t *testing.T) {
	keeps(t, account{"Robert", "bob"}, grown{Name: "Robert", Nick: "bob"})
	keeps(t, unnamed{"Robert"}, grown{Name: "Robert", Nick: "Robert"})
}

type shop struct {
	sync.Mutex
	Items map[string]int
}

var (
	theShop = &shop{Items: map[string]int{"a": 1}}
	isOpen  bool
)

// basket has a key by the name of a field of what it shares, and a field that does not come from its data.
type basket struct {
	Items map[string]int
	shop  *shop
	open  bool
}

func (b basket) MarshalBinary() ([]byte, error) { return json.Marshal(b) }
func (b *basket) UnmarshalBinary(data []byte) error {
	b.shop, b.open = theShop, isOpen
	return json.Unmarshal(data, b)
}

func TestAPrivateFieldThatIsNotInTheDataIsLeftAlone(t *testing.T) {
	done := make(chan struct{})
	go func() { theShop.Items["a"]++; close(done) }() // The race detector finds a look at it.
	c, v := codec.For[basket](), basket{Items: map[string]int{"b": 1}}
	isOpen = true
	open, _ := c.Encode(v)
	isOpen = false
	closed, _ := c.Encode(v)
	if _, err := c.Decode(open); err != nil || !bytes.Equal(open, closed) {
		t.Errorf("got %x, %x and %v", open, closed, err)
	}
	<-done
	keeps(t, sealed[*step]{&step{1, 2}}, sealed[*retaggedStep]{&retaggedStep{1, 2}})
}

var dollar = &currency{Code: "USD"}

// Each points to a currency that all share. The second has missed its key, and taken a default.
type (
	inEuros   struct{ Cur *currency }
	inDollars struct {
		Cur *currency `json:"currency"`
	}
)

func (inEuros) MarshalBinary() ([]byte, error)    { return []byte(`{"Cur":"EUR"}`), nil }
func (inDollars) MarshalBinary() ([]byte, error)  { return []byte(`{"currency":"USD"}`), nil }
func (p *inEuros) UnmarshalBinary([]byte) error   { p.Cur = euro; return nil }
func (p *inDollars) UnmarshalBinary([]byte) error { p.Cur = dollar; return nil }

func TestASharedValueIsNotTakenForAnotherAfterATagEdit(t *testing.T) {
	loses[inDollars](t, inEuros{euro}, "field Cur")
	keeps(t, inEuros{euro}, stillInEuros{euro})
}

type stillInEuros struct {
	Cur *currency `db:"currency"`
}

func (stillInEuros) MarshalBinary() ([]byte, error)  { return inEuros{}.MarshalBinary() }
func (p *stillInEuros) UnmarshalBinary([]byte) error { p.Cur = euro; return nil }

// Both are stored as their number.
type (
	amount      struct{ n int }
	notedAmount struct {
		n    int
		Note string
	}
)

func (a amount) MarshalText() ([]byte, error)       { return fmt.Append(nil, a.n), nil }
func (a *amount) UnmarshalText(b []byte) error      { return errOf(fmt.Sscan(string(b), &a.n)) }
func (a notedAmount) MarshalText() ([]byte, error)  { return fmt.Append(nil, a.n), nil }
func (a *notedAmount) UnmarshalText(b []byte) error { return errOf(fmt.Sscan(string(b), &a.n)) }

func TestATextTypeInsideAMarshaledOneMayGainItsFirstField(t *testing.T) {
	keeps(t, viaJSON[amount]{amount{5}}, viaJSON[notedAmount]{notedAmount{n: 5}})
	keeps(t, viaJSON[notedAmount]{notedAmount{n: 5}}, viaJSON[amount]{amount{5}})
}

// counted gives other JSON at each call.
type counted struct{ n int }

var calls int

func (counted) MarshalJSON() ([]byte, error)    { calls++; return json.Marshal(calls) }
func (c counted) MarshalCBOR() ([]byte, error)  { return cbor.Marshal(c.n) }
func (c *counted) UnmarshalCBOR(b []byte) error { return cbor.Unmarshal(b, &c.n) }

func TestAnInnerTypeIsSeenByTheMarshalerThatWroteIt(t *testing.T) {
	c, v := codec.For[viaCBOR[counted]](), viaCBOR[counted]{counted{1}}
	a, err := c.Encode(v)
	if b, _ := c.Encode(v); err != nil || !bytes.Equal(a, b) {
		t.Errorf("got %x, %x and %v", a, b, err)
	}
}
