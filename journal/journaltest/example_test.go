package journaltest_test

import (
	"regexp"
	"testing"

	"github.com/commute/commute/journal"
	"github.com/commute/commute/journal/journaltest"
)

// In a journal's own test file, this is TestConformance.
func conformance(t *testing.T) {
	journaltest.Run(t, func(*testing.T) journal.Store { return journal.Memory() })
}

func ExampleRun() {
	// This stands for go test: it prints PASS, and exits.
	testing.Main(regexp.MatchString, []testing.InternalTest{{Name: "TestConformance", F: conformance}}, nil, nil)
}
