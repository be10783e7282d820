package codec_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"net/url"
	"reflect"
	"strings"
	"testing"

	"github.com/fxamacker/cbor/v2"

	"github.com/commute/commute/internal/codec"
)

// option shows its value only as JSON.
type option[T any] struct {
	v  T
	ok bool
}

func (o option[T]) MarshalJSON() ([]byte, error) { return json.Marshal(map[bool]*T{true: &o.v}[o.ok]) }
func (o *option[T]) UnmarshalJSON(b []byte) error {
	o.ok = string(b) != "null"
	return json.Unmarshal(b, &o.v)
}

type (
	untagged[T any] struct{ Limit T }
	tagged[T any]   struct {
		Limit T `json:"most"`
	}
)

// boxed has an unexported field, so that only its marshalers can store it.
type boxed[T any] struct {
	V T
	_ func()
	n int
}

func (b boxed[T]) MarshalBinary() ([]byte, error)     { return json.Marshal(b.V) }
func (b *boxed[T]) UnmarshalBinary(data []byte) error { b.n = 0; return json.Unmarshal(data, &b.V) }

func retags[T any](t *testing.T, v T) {
	t.Helper()
	keeps(t, boxed[untagged[T]]{V: untagged[T]{v}}, boxed[tagged[T]]{V: tagged[T]{v}})
}

func TestATagEditKeepsAValueThatLooksLikeNone(t *testing.T) {
	retags(t, option[int]{500, true})
	retags(t, option[int]{0, true})
	retags(t, option[step]{ok: true})
	retags(t, map[string]int{})
	retags(t, []string{})
	retags(t, []byte{})
	retags[any](t, false)

	type (
		Part     struct{ Retries int }
		embedded struct{ *Part }
		nested   struct {
			*Part `json:"part"`
		}
	)
	keeps(t, viaJSON[embedded]{embedded{&Part{}}}, viaJSON[nested]{nested{&Part{}}})
}

func TestFieldsThatGoByPositionMayBeReordered(t *testing.T) {
	type (
		ab struct {
			_    struct{} `cbor:",toarray"`
			A, B int
		}
		ba struct {
			_    struct{} `cbor:",toarray"`
			B, A int
		}
		thread struct {
			BodyText string
			Replies  []thread
		}
		turned struct {
			Replies  []turned
			BodyText string `json:"body"`
		}
	)
	keeps(t, viaCBOR[ab]{ab{A: 1, B: 2}}, viaCBOR[ba]{ba{A: 1, B: 2}})
	keeps(t, viaJSON[thread]{thread{"a", []thread{{"b", nil}}}}, viaJSON[turned]{turned{[]turned{{nil, "b"}}, "a"}})
}

type centPrice struct{ Cents int }

func (p *centPrice) ConvertStored(old struct{ Dollars int }) error {
	p.Cents = 100 * old.Dollars
	return nil
}

func TestAConversionThatAnOuterUnmarshalerWouldSkipIsAnError(t *testing.T) {
	loses[viaJSON[centPrice]](t, viaJSON[struct{ Dollars int }]{struct{ Dollars int }{5}}, "field V")
	loses[viaJSON[cents]](t, viaJSON[dollars]{5}, "field V")
	keeps(t, viaJSON[untagged[centPrice]]{untagged[centPrice]{centPrice{5}}}, viaJSON[tagged[centPrice]]{tagged[centPrice]{centPrice{5}}})
}

func TestAFieldThatTakesATypeOfTheSameKindMustKeepItsValue(t *testing.T) {
	loses[viaJSON[lower]](t, viaJSON[string]{"RC1"}, "field V")
	loses[viaJSON[lowered]](t, viaJSON[string]{"RC1"}, "field V")
	keeps(t, viaJSON[string]{"rc1"}, viaJSON[lower]{"rc1"})

	type (
		worker struct {
			UserID int
			Boss   *worker
		}
		detached struct {
			UserID int
			Boss   *taggedWorker
		}
	)
	loses[viaJSON[detached]](t, viaJSON[worker]{worker{1, &worker{UserID: 2}}}, "field V.Boss")
}

// lowered has no marshaler.
type lowered string

func (l *lowered) UnmarshalText(b []byte) error { return (*lower)(l).UnmarshalText(b) }

func TestANameThatALenientEnumHasDroppedIsMissedInsideAMarshaledList(t *testing.T) {
	defer func(was string) { cancelled = was }(cancelled)
	c := codec.For[viaJSON[[]state]]()
	cancelled = "held"
	data, _ := c.Encode(viaJSON[[]state]{[]state{1, 1}})
	cancelled = "cancelled"
	if got, err := c.Decode(data); err == nil || !strings.Contains(err.Error(), "field V") {
		t.Errorf("got %v and %v", got, err)
	}
}

// everyState is stored as nothing, and read as a list that all share.
type everyState struct{ States []state }

var allStates = []state{1, 1}

func (everyState) MarshalBinary() ([]byte, error)  { return []byte{}, nil }
func (e *everyState) UnmarshalBinary([]byte) error { e.States = allStates; return nil }

func TestASharedListOfEnumsIsNotTakenForAnEdit(t *testing.T) { stores(t, everyState{allStates}) }

type taggedWorker struct {
	UserID int `json:"user_id"`
}

// refusing no longer takes what it wrote.
type refusing struct {
	Amount int `db:"amount"`
}

func (*refusing) UnmarshalJSON([]byte) error { return errors.New("it is in dollars") }

func TestAnUnmarshalersRefusalStandsAfterATagEdit(t *testing.T) {
	loses[viaJSON[refusing]](t, viaJSON[struct{ Amount int }]{struct{ Amount int }{5}}, "in dollars")
}

// payment holds a T in an interface.
type payment[T any] struct{ Method any }

func (p payment[T]) MarshalBinary() ([]byte, error) { return json.Marshal(p.Method) }
func (p *payment[T]) UnmarshalBinary(b []byte) error {
	p.Method = new(T)
	return json.Unmarshal(b, p.Method)
}

func TestAFieldIsOutlinedWhereverItIsHeld(t *testing.T) {
	type (
		cart struct {
			UserID int
			dirty  bool
		}
		taggedCart struct {
			UserID int `json:"user_id"`
			dirty  bool
		}
	)
	keeps(t, sealed[cart]{cart{7, false}}, sealed[taggedCart]{taggedCart{7, false}})
	loses[payment[taggedWorker]](t, payment[struct{ UserID int }]{&struct{ UserID int }{7}}, "UserID")
	loses[sealedZip[taggedWorker]](t, sealedZip[step]{step{7, 1}}, "field v.UserID")
}

type sealedZip[T any] struct{ v T }

func (s sealedZip[T]) MarshalBinary() ([]byte, error) { return zipped[T]{s.v}.MarshalBinary() }
func (s *sealedZip[T]) UnmarshalBinary(b []byte) error {
	var z zipped[T]
	err := z.UnmarshalBinary(b)
	s.v = z.V
	return err
}

type currency struct {
	Code  string
	Rate  float64
	Rates map[string]float64
}

var euro = &currency{"EUR", 1, map[string]float64{}}

// Each points to what its unmarshaler shares, or has a copy of it.
type (
	price struct {
		cur    *currency
		copied currency
	}
	openPrice struct{ Cur *currency }
)

func newPrice() price { return price{euro, currency{Code: euro.Code, Rate: euro.Rate}} }

func (price) MarshalBinary() ([]byte, error)    { return []byte(`{"Code":"EUR"}`), nil }
func (p *price) UnmarshalBinary([]byte) error   { *p = newPrice(); return nil }
func (openPrice) MarshalText() ([]byte, error)  { return []byte("EUR"), nil }
func (p *openPrice) UnmarshalText([]byte) error { p.Cur = euro; return nil }

func TestWhatAnUnmarshalerSharesIsNoPartOfAnEncoding(t *testing.T) {
	for _, v := range []any{newPrice(), openPrice{euro}} {
		c := codec.With(nil, reflect.TypeOf(v))
		before, err := c.Encode(v)
		euro.Rate++
		if after, _ := c.Encode(v); err != nil || !bytes.Equal(before, after) {
			t.Errorf("%T: got %x, %x and %v", v, before, after, err)
		}
	}
	done := make(chan struct{})
	go func() { euro.Rates["USD"]++; close(done) }() // The race detector finds a look at it.
	if _, err := reread[price](t, newPrice()); err != nil {
		t.Error(err)
	}
	<-done
}

// expression is stored as its source.
type expression[T any] struct {
	source string
	tokens []struct{ Kind T }
}

func (e expression[T]) MarshalBinary() ([]byte, error) { return []byte(e.source), nil }
func (e *expression[T]) UnmarshalBinary(b []byte) error {
	*e = expression[T]{string(b), make([]struct{ Kind T }, 1)}
	return json.Unmarshal(b, &e.tokens[0].Kind)
}

// Both have the same text.
type (
	prerelease struct{ Pre string }
	splitUp    struct{ Pre []string }
)

func (p prerelease) MarshalText() ([]byte, error)  { return []byte(p.Pre), nil }
func (p *prerelease) UnmarshalText(b []byte) error { p.Pre = string(b); return nil }
func (p splitUp) MarshalText() ([]byte, error)     { return []byte(strings.Join(p.Pre, ".")), nil }
func (p *splitUp) UnmarshalText(b []byte) error    { p.Pre = strings.Split(string(b), "."); return nil }

func TestWhatIsWorkedOutFromTheDataMayBeEdited(t *testing.T) {
	if _, err := upgraded[expression[float32]](t, expression[float64]{source: "0.1"}); err != nil {
		t.Error(err)
	}
	reads(t, prerelease{"rc.1"}, splitUp{[]string{"rc", "1"}})
	if data, err := codec.For[url.URL]().Encode(url.URL{Host: "a"}); err != nil || bytes.Contains(data, []byte("Host")) {
		t.Errorf("a URL is more than its text: %q, %v", data, err)
	}
}

func TestAProxyChangesNoOutline(t *testing.T) {
	v, proxies := viaJSON[job]{job{Next: &job{UserID: 1}}}, []codec.Proxy{codec.NewProxy(func(level) int { return 0 }, func(int) level { return 0 })}
	for _, v := range []any{v, chain{1, &chain{N: 2}}} {
		want, _ := codec.With(nil, reflect.TypeOf(v)).Encode(v)
		if got, err := codec.With(proxies, reflect.TypeOf(v)).Encode(v); err != nil || !bytes.Equal(got, want) {
			t.Errorf("%T: got %x and %v, want %x", v, got, err, want)
		}
	}
}

type chain struct {
	N    int
	Next *chain
}

func (c chain) MarshalBinary() ([]byte, error)  { return json.Marshal(c) }
func (c *chain) UnmarshalBinary(b []byte) error { return json.Unmarshal(b, c) }

// numbered has gained an UnmarshalCBOR, for its defaults.
type numbered struct {
	Retries int `cbor:"1,keyasint"`
	Extra   any
	Added   int
}

func (n *numbered) UnmarshalCBOR(b []byte) error {
	type plain numbered
	n.Retries, n.Added = 3, 30
	return cbor.Unmarshal(b, (*plain)(n))
}

func TestDefaultsOfANewUnmarshalCBORReplaceNoStoredValue(t *testing.T) {
	type then struct {
		Retries int `cbor:"1,keyasint"`
		Extra   any
	}
	reads(t, then{9, nil}, numbered{Retries: 9})
	reads(t, then{0, nil}, numbered{})
	reads(t, then{3, int64(1)}, numbered{3, int64(1), 0})
	reads(t, then{3, "a"}, numbered{3, "a", 30})
}
