package protocol_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/commute/commute/internal/adt/adttest"
)

func TestCommutingWaitersGoTogether(t *testing.T) { adttest.Play(t, "groups") }

// The crowd never thins, since each that commits is replaced.
func TestACrowdHasFewWaitsEachAndIsServedInOrder(t *testing.T) {
	const size, mostWaits = 80, 20
	o := adttest.NewObject("stack", "")
	for i := range 3 * size {
		o.Do(fmt.Sprint("T", i), fmt.Sprint("push ", i))
		for _, tx := range o.Open {
			if len(tx.WaitsFor) > mostWaits {
				t.Fatalf("%s waits for %d of %d", tx.Name, len(tx.WaitsFor), len(o.Open))
			}
		}
		if i < size {
			continue
		}
		next := slices.IndexFunc(o.Open, func(tx *adttest.Tx) bool { return len(tx.Held) > 0 })
		if next != 0 {
			t.Fatalf("%s is the oldest, but number %d of the queue was served", o.Open[0].Name, next)
		}
		o.Do(o.Open[0].Name, "commits")
		o.Lines = nil
	}
}
