package dashboard

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/google/uuid"
	"go.uber.org/goleak"

	"github.com/commute/commute/internal/observe"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func idle() observe.Snapshot { return observe.NewSnapshot(false) }

func ExampleHandler() {
	response := httptest.NewRecorder()
	Handler(idle).ServeHTTP(response, httptest.NewRequest(http.MethodGet, "/", nil))
	fmt.Println(strings.Contains(response.Body.String(), "Nothing is waiting."))
	// Output: true
}

func TestRequests(t *testing.T) {
	for _, c := range []struct {
		method, target string
		status         int
		says           string
	}{
		{"GET", "/a/b", 200, "<!doctype html>"},
		{"GET", "/?format=json", 200, `"waits": []`},
		{"HEAD", "/", 200, ""},
		{"GET", "/?format=xml", 400, "format=json"},
		{"POST", "/", 405, "read-only"},
		{"DELETE", "/?format=json", 405, "read-only"},
	} {
		w := httptest.NewRecorder()
		Handler(idle).ServeHTTP(w, httptest.NewRequest(c.method, c.target, nil))
		if body := w.Body.String(); w.Code != c.status || !strings.Contains(body, c.says) || (body == "") != (c.says == "") {
			t.Errorf("%s %s: %d %s", c.method, c.target, w.Code, body)
		}
		if policy := w.Header().Get("Content-Security-Policy"); !strings.HasPrefix(policy, "default-src 'none';") || strings.Contains(policy, "unsafe") {
			t.Errorf("%s %s: the policy is %q", c.method, c.target, policy)
		}
	}
}

func tx(n int) uuid.UUID { return uuid.NewSHA1(uuid.Nil, fmt.Append(nil, n)) }

func waitOf(n int, id string, blockers ...int) observe.Waiting {
	w := observe.Waiting{Transaction: tx(n), Object: observe.Object{Kind: "account", ID: id}, Operation: "read", Age: 4 / observe.Seconds(n+1), BlockerCount: len(blockers)}
	for _, b := range blockers {
		w.Blockers = append(w.Blockers, observe.Blocker{Transaction: tx(b), Operation: "add"})
	}
	return w
}

func TestAHundredWaitersInOneQueueTakeThreeRows(t *testing.T) {
	var waits []observe.Waiting
	for n := 1; n <= 100; n++ {
		waits = append(waits, waitOf(n, "hot", []int{0, 1, 2, 3, 4, 5, 6, 7}[:min(n, 8)]...))
	}
	if l := layOut(waits); l.rows != 3 || l.columns != 2 || l.boxes[3].folded != 97 {
		t.Errorf("%d rows and %d columns, and the last box stands for %d more", l.rows, l.columns, l.boxes[3].folded)
	}
}

func TestAnyGraphIsLaidOutWhole(t *testing.T) {
	for seed := range uint64(300) {
		random := rand.New(rand.NewPCG(seed, 0))
		n := 2 + random.IntN(40)
		var waits []observe.Waiting
		everyone := map[uuid.UUID]bool{}
		for i := range n {
			blockers := slices.DeleteFunc(random.Perm(4 + random.IntN(n))[:random.IntN(4)], func(b int) bool { return b == i })
			waits = append(waits, waitOf(i, fmt.Sprint(random.IntN(3)), blockers...))
			for _, m := range append(blockers, i) {
				everyone[tx(m)] = true
			}
		}
		l, shown, taken := layOut(waits), 0, map[[2]int]bool{}
		for _, b := range l.boxes {
			cell := [2]int{b.column, b.row}
			if taken[cell] || b.column >= l.columns || b.row >= l.rows {
				t.Fatalf("seed %d: a box at %v overlaps another, or is out of the picture", seed, cell)
			}
			taken[cell], shown = true, shown+1+b.folded
			for _, to := range append(slices.Clone(b.others), b.parent) {
				if to != nil && !slices.Contains(l.boxes, to) {
					t.Fatalf("seed %d: an edge leads to a box that is not drawn", seed)
				}
			}
		}
		if shown != len(everyone) {
			t.Fatalf("seed %d: shows %d of %d transactions", seed, shown, len(everyone))
		}
	}
}
