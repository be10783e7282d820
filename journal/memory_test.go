package journal_test

import (
	"testing"

	"go.uber.org/goleak"

	"github.com/commute/commute/journal"
	"github.com/commute/commute/journal/journaltest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestMemory(t *testing.T) {
	journaltest.Run(t, func(*testing.T) journal.Store { return journal.Memory() })
}
