package codec_test

import (
	"bytes"
	"compress/gzip"
	"crypto/rand"
	"database/sql"
	"encoding/gob"
	"encoding/json"
	"errors"
	"net/netip"
	"reflect"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/fxamacker/cbor/v2"

	"github.com/commute/commute/internal/codec"
	"github.com/commute/commute/journal"
)

// Each of these has marshalers of its own. An edit of T stands for an edit of its fields.
type (
	viaJSON[T any]   struct{ V T }
	viaCBOR[T any]   struct{ V T }
	viaGob[T any]    struct{ V T }
	strict[T any]    struct{ V T }
	enveloped[T any] struct{ V T }
	zipped[T any]    struct{ V T }
	encrypted[T any] struct{ V T }
	sealed[T any]    struct{ v T }
)

// preset gives a T its defaults, if it has any.
func preset[T any](v *T) *T {
	if p, ok := any(v).(interface{ preset() }); ok {
		p.preset()
	}
	return v
}

func (w viaJSON[T]) MarshalBinary() ([]byte, error)  { return json.Marshal(w.V) }
func (w *viaJSON[T]) UnmarshalBinary(b []byte) error { return json.Unmarshal(b, preset(&w.V)) }
func (w viaCBOR[T]) MarshalCBOR() ([]byte, error)    { return cbor.Marshal(w.V) }
func (w *viaCBOR[T]) UnmarshalCBOR(b []byte) error   { return cbor.Unmarshal(b, preset(&w.V)) }
func (w sealed[T]) MarshalBinary() ([]byte, error)   { return json.Marshal(w.v) }
func (w *sealed[T]) UnmarshalBinary(b []byte) error  { return json.Unmarshal(b, preset(&w.v)) }

func (w viaGob[T]) MarshalBinary() ([]byte, error) {
	var b bytes.Buffer
	err := gob.NewEncoder(&b).Encode(w.V)
	return b.Bytes(), err
}

func (w *viaGob[T]) UnmarshalBinary(b []byte) error {
	return gob.NewDecoder(bytes.NewReader(b)).Decode(&w.V)
}

func (w strict[T]) MarshalText() ([]byte, error) { return json.Marshal(w.V) }
func (w *strict[T]) UnmarshalText(b []byte) error {
	d := json.NewDecoder(bytes.NewReader(b))
	d.DisallowUnknownFields()
	return d.Decode(&w.V)
}

type envelope[T any] struct {
	Version int
	Data    *T
}

func (w enveloped[T]) MarshalBinary() ([]byte, error) { return json.Marshal(envelope[T]{1, &w.V}) }
func (w *enveloped[T]) UnmarshalBinary(b []byte) error {
	return json.Unmarshal(b, &envelope[T]{Data: &w.V})
}

func (w zipped[T]) MarshalBinary() ([]byte, error) {
	var b bytes.Buffer
	z := gzip.NewWriter(&b)
	err := errors.Join(json.NewEncoder(z).Encode(w.V), z.Close())
	return b.Bytes(), err
}

func (w *zipped[T]) UnmarshalBinary(b []byte) error {
	z, err := gzip.NewReader(bytes.NewReader(b))
	if err != nil {
		return err
	}
	return json.NewDecoder(z).Decode(preset(&w.V))
}

func (w encrypted[T]) MarshalBinary() ([]byte, error) {
	data, err := json.Marshal(w.V)
	return encrypt(data), err
}

func (w *encrypted[T]) UnmarshalBinary(b []byte) error {
	return json.Unmarshal(decrypt(b), preset(&w.V))
}

// encrypt has a cipher's nonce, and none of its strength.
func encrypt(data []byte) []byte { return append([]byte(rand.Text()), data...) }
func decrypt(data []byte) []byte { return data[len(rand.Text()):] }

// upgraded reads a stored value as the next version of its type, which has the same name.
func upgraded[Now, Then any](t *testing.T, stored Then) (Now, error) {
	t.Helper()
	data, err := codec.For[Then]().Encode(stored)
	if err != nil {
		t.Fatal(err)
	}
	v, err := codec.For[Now]().Decode(bytes.ReplaceAll(data, codec.NameSum[Then](), codec.NameSum[Now]()))
	return codec.As[Now](v), err
}

func keeps[Then, Now any](t *testing.T, stored Then, want Now) {
	t.Helper()
	if got, err := upgraded[Now](t, stored); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("%T as %T: got %+v and %v, want %+v", stored, want, got, err, want)
	}
}

func loses[Now, Then any](t *testing.T, stored Then, words string) {
	t.Helper()
	if got, err := upgraded[Now](t, stored); !errors.Is(err, journal.ErrIncompatible) || !strings.Contains(err.Error(), words) {
		t.Errorf("%T as %T: got %+v and %v, want ErrIncompatible with %q", stored, got, got, err, words)
	}
}

type (
	job struct {
		UserID  int
		Retries int `json:"tries"`
		Steps   []step
		ByName  map[string]*step
		Next    *job
	}
	step struct {
		UserID int
		Cost   int64
	}
	retaggedJob struct {
		UserID  int `json:"user_id"`
		Retries int
		Steps   []retaggedStep           `json:"steps"`
		ByName  map[string]*retaggedStep `cbor:"1,keyasint" json:"by_name,omitempty"`
		Next    *retaggedJob             `json:"then"`
	}
	retaggedStep struct {
		UserID int
		Cost   int64 `json:"price,string"`
	}
)

func (j *retaggedJob) preset() { j.Retries = 3 }

func TestATagEditKeepsTheFieldsOfATypeThatMarshalsItself(t *testing.T) {
	for _, retries := range []int{0, 3, 9} {
		then := job{7, retries, []step{{1, 0}, {2, 5}}, map[string]*step{"Cost": {3, 6}}, &job{UserID: 8}}
		now := retaggedJob{7, retries, []retaggedStep{{1, 0}, {2, 5}}, map[string]*retaggedStep{"Cost": {3, 6}}, &retaggedJob{UserID: 8}}
		keeps(t, viaJSON[job]{then}, viaJSON[retaggedJob]{now})
		keeps(t, viaJSON[retaggedJob]{now}, viaJSON[job]{then})
		keeps(t, viaCBOR[job]{then}, viaCBOR[retaggedJob]{now})
		keeps(t, viaCBOR[retaggedJob]{now}, viaCBOR[job]{then})
		keeps(t, viaGob[job]{then}, viaGob[retaggedJob]{now})
		keeps(t, strict[job]{then}, strict[retaggedJob]{now})
		keeps(t, enveloped[job]{then}, enveloped[retaggedJob]{now})
		keeps(t, sealed[job]{then}, sealed[retaggedJob]{now})
		keeps(t, sealed[[]job]{[]job{then}}, sealed[[]retaggedJob]{[]retaggedJob{now}})
	}
}

type (
	attempts         struct{ Retries int }
	retaggedAttempts struct {
		Retries int `json:"tries"`
	}
)

func (a *retaggedAttempts) preset() { a.Retries = 3 }

func TestATagEditThatCannotBeFollowedIsAnError(t *testing.T) {
	for _, retries := range []int{0, 9} {
		loses[zipped[retaggedAttempts]](t, zipped[attempts]{attempts{retries}}, "field V.Retries")
		loses[encrypted[retaggedAttempts]](t, encrypted[attempts]{attempts{retries}}, "field V.Retries")
	}
	keeps(t, encrypted[attempts]{attempts{9}}, encrypted[struct{ Retries, Added int }]{struct{ Retries, Added int }{9, 0}})

	type swapped struct {
		UserID int   `json:"Cost"`
		Cost   int64 `json:"UserID"`
	}
	loses[viaJSON[swapped]](t, viaJSON[step]{step{1, 2}}, "field V.Cost")
}

func TestAFieldThatATagLeavesWithNoKeyIsKept(t *testing.T) {
	type (
		skipped struct {
			UserID int
			Cost   int64 `json:"-"`
		}
		listed struct {
			_      struct{} `cbor:",toarray"`
			UserID int
			Cost   int64
		}
		Part     struct{ Retries int }
		embedded struct{ *Part }
		nested   struct {
			*Part `json:"part"`
		}
	)
	keeps(t, viaJSON[step]{step{1, 2}}, viaJSON[skipped]{skipped{1, 2}})
	keeps(t, enveloped[step]{step{1, 2}}, enveloped[skipped]{skipped{1, 2}})
	keeps(t, cached[map[int][]*step]{map[int][]*step{7: {{1, 2}, nil}}}, cached[map[int][]*skipped]{map[int][]*skipped{7: {{1, 2}, nil}}})
	keeps(t, viaCBOR[step]{step{1, 2}}, viaCBOR[listed]{listed{UserID: 1, Cost: 2}})
	keeps(t, viaCBOR[listed]{listed{UserID: 1, Cost: 2}}, viaCBOR[step]{step{1, 2}})
	keeps(t, checked[listed]{[]*listed{{UserID: 1, Cost: 2}}}, checked[step]{[]*step{{1, 2}}})
	keeps(t, viaJSON[embedded]{embedded{&Part{9}}}, viaJSON[nested]{nested{&Part{9}}})
	keeps(t, viaJSON[nested]{nested{&Part{9}}}, viaJSON[embedded]{embedded{&Part{9}}})
	keeps(t, viaJSON[attempts]{attempts{9}}, viaJSON[embedded]{embedded{&Part{9}}})

	// What is not exported may be worked out from the rest, so only the unmarshaler may make it.
	loses[sealed[skipped]](t, sealed[step]{step{1, 2}}, "field v.Cost")
}

// Its unmarshaler converts what is stored under the field's former tag.
type repriced struct {
	Cost int64 `json:"cents"`
}

func (r *repriced) UnmarshalJSON(b []byte) error {
	var both struct{ Cost, Cents int64 }
	err := json.Unmarshal(b, &both)
	r.Cost = 100*both.Cost + both.Cents
	return err
}

func TestAKeyThatAnUnmarshalerStillReadsIsNotRenamed(t *testing.T) {
	loses[viaJSON[repriced]](t, viaJSON[step]{step{Cost: 5}}, "field V.Cost")
}

func TestAFieldOfATypeThatMarshalsItselfChangesTypeOnlyWithItsValue(t *testing.T) {
	keeps(t, viaJSON[int32]{5}, viaJSON[*float64]{new(5.0)})
	keeps(t, viaJSON[*int]{new(0)}, viaJSON[int]{})
	keeps(t, viaJSON[float32]{0.1}, viaJSON[float64]{0.1})
	keeps(t, viaGob[float32]{0.1}, viaGob[float64]{float64(float32(0.1))})
	keeps(t, viaJSON[[]int]{[]int{1, 2}}, viaJSON[[2]int]{[2]int{1, 2}})
	keeps(t, viaJSON[string]{"::1"}, viaJSON[netip.Addr]{netip.IPv6Loopback()})
	keeps(t, viaJSON[sql.NullInt32]{sql.NullInt32{Int32: 7, Valid: true}}, viaJSON[sql.NullInt64]{sql.NullInt64{Int64: 7, Valid: true}})

	loses[viaJSON[int]](t, viaJSON[*int]{}, "field V")
	loses[viaJSON[[2]int]](t, viaJSON[[]int]{[]int{1, 2, 3}}, "field V")
	loses[viaJSON[time.Duration]](t, viaJSON[int64]{1000}, "field V")
	loses[viaJSON[float32]](t, viaJSON[float64]{0.1}, "field V")
	loses[viaJSON[float64]](t, viaJSON[int64]{1<<53 + 1}, "field V")
	loses[viaJSON[[]byte]](t, viaJSON[string]{"abcd"}, "field V")
	loses[viaCBOR[time.Time]](t, viaCBOR[int64]{1_700_000_000}, "field V")
}

// purse and its next version each have a struct of their own for their JSON.
type (
	purse         struct{ balance int }
	retaggedPurse struct{ balance int }
)

func (p purse) MarshalBinary() ([]byte, error) {
	return json.Marshal(map[string]int{"Balance": p.balance})
}
func (p *purse) UnmarshalBinary(b []byte) error {
	return json.Unmarshal(b, &struct{ Balance *int }{&p.balance})
}
func (p retaggedPurse) MarshalBinary() ([]byte, error) {
	return json.Marshal(map[string]int{"funds": p.balance})
}
func (p *retaggedPurse) UnmarshalBinary(b []byte) error {
	return json.Unmarshal(b, &struct{ Funds *int }{&p.balance})
}

func TestAnUnexportedFieldThatAnUnmarshalerComesToMissIsNotReadAsZero(t *testing.T) {
	loses[retaggedPurse](t, purse{5}, "field balance")
}

func TestARenamedTypeThatMarshalsItselfGoesByItsFields(t *testing.T) {
	type grown struct {
		Retries int `json:"tries"`
		Added   string
	}
	reads(t, viaJSON[attempts]{attempts{9}}, viaJSON[grown]{grown{Retries: 9}})
	reads(t, viaGob[map[string]attempts]{map[string]attempts{"a": {9}}}, viaGob[map[string]grown]{map[string]grown{"a": {Retries: 9}}})
	misreads[viaJSON[retaggedAttempts]](t, viaJSON[step]{step{1, 2}}, "ConvertStored")
}

// pin is short enough to be found from its checksum.
type pin string

func (p pin) MarshalBinary() ([]byte, error)  { return encrypt([]byte(p)), nil }
func (p *pin) UnmarshalBinary(b []byte) error { *p = pin(decrypt(b)); return nil }

func TestNothingBesideWhatIsEncryptedTellsItsValue(t *testing.T) {
	signature := func(v any) []byte {
		var stored struct {
			_               struct{} `cbor:",toarray"`
			Data, Signature []byte
		}
		data, err := codec.With(nil, reflect.TypeOf(v)).Encode(v)
		if err := errors.Join(err, cbor.Unmarshal(data, &stored)); err != nil {
			t.Fatal(err)
		}
		return stored.Signature
	}
	for _, pair := range [][2]any{{pin("1234"), pin("4321")}, {encrypted[string]{"1234"}, encrypted[string]{"4321"}}} {
		if a, b := signature(pair[0]), signature(pair[1]); !bytes.Equal(a, b) {
			t.Errorf("%T: the signatures are %x and %x", pair[0], a, b)
		}
	}
}

// loaded notes something new each time that it is read.
type loaded struct {
	Name  string
	about struct{ Token string }
}

func (l loaded) MarshalText() ([]byte, error) { return []byte(l.Name), nil }
func (l *loaded) UnmarshalText(b []byte) error {
	l.Name, l.about.Token = string(b), rand.Text()
	return nil
}

func TestATypeThatMarshalsItselfHasOneEncodingOfAValue(t *testing.T) {
	steps := map[string]*step{}
	for i := range 20 {
		steps[strconv.Itoa(i)] = &step{i, 1}
	}
	for _, v := range []any{loaded{Name: "a"}, viaJSON[job]{job{ByName: steps}}} {
		c := codec.With(nil, reflect.TypeOf(v))
		a, errA := c.Encode(v)
		b, errB := c.Encode(v)
		if err := errors.Join(errA, errB); err != nil || !bytes.Equal(a, b) {
			t.Errorf("%T: got %x, %x and %v", v, a, b, err)
		}
	}
}
