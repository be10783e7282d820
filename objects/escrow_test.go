package objects_test

import (
	"testing"

	"github.com/commute/commute/internal/testing/adttest"
)

func TestEscrowGrantsRefusesAndWaits(t *testing.T) { adttest.Play(t, "decide") }

func TestEscrowSpendsOnlyOwnDeposits(t *testing.T) { adttest.Play(t, "deposits") }

func TestEscrowHoldsRefusals(t *testing.T) { adttest.Play(t, "refusals") }

func TestEscrowReservesLowestAndHighestTotals(t *testing.T) { adttest.Play(t, "totals") }

func TestEscrowBoundsInt64(t *testing.T) { adttest.Play(t, "overflow") }

func TestEscrowStarvesNoWaiter(t *testing.T) { adttest.Play(t, "starvation") }
