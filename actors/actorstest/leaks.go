package actorstest

import (
	"context"
	"fmt"
	"runtime/pprof"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

const (
	label = "actorstest"
	// grace is how long a goroutine may take to end, once the runtime is closed.
	grace = 5 * time.Second
)

var (
	watched sync.Map // the tests that have a check to come
	tests   atomic.Uint64
)

// watchGoroutines gives the test's goroutine a profiler label, which all that it
// starts inherit. Unlike a list of the process's goroutines, that tells a test's
// own from those of tests that run beside it. A test has one check, which follows
// the close of all its runtimes.
func watchGoroutines(t testing.TB) {
	t.Helper()
	if _, already := watched.LoadOrStore(t, true); already {
		return
	}
	id := strconv.FormatUint(tests.Add(1), 10)
	pprof.SetGoroutineLabels(pprof.WithLabels(context.Background(), pprof.Labels(label, id)))
	t.Cleanup(func() {
		t.Helper()
		watched.Delete(t)
		pprof.SetGoroutineLabels(context.Background())
		// Nothing signals a goroutine's exit, so this has to poll.
		leaked := labelled(id)
		for pause := 100 * time.Microsecond; len(leaked) > 0 && pause < grace; pause *= 2 {
			time.Sleep(pause)
			leaked = labelled(id)
		}
		if len(leaked) > 0 {
			t.Errorf("actorstest: the test leaked goroutines:\n%s", strings.Join(leaked, "\n\n"))
		}
	})
}

// labelled returns the stacks of the goroutines that have that id.
func labelled(id string) (stacks []string) {
	var profile strings.Builder
	_ = pprof.Lookup("goroutine").WriteTo(&profile, 1) // a Builder never fails
	_, all, _ := strings.Cut(profile.String(), "\n")
	for stack := range strings.SplitSeq(all, "\n\n") {
		// The first signal.Notify starts a goroutine that nothing can stop.
		if strings.Contains(stack, fmt.Sprintf("%q:%q", label, id)) && !strings.Contains(stack, "os/signal.loop") {
			stacks = append(stacks, stack)
		}
	}
	return stacks
}
