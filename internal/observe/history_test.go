package observe

import (
	"fmt"
	"testing"
	"time"

	"github.com/commute/commute/internal/engine/message"
	"github.com/commute/commute/journal"
)

func (h *History) wait(id string, length time.Duration) {
	w := message.Wait{
		Object: journal.Object{Kind: "account", ID: id}, Op: "balance",
		First: []message.Blocker{{Op: "deposit"}, {Op: "deposit"}},
	}
	h.Waited(&w, time.Time{}.Add(length))
}

func ExampleHistory() {
	var h History
	h.wait("alice", time.Second)
	h.wait("bob", 2*time.Second)
	s := NewSnapshot(false)
	h.Describe(&s, nil)
	fmt.Println(s.Objects[0].Object.ID, s.Pairs)
	// Output: bob [{{account balance deposit} {2 3}}]
}

// The hot object comes when the ranking is full of heavier ones.
func TestAHotObjectIsFoundAmongMany(t *testing.T) {
	var h History
	for i := range 20_000 {
		if h.wait(fmt.Sprint(i), time.Second); i > 5000 && i%10 == 0 {
			h.wait("hot", time.Second/2)
		}
	}
	s := NewSnapshot(false)
	h.Describe(&s, nil)
	if top := s.Objects[0]; top.Object.ID != "hot" || top.Waits != 1499 || len(s.Objects) != maxContended {
		t.Errorf("got %+v, the first of %d", top, len(s.Objects))
	}
	if len(h.objects.entries) != tracked || len(h.objects.positions) != tracked {
		t.Errorf("kept %d entries in %d places", len(h.objects.entries), len(h.objects.positions))
	}
}

func TestOnlyTheLastDeadlocksAreKept(t *testing.T) {
	var h History
	for n := 2; n <= 50; n++ {
		h.Deadlock(&message.Cycle{Steps: make([]message.Step, n)})
	}
	s := NewSnapshot(false)
	h.Describe(&s, nil)
	if got := fmt.Sprint(s.DeadlockCount, len(s.Deadlocks), s.Deadlocks[0].Length, len(s.Deadlocks[0].Steps), s.Deadlocks[9].Length); got != "49 10 50 20 41" {
		t.Error(got)
	}
}
