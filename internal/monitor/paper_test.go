package monitor_test

import (
	"testing"

	"github.com/commute/commute/internal/testing/adttest"
)

func TestFigure1InversesFollowResults(t *testing.T) { adttest.Play(t, "figure1") }

func TestFigure2PublicOperationsMapToPrivateOnes(t *testing.T) { adttest.Play(t, "figure2") }

func TestSection24BooleanMapping(t *testing.T) { adttest.Play(t, "boolean") }

func TestFigure3FourSteps(t *testing.T) { adttest.Play(t, "figure3") }

func TestFigure5InCommutativity(t *testing.T) { adttest.Play(t, "figure5") }

func TestFigure6OutCommutativity(t *testing.T) { adttest.Play(t, "figure6") }

func TestFigure7Monitor(t *testing.T) { adttest.Play(t, "figure7") }

func TestRule1NeverWaitsForItself(t *testing.T) { adttest.Play(t, "rule1") }

func TestRule2DeducedOperationIsHeld(t *testing.T) { adttest.Play(t, "rule2") }

func TestRule3DeducesOnlyWhenAdmitted(t *testing.T) { adttest.Play(t, "rule3") }

func TestRule4OwnLaterOperationMakesSourceStale(t *testing.T) { adttest.Play(t, "rule4") }

func TestRule5DeducedOperationRunsOutControl(t *testing.T) { adttest.Play(t, "rule5") }

func TestRule6PassesWhatWaitsForIt(t *testing.T) { adttest.Play(t, "rule6") }

func TestRule7BlockedOperationIsWithdrawn(t *testing.T) { adttest.Play(t, "rule7") }

func TestRule8InversesFinishBeforeRelease(t *testing.T) { adttest.Play(t, "rule8") }

func TestFailedChildBlocksButIsNoSource(t *testing.T) { adttest.Play(t, "child") }
