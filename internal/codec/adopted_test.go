package codec_test

import (
	"database/sql"
	"net/netip"
	"testing"
	"time"

	"github.com/fxamacker/cbor/v2"
	"github.com/google/uuid"
)

// gained is a field that has been given an UnmarshalCBOR.
type gained[T any] struct{ F T }

func (g *gained[T]) UnmarshalCBOR(b []byte) error {
	preset(&g.F)
	return cbor.Unmarshal(b, (*field[T])(g))
}

// inCents takes over a field that it no longer has.
type inCents struct{ Cents int }

func (c *inCents) UnmarshalCBOR(b []byte) error {
	var both struct{ Dollars, Cents int }
	err := cbor.Unmarshal(b, &both)
	c.Cents = 100*both.Dollars + both.Cents
	return err
}

func TestAStructThatGainsUnmarshalCBORKeepsItsFields(t *testing.T) {
	for _, retries := range []int{0, 9} {
		reads(t, field[attempts]{attempts{retries}}, gained[retaggedAttempts]{retaggedAttempts{retries}})
	}
	reads(t, field[struct{}]{}, gained[retaggedAttempts]{retaggedAttempts{3}})
	reads(t, struct{ Dollars int }{5}, inCents{500})
	misreads[gained[retaggedAttempts]](t, field[struct{ Retries, Dropped int }]{struct{ Retries, Dropped int }{9, 1}}, "field F.Retries")
	misreads[gained[[2]int]](t, field[[]int]{[]int{1, 2, 3}}, "field F")
	misreads[gained[time.Duration]](t, field[int64]{1000}, "field F")
	misreads[gained[sql.NullInt64]](t, field[sql.NullString]{sql.NullString{String: "a", Valid: true}}, "field F")
}

// level is a number as ever, and tenfold one that its UnmarshalCBOR changes.
type (
	level   int
	tenfold int
)

func (l *level) UnmarshalCBOR(b []byte) error { return cbor.Unmarshal(b, (*int)(l)) }
func (n *tenfold) UnmarshalCBOR(b []byte) error {
	err := cbor.Unmarshal(b, (*int)(n))
	*n *= 10
	return err
}

func TestUnmarshalCBORReadsAnotherTypeOnlyAsTheSameValue(t *testing.T) {
	changes[metres](t, millimetres{1000})
	changes[metres](t, 1000)
	changes[metres](t, time.Second)
	changes[level](t, time.Second)
	changes[tenfold](t, 5)
	changes[sealedCBOR[[]byte]](t, uuid.Max)
	changes[sealedCBOR[[2]int]](t, sealedCBOR[[]int]{[]int{1, 2, 3}})
	changes[sealedCBOR[retaggedAttempts]](t, attempts{9})

	widens(t, 5, level(5))
	widens(t, 5, cbor.RawMessage{5})
	widens(t, millis{5}, cbor.RawMessage{5})
	reads(t, field[string]{"::1"}, gained[netip.Addr]{netip.IPv6Loopback()})
	if got, err := reread[sealedCBOR[step]](t, struct{ Cost int }{5}); err != nil || got.v.Cost != 5 {
		t.Errorf("got %v and %v", got, err)
	}
	if got, err := reread[sealedCBOR[string]](t, "a"); err != nil || got.v != "a" {
		t.Errorf("got %v and %v", got, err)
	}
}

type sealedCBOR[T any] struct{ v T }

func (w sealedCBOR[T]) MarshalCBOR() ([]byte, error)  { return cbor.Marshal(w.v) }
func (w *sealedCBOR[T]) UnmarshalCBOR(b []byte) error { return cbor.Unmarshal(b, preset(&w.v)) }
