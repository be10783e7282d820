package main

import (
	"strings"
	"testing"

	"go.uber.org/goleak"
	"pgregory.net/rapid"

	"github.com/commute/commute/protocol/typetest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestAuctionType(t *testing.T) {
	bids := rapid.Custom(func(t *rapid.T) Bid {
		return Bid{rapid.Int64Range(1, 3).Draw(t, "amount"), rapid.SampledFrom([]string{"a", "b"}).Draw(t, "bidder")}
	})
	report := typetest.Check(t, auction, typetest.Args(place, bids))
	if len(report.Missed) > 0 {
		t.Errorf("these commute, and are not declared: %v", report.Missed)
	}
}

func TestBestCommittedBidWins(t *testing.T) {
	var out strings.Builder
	if err := run(t.Context(), &out); err != nil {
		t.Fatal(err)
	}
	if !strings.Contains(out.String(), "Sold to bidder 97 for 970.") {
		t.Errorf("it printed:\n%s", &out)
	}
}
