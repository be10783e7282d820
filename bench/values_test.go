package main

import (
	"encoding/json"
	"testing"

	"github.com/shopspring/decimal"

	"github.com/commute/commute/protocol"
)

// This test is here so that the library's own go.mod needs no decimal.
func TestDecimalsReadBack(t *testing.T) {
	type price struct {
		Net      decimal.Decimal
		Discount decimal.NullDecimal
	}
	for _, given := range []price{{}, {Net: decimal.Zero}, {decimal.RequireFromString("-1.50"), decimal.NewNullDecimal(decimal.Decimal{})}} {
		stored, err := protocol.ValueOf(given)
		must(t, err)
		got, err := stored.Get()
		must(t, err)
		if !got.Net.Equal(given.Net) || got.Net.Exponent() != given.Net.Exponent() ||
			got.Discount.Valid != given.Discount.Valid || !got.Discount.Decimal.Equal(given.Discount.Decimal) {
			t.Errorf("%v read back as %v", given, got)
		}
	}
}

// invoice has an unexported field, and so is stored by its marshaler, which drops trailing zeros.
type invoice struct {
	Total decimal.Decimal
	sent  bool
}

func (i invoice) MarshalBinary() ([]byte, error) { return json.Marshal([]any{i.Total, i.sent}) }
func (i *invoice) UnmarshalBinary(b []byte) error {
	return json.Unmarshal(b, &[]any{&i.Total, &i.sent})
}

func TestADecimalInAMarshalersTypeReadsBackEqual(t *testing.T) {
	given := invoice{decimal.RequireFromString("1.50"), true}
	stored, err := protocol.ValueOf(given)
	must(t, err)
	if got, err := stored.Get(); err != nil || !got.Total.Equal(given.Total) || !got.sent {
		t.Errorf("%v read back as %v, with %v", given, got, err)
	}
}
