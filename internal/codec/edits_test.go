package codec_test

import (
	"errors"
	"fmt"
	"log/slog"
	"math"
	"math/big"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/uuid"

	"github.com/commute/commute/internal/codec"
	"github.com/commute/commute/journal"
)

func reread[Now, Then any](t *testing.T, stored Then) (Now, error) {
	t.Helper()
	data, err := codec.For[Then]().Encode(stored)
	if err != nil {
		t.Fatal(err)
	}
	v, err := codec.For[Now]().Decode(data)
	return codec.As[Now](v), err
}

func reads[Then, Now any](t *testing.T, stored Then, want Now) {
	t.Helper()
	got, err := reread[Now](t, stored)
	if diff := cmp.Diff(want, got, alike); err != nil || diff != "" {
		t.Errorf("%T as %T: %v (-want +got):\n%s", stored, want, err, diff)
	}
}

func misreads[Now, Then any](t *testing.T, stored Then, words string) {
	t.Helper()
	if got, err := reread[Now](t, stored); !errors.Is(err, journal.ErrIncompatible) || !strings.Contains(err.Error(), words) {
		t.Errorf("%T as %T: got %v and %v, want ErrIncompatible with %q", stored, got, got, err, words)
	}
}

func TestFieldsAreMatchedByNameOrByTag(t *testing.T) {
	type (
		bare   struct{ UserID int }
		tagged struct {
			UserID int `json:"user_id"`
		}
		retagged struct {
			UserID int `cbor:"1,keyasint" json:"user,omitempty"`
		}
		renamed struct {
			User int `json:"user_id"`
		}
		namedByTag struct {
			User int `json:"UserID"`
		}
		hidden struct {
			UserID int `json:"-"`
		}
		both struct {
			UserID int `json:"other"`
			User   int `json:"user_id"`
		}
		replaced struct{ Account int }
		embeds   struct{ bare }
	)
	reads(t, bare{7}, tagged{7})
	reads(t, tagged{7}, bare{7})
	reads(t, tagged{7}, retagged{7})
	reads(t, retagged{7}, hidden{7})
	reads(t, hidden{7}, tagged{7})
	reads(t, tagged{7}, renamed{7})
	reads(t, bare{7}, namedByTag{7})
	reads(t, embeds{bare{7}}, tagged{7})
	reads(t, map[string][]*bare{"k": {{7}}}, map[string][]*tagged{"k": {{7}}})
	reads(t, tagged{7}, replaced{})
	misreads[both](t, tagged{7}, "field UserID: it matches both")
	misreads[map[replaced]bool](t, map[bare]bool{{1}: true, {2}: true}, "without their field UserID")
}

type field[T any] struct{ F T }

func widens[Then, Now any](t *testing.T, stored Then, want Now) {
	t.Helper()
	reads(t, field[Then]{stored}, field[Now]{want})
}

func changes[Now, Then any](t *testing.T, stored Then) {
	t.Helper()
	misreads[field[Now]](t, field[Then]{stored}, "field F")
}

func TestOnlyConversionsThatKeepTheValueAreMade(t *testing.T) {
	widens(t, int32(-5), int64(-5))
	widens(t, int64(5), uint8(5))
	widens(t, 5, 5.0)
	widens(t, float32(0.1), float64(float32(0.1)))
	widens(t, 5, big.NewInt(5))
	widens(t, 5, new(5))
	widens(t, new(5), 5)
	widens(t, [2]int{1, 2}, []int{1, 2})
	widens(t, []int{1, 2}, [2]int{1, 2})
	widens(t, slog.LevelWarn, "WARN")
	widens(t, "::1", netip.IPv6Loopback())

	changes[time.Time](t, int64(1_700_000_000_000))
	changes[time.Duration](t, int64(1000))
	changes[int64](t, time.Second)
	changes[int64](t, time.Unix(1, 0))
	changes[string](t, time.Unix(1, 0))
	changes[[2]int](t, []int{1, 2, 3})
	changes[[4]byte](t, []byte{1, 2, 3})
	changes[uuid.UUID](t, []byte{1, 2, 3})
	changes[int8](t, 128)
	changes[uint64](t, -1)
	changes[int64](t, uint64(math.MaxUint64))
	changes[float64](t, int64(1<<53+1))
	changes[float32](t, 0.1)
	changes[int](t, 1.5)
	changes[int](t, (*int)(nil))
	changes[bool](t, 1)
	changes[string](t, 1)
	changes[string](t, []byte("a"))
	changes[[]byte](t, "a")
	changes[point](t, map[string]int{"X": 1})
	changes[map[string]int](t, point{})
	changes[netip.Addr](t, "0:0::1")
	misreads[map[string][]field[int8]](t, map[string][]field[int]{"k": {{1}, {300}}}, "field [k][1].F: 300")
}

type (
	price1 struct{ Price float64 }
	price2 struct{ Cents int64 }
	price3 struct{ Money string }
)

func (p *price2) ConvertStored(old price1) error {
	if old.Price < 0 {
		return errors.New("a negative price")
	}
	p.Cents = int64(math.Round(old.Price * 100))
	return nil
}

func (p *price3) ConvertStored(old price2) error {
	p.Money = fmt.Sprint(old.Cents, "¢")
	return nil
}

func TestConvertStoredReadsEachFormerType(t *testing.T) {
	widens(t, price1{1.5}, price2{150})
	widens(t, price2{0}, price2{0})
	widens(t, []price1{{1.5}}, []price3{{"150¢"}})
	widens(t, price2{7}, price3{"7¢"})
	widens(t, price3{"free"}, price3{"free"})
	misreads[price2](t, price1{-1}, "a negative price")
	misreads[price3](t, price1{-1}, "a negative price")
	misreads[price3](t, struct{ Price string }{"1.50"}, "field Price")
	widens(t, struct{ Money, Note string }{"free", "dropped"}, price3{"free"})
}
