package codec_test

import (
	"math"
	"strconv"
	"testing"
	"time"

	"github.com/fxamacker/cbor/v2"

	"github.com/commute/commute/internal/codec"
)

type (
	Base   struct{ ID, Description int }
	Common Base
	Bare   struct{ Description int }
)

func TestAShadowedFieldSurvivesTheRenamingOfItsStruct(t *testing.T) {
	type then struct {
		Base
		ID string
	}
	type now struct {
		Common
		ID string
	}
	reads(t, then{Base{1, 2}, "x"}, now{Common{1, 2}, "x"})
}

func TestADroppedFieldLeavesItsNamesakeInAnEmbeddedStructAlone(t *testing.T) {
	type then struct {
		Base            `json:"base"`
		ID, Description int
	}
	type now struct {
		Base `json:"base"`
	}
	type retagged struct {
		*Base `json:"b"`
	}
	reads(t, then{Base{1, 2}, 3, 4}, now{Base{1, 2}})
	reads(t, then{Base{1, 2}, 3, 4}, retagged{&Base{1, 2}})
}

func TestAFieldMovesIntoAnEmbeddedStructThatHasATag(t *testing.T) {
	type then struct {
		Bare `json:"base"`
		ID   int
	}
	type now struct {
		*Base `json:"base"`
	}
	reads(t, then{Bare{2}, 1}, now{&Base{1, 2}})
}

type (
	Dollars struct {
		Price float64
		Note  string
	}
	Cents struct {
		Cents int64
		Note  string
	}
)

func (c *Cents) ConvertStored(old Dollars) error {
	*c = Cents{int64(math.Round(old.Price * 100)), old.Note}
	return nil
}

func TestConvertStoredReadsAnEmbeddedStruct(t *testing.T) {
	type then struct {
		Dollars
		N int
	}
	type now struct {
		Cents
		N int
	}
	type pointing struct{ *Cents }
	stored, want := then{Dollars{1.5, "a"}, 7}, now{Cents{150, "a"}, 7}
	reads(t, stored, want)
	reads(t, stored, pointing{&want.Cents})
	reads(t, want, want)
	reads(t, struct{ N int }{7}, pointing{})

	format1, err := cbor.Marshal(stored)
	if got, errRead := codec.For[now]().Decode(format1); err != nil || errRead != nil || got != want {
		t.Errorf("the first release's form: got %v, %v and %v", got, err, errRead)
	}

	type hidden struct{ price2 }
	if got, err := reread[hidden](t, struct{ price1 }{price1{1.5}}); err != nil || got.Cents != 150 {
		t.Errorf("unexported: got %v and %v", got, err)
	}
	if got, err := reread[hidden](t, hidden{price2{3}}); err != nil || got.Cents != 3 {
		t.Errorf("unexported and unchanged: got %v and %v", got, err)
	}
	if got, err := reread[struct{ Cents int64 }](t, hidden{price2{3}}); err != nil || got.Cents != 3 {
		t.Errorf("moved out: got %v and %v", got, err)
	}
	type whole struct{ Cents Cents }
	reads(t, whole{want.Cents}, now{Cents: want.Cents})
	misreads[hidden](t, struct{ price1 }{price1{-1}}, "a negative price")
}

func TestAFieldMovesOutOfAnEmbeddedStructThatHasATag(t *testing.T) {
	type (
		then struct {
			Base `json:"base"`
		}
		now struct {
			Bare `json:"base"`
			ID   int
		}
		flat struct{ ID, Description int }
		Key  struct{ ID int }
		None struct{ Other int }
	)
	reads(t, then{Base{1, 2}}, now{Bare{2}, 1})
	reads(t, then{Base{1, 2}}, flat{1, 2})
	misreads[struct{ ID string }](t, then{Base{1, 2}}, "field ID")

	type (
		Outer  then
		nested struct {
			Outer `json:"outer"`
		}
		left struct {
			Base `json:"a"`
			None `json:"b"`
		}
		right struct {
			Bare `json:"a"`
			*Key `json:"b"`
		}
		shadowed struct {
			Base `json:"base"`
			ID   int
		}
		named struct{ Base Base }
	)
	reads(t, nested{Outer{Base{1, 2}}}, flat{1, 2})
	reads(t, left{Base{1, 2}, None{3}}, right{Bare{2}, &Key{1}})
	reads(t, shadowed{Base{1, 2}, 3}, now{Bare{2}, 3})
	reads(t, named{Base{1, 2}}, flat{})
}

// Money is stored as its text, which does not show that it has a field ID.
type Money struct{ ID int }

func (m Money) MarshalText() ([]byte, error)        { return []byte(strconv.Itoa(m.ID)), nil }
func (m *Money) UnmarshalText(b []byte) (err error) { m.ID, err = strconv.Atoi(string(b)); return err }

func TestADroppedFieldLeavesWhatAMarshalerWroteAlone(t *testing.T) {
	type then struct {
		Base `json:"base"`
		Money
	}
	type now struct {
		Bare `json:"base"`
		Money
	}
	reads(t, then{Base{1, 2}, Money{3}}, now{Bare{2}, Money{3}})
}

func TestALongListIsReadPromptlyAfterAFieldIsDropped(t *testing.T) {
	type then struct {
		Base `json:"base"`
	}
	type now struct {
		Bare `json:"base"`
	}
	took := func(n int) time.Duration {
		start := time.Now()
		if got, err := reread[[]now](t, make([]then, n)); err != nil || len(got) != n {
			t.Fatal(len(got), err)
		}
		return time.Since(start)
	}
	var apart time.Duration
	for range 1000 {
		apart += took(100)
	}
	if together := took(100_000); together > 10*apart {
		t.Errorf("one list took %v, and its items in short lists %v", together, apart)
	}
}
