package codec

import (
	"bytes"
	"encoding/json"
	"math/big"
	"reflect"
	"testing"
	"time"

	"github.com/google/uuid"
	"google.golang.org/protobuf/types/known/structpb"
)

type (
	marshaledAs[T any]   struct{ V T }
	unmarshaledAs[T any] struct{ V T }
)

func (m marshaledAs[T]) MarshalBinary() ([]byte, error)  { return json.Marshal(m.V) }
func (m *marshaledAs[T]) UnmarshalBinary(b []byte) error { return json.Unmarshal(b, &m.V) }
func (m *unmarshaledAs[T]) UnmarshalCBOR(b []byte) error {
	return genericDecoder.Unmarshal(b, (*struct{ V T })(m))
}

func FuzzDecode(f *testing.F) {
	type row struct {
		N      int64
		Weight float32
		Text   string
		Bytes  []byte
		When   time.Time
		ID     uuid.UUID
		Counts map[string][]uint16
		Item   Frozen[string]
		Next   *row
	}
	item, err := Freeze("item")
	if err != nil {
		f.Fatal(err)
	}
	type (
		Inner struct {
			A  int
			ID uuid.UUID
		}
		outer struct {
			Inner `json:"inner"`
			B     int
		}
		retagged struct {
			A  int       `json:"first,string"`
			ID uuid.UUID `cbor:"1,keyasint"`
		}
	)
	message := must(structpb.NewValue(map[string]any{"a": []any{1, "b", nil}, "c": true}))
	samples := []any{
		row{-1, 0.5, "é", []byte{0}, time.Unix(1, 2), uuid.UUID{3}, map[string][]uint16{"a": {4}}, item, &row{}},
		[]string{"a", ""}, map[int]float64{1: 2}, big.NewRat(-2, 3), item, true,
		message, message, outer{Inner{1, uuid.Max}, 2},
		marshaledAs[Inner]{Inner{1, uuid.Max}}, unmarshaledAs[Inner]{Inner{1, uuid.Max}}, Inner{1, uuid.Max},
	}
	targets := []*Codec{
		For[row](), For[[]string](), For[map[int]float64](), For[*big.Rat](), For[Frozen[string]](), For[bool](),
		For[*structpb.Value](), For[any](), For[outer](),
		For[marshaledAs[retagged]](), For[unmarshaledAs[retagged]](), For[unmarshaledAs[retagged]](),
	}
	for i := range targets {
		data, err := of(reflect.TypeOf(samples[i])).Encode(samples[i])
		if err != nil {
			f.Fatal(err)
		}
		f.Add(uint8(i), data)
		f.Add(uint8(i), data[:len(data)-1])
		f.Add(uint8(i), []byte("\x9a\x7f\xff\xff\xff")) // an array that claims two billion items
		f.Add(uint8(i), []byte("\xba\x7f\xff\xff\xff"))
		f.Add(uint8(i), bytes.Repeat([]byte{0x81}, 3*maxDepth))
	}
	f.Fuzz(func(t *testing.T, which uint8, data []byte) {
		c := targets[int(which)%len(targets)]
		Plain(data)
		v, err := c.Decode(data)
		if err != nil {
			return
		}
		if frozen, ok := v.(Frozen[string]); ok {
			_, _ = Thaw(frozen) // an error is allowed, and a panic is not
		}
		// What was read is either refused, or stored in one way from then on.
		first, err := c.Encode(c.Clone(v))
		if err != nil {
			return
		}
		if v, err = c.Decode(first); err != nil {
			t.Fatal(err)
		}
		if second, err := c.Encode(v); err != nil || !bytes.Equal(first, second) {
			t.Fatalf("%x was stored again as %x, %v", first, second, err)
		}
	})
}
