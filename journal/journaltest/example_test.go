package journaltest_test

import (
	"fmt"
	"testing"

	"github.com/commute/commute/journal"
	"github.com/commute/commute/journal/journaltest"
)

func ExampleRun() {
	// In a journal's own tests, this is func TestConformance(t *testing.T).
	testConformance := func(t *testing.T) {
		journaltest.Run(t, func(*testing.T) journal.Store { return journal.Memory() })
	}
	fmt.Printf("%T\n", testConformance)
	// Output: func(*testing.T)
}
