package crashes

import (
	"context"
	"fmt"
	"os"
	"sync"
	"testing"

	"go.uber.org/goleak"

	"github.com/commute/commute/internal/storage/record"
	"github.com/commute/commute/internal/testing/racy"
	"github.com/commute/commute/journal"
)

// stride thins the seeds and sweeps.
var stride = racy.Pick(1, 10)

func TestMain(m *testing.M) {
	if dir := os.Getenv(victimVariable); dir != "" {
		fmt.Fprintln(os.Stderr, victim(dir))
		os.Exit(1)
	}
	if dir := os.Getenv(consumerVariable); dir != "" {
		fmt.Fprintln(os.Stderr, consumingVictim(dir))
		os.Exit(1)
	}
	goleak.VerifyTestMain(m)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// wrapped is a store whose journal is seen through another.
type wrapped struct {
	journal.Store
	wrap func(journal.Journal) journal.Journal
}

func (w wrapped) Open(ctx context.Context, options journal.Options) (journal.Journal, error) {
	j, err := w.Store.Open(ctx, options)
	if err != nil {
		return nil, err
	}
	return w.wrap(j), nil
}

const (
	undoRecords    = "undo records recovered"
	manyParts      = "checkpoint recovered from parts"
	strayParts     = "parts of an unfinished checkpoint"
	unknownOutcome = "unknown outcome"
	checkedView    = "view checked"
	longView       = "view open across many commits"
	failedOpening  = "fault while reopening"
)

// events counts what the runs met, so that a test can tell it was not idle.
type events struct {
	mu     sync.Mutex
	counts map[string]int
}

func newEvents() *events { return &events{counts: map[string]int{}} }

func (e *events) add(event string, n int) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.counts[event] += n
}

func (e *events) missing(wanted ...string) (missing []string) {
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, event := range wanted {
		if e.counts[event] == 0 {
			missing = append(missing, event)
		}
	}
	return missing
}

// watch counts what each runtime finds of those before it.
func (e *events) watch(store journal.Store) journal.Store {
	return wrapped{store, func(j journal.Journal) journal.Journal { return &watcher{Journal: j, met: e} }}
}

type watcher struct {
	journal.Journal
	met    *events
	loaded sync.Map
}

func (w *watcher) Load(ctx context.Context, object journal.Object) ([]journal.Record, error) {
	records, err := w.Journal.Load(ctx, object)
	if _, again := w.loaded.LoadOrStore(object, true); again {
		return records, err
	}
	live, _ := record.Live(records) // The runtime reports the same error.
	if len(live) < len(records) {
		w.met.add(strayParts, 1)
	}
	for _, r := range live {
		if r.Stamp.Class != journal.Checkpoint {
			continue
		}
		if r.Stamp.Seq > 0 {
			w.met.add(manyParts, 1)
		}
		if len(withoutUndo(r.Data)) < len(r.Data) {
			w.met.add(undoRecords, 1)
		}
	}
	return records, err
}

// withoutUndo returns a checkpoint's data less its undo records.
func withoutUndo(data []byte) (state []byte) {
	for frame, err := range record.Frames(data) {
		if err == nil && len(frame.Op) == 0 {
			state = record.AppendFrame(state, "", frame.Data)
		}
	}
	return state
}
