package codec_test

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"testing"

	"github.com/fxamacker/cbor/v2"

	"github.com/commute/commute/internal/codec"
)

// checked has an unmarshaler that goes by the tags of what it holds.
type checked[T any] struct{ Lines []*T }

func (c *checked[T]) UnmarshalCBOR(data []byte) error {
	type plain checked[T]
	return cbor.Unmarshal(data, (*plain)(c))
}

func TestAStructWithOnlyUnmarshalCBORStandsEdits(t *testing.T) {
	type (
		bare   struct{ UserID, Count int }
		tagged struct {
			UserID int `cbor:"user"`
			Count  int
			Added  int
		}
		dropped struct{ Count int }
	)
	stored := checked[bare]{[]*bare{{7, 1}}}
	reads(t, stored, checked[tagged]{[]*tagged{{7, 1, 0}}})
	reads(t, stored, checked[dropped]{[]*dropped{{1}}})
	reads(t, checked[bare]{[]*bare{{0, 1}}}, checked[tagged]{[]*tagged{{Count: 1}}})
}

// ring is given back by its unmarshaler as a cycle.
type ring struct {
	Next *ring
	n    byte
}

func (r ring) MarshalBinary() ([]byte, error)  { return []byte{r.n}, nil }
func (r *ring) UnmarshalBinary(b []byte) error { r.n, r.Next = b[0], r; return nil }

func TestAnUnmarshalerMayMakeACycle(t *testing.T) {
	r := &ring{n: 1}
	r.Next = r
	if got, err := reread[*ring](t, r); err != nil || got.Next.n != 1 {
		t.Errorf("got %v and %v", got, err)
	}
}

// Both are a bare number.
type (
	metres      struct{ n int }
	millimetres struct{ n int }
)

func (m metres) MarshalCBOR() ([]byte, error)       { return cbor.Marshal(m.n) }
func (m millimetres) MarshalCBOR() ([]byte, error)  { return cbor.Marshal(m.n) }
func (m *metres) UnmarshalCBOR(b []byte) error      { return cbor.Unmarshal(b, &m.n) }
func (m *millimetres) UnmarshalCBOR(b []byte) error { return cbor.Unmarshal(b, &m.n) }
func (m *millimetres) ConvertStored(old metres) error {
	m.n = 1000 * old.n
	return nil
}

func TestTheCBOROfAFormerTypeIsConverted(t *testing.T) {
	if got, err := reread[millimetres](t, metres{2}); err != nil || got.n != 2000 {
		t.Errorf("got %v and %v", got, err)
	}
}

// fee is marshaled, and its former version has another name now.
type (
	fee    struct{ Cents int }
	oldFee struct{ Dollars int }
)

func (f *fee) UnmarshalCBOR(b []byte) error    { return cbor.Unmarshal(b, (*struct{ Cents int })(f)) }
func (f *oldFee) UnmarshalCBOR(b []byte) error { return cbor.Unmarshal(b, (*struct{ Dollars int })(f)) }
func (f *fee) ConvertStored(old oldFee) error  { f.Cents = 100 * old.Dollars; return nil }

func TestAMarshaledFieldThatOnlyTheFormerTypeHasIsConverted(t *testing.T) {
	sum := func(name string) []byte { return binary.BigEndian.AppendUint32(nil, crc32.ChecksumIEEE([]byte(name))) }
	data, _ := codec.For[oldFee]().Encode(oldFee{5})
	renamed := bytes.Replace(data, sum("codec_test.oldFee"), sum("codec_test.fee"), 1)
	if got, err := codec.For[fee]().Decode(renamed); err != nil || got != (fee{500}) || bytes.Equal(data, renamed) {
		t.Errorf("got %v and %v", got, err)
	}
	reads(t, fee{5}, fee{5})
}
