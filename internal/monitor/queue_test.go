package monitor_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/commute/commute/internal/testing/adttest"
)

func TestCommutingWaitersGoTogether(t *testing.T) { adttest.Play(t, "groups") }

// The queue never gets shorter, since each that commits is replaced.
func TestALongQueueIsServedInOrder(t *testing.T) {
	const size = 80
	o := adttest.NewObject("stack", "")
	for i := range 3 * size {
		o.Do(fmt.Sprint("T", i), fmt.Sprint("push ", i))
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
