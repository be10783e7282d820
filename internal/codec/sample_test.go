package codec_test

import (
	"database/sql"
	"flag"
	"math/big"
	"net/netip"
	"os"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/uuid"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/commute/commute/internal/codec"
)

var sampleFile = flag.String("sample", "", "write the sample to this new file")

// sample has each tag of the format, and each sort of checksum. Those are read only after an
// edit, so it is written with one set of types and read with another.
type sample[Sorts, Number, Text any] struct {
	Counts  map[string]time.Duration
	Large   *big.Int
	Exact   *big.Float
	Message *structpb.Value
	Null    sql.NullInt32
	ID      uuid.UUID
	Port    Number
	User    Text
	JSON    viaJSON[Sorts]
	CBOR    viaCBOR[Sorts]
}

type sorts struct {
	Flag   bool
	Ints   [2]int
	Count  uint
	Ratio  float64
	Text   string
	Bytes  []byte
	Wait   time.Duration
	At     time.Time
	From   netip.Addr
	Any    any
	ByName map[string]*step
}

func newSample[Sorts, Number, Text any](of Sorts, port Number, user Text) sample[Sorts, Number, Text] {
	return sample[Sorts, Number, Text]{
		map[string]time.Duration{"a": time.Second}, new(big.Int).Lsh(big.NewInt(-1), 70), big.NewFloat(0.1), structpb.NewStringValue("a"),
		sql.NullInt32{Int32: 7, Valid: true}, uuid.Max, port, user, viaJSON[Sorts]{of}, viaCBOR[Sorts]{of},
	}
}

// renamedID is userID under another name.
type renamedID userID

func (r renamedID) MarshalText() ([]byte, error)  { return userID(r).MarshalText() }
func (r *renamedID) UnmarshalText(b []byte) error { return (*userID)(r).UnmarshalText(b) }

// The file is never rewritten. A new format gets a new one, from -sample.
func TestFormat2IsReadAfterEdits(t *testing.T) {
	given := sorts{
		true, [2]int{-1, 2}, 3, 0.1, "é", []byte{0, 255}, time.Minute, time.Unix(1e9, 0), netip.IPv6Loopback(), "a",
		map[string]*step{"a": {1, 2}, "b": nil},
	}
	if *sampleFile != "" {
		data, err := codec.For[sample[sorts, bigEndian, userID]]().Encode(newSample(given, bigEndian(80), userID("1")))
		if err != nil || os.WriteFile(*sampleFile, data, 0o600) != nil {
			t.Fatal("it was not written", err)
		}
	}
	type retagged struct {
		Flag   bool             `json:"a"`
		Ints   [2]int           `json:"b"`
		Count  uint             `json:"c"`
		Ratio  float64          `json:"d"`
		Text   string           `json:"e"`
		Bytes  []byte           `json:"f"`
		Wait   time.Duration    `json:"g"`
		At     time.Time        `json:"h"`
		From   netip.Addr       `json:"i"`
		Any    any              `json:"j"`
		ByName map[string]*step `json:"k"`
	}
	data, err := os.ReadFile("testdata/format2.cbor")
	if err != nil {
		t.Fatal(err)
	}
	got, err := codec.For[sample[retagged, portNumber, renamedID]]().Decode(data)
	if diff := cmp.Diff(newSample(retagged(given), portNumber(80), renamedID("1")), got, alike); err != nil || diff != "" {
		t.Errorf("%v (-want +got):\n%s", err, diff)
	}
}
