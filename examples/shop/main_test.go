package main

import (
	"context"
	"fmt"
	"io"
	"log"
	"net/http"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"
)

// asShop makes the test binary run as the shop itself.
const asShop = "SHOP_TEST_CHILD"

func TestMain(m *testing.M) {
	if os.Getenv(asShop) != "" {
		main()
		return
	}
	goleak.VerifyTestMain(m)
}

type visitor struct {
	*testing.T
	url string
}

func visit(t *testing.T, test func(visitor)) {
	err := run(t.Context(), config{hold: time.Hour}, log.New(io.Discard, "", 0), func(_ context.Context, url string) error {
		test(visitor{t, url})
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
}

func (v visitor) expect(path, key, body string, want int, words string) string {
	v.Helper()
	status, answer, err := call(v.Context(), v.url+path, key, body)
	if err != nil || status != want || !strings.Contains(answer, words) {
		v.Errorf("%s %.60s: got %d %s, error %v, want %d with %q", path, body, status, answer, err, want, words)
	}
	return answer
}

func TestDemonstration(t *testing.T) {
	tmp := t.TempDir()
	t.Setenv("TMPDIR", tmp)
	for _, dir := range []string{"", tmp, tmp} { // the last is all repeats
		var text strings.Builder
		out := log.New(&text, "", 0)
		err := run(t.Context(), config{dir: dir, hold: demoHold}, out, func(ctx context.Context, url string) error { return demonstrate(ctx, url, out) })
		if want := `"stock":{"kettle":{"shelf":2},"tea":{"paid":2,"shelf":18}},"takings":8,`; err != nil || !strings.Contains(text.String(), want) {
			t.Errorf("error %v, and output:\n%s", err, &text)
		}
		if left, err := os.ReadDir(tmp); dir == "" && (err != nil || len(left) > 0) {
			t.Errorf("left behind: %v, %v", left, err)
		}
	}
}

func TestACrowdOfRepeatsBuysOnceForEachKey(t *testing.T) {
	visit(t, func(v visitor) {
		const keys, repeats = 30, 4
		var answers [keys][repeats]string
		var clients sync.WaitGroup
		for i := range keys * repeats {
			clients.Go(func() {
				status, answer, err := call(t.Context(), v.url+"/orders", fmt.Sprint(i/repeats), orderOf("alice", "tea", 1))
				answers[i/repeats][i%repeats] = fmt.Sprint(status, " ", answer, err)
			})
		}
		clients.Wait()
		statuses := map[string]int{}
		for _, a := range answers {
			if statuses[a[0][:3]]++; a != [repeats]string{a[0], a[0], a[0], a[0]} {
				t.Errorf("one key got different answers: %q", a)
			}
		}
		if statuses["201"] != 20 || statuses["409"] != 10 {
			t.Errorf("30 orders for 20 teas got %v", statuses)
		}
		v.expect("/stock/tea", "", "", http.StatusOK, `:0}`)
		v.expect("/report", "", "", http.StatusOK, `"tea":{"held":20,"shelf":0}`)
	})
}

func TestARefusalIsAnAnswerToo(t *testing.T) {
	visit(t, func(v visitor) {
		bobs := paymentOf(orderIn(v.expect("/orders", "a", orderOf("bob", "kettle", 1), http.StatusCreated, `"total":30`)).ID)
		v.expect("/payments", "b", bobs, http.StatusPaymentRequired, "insufficient funds")
		v.expect("/payments", "c", bobs, http.StatusPaymentRequired, "insufficient funds") // so it is still held
		v.expect("/orders", "b", orderOf("bob", "tea", 1), http.StatusUnprocessableEntity, "another request")
		v.expect("/orders", "d", orderOf("alice", "kettle", 2), http.StatusConflict, "out of stock")
		v.expect("/orders", "e", orderOf("bob", "coffee", 1), http.StatusNotFound, "no such item")
		v.expect("/payments", "f", paymentOf("none"), http.StatusNotFound, "no such order")

		alices := paymentOf(orderIn(v.expect("/orders", "g", orderOf("alice", "kettle", 1), http.StatusCreated, held)).ID)
		first := v.expect("/payments", "h", alices, http.StatusCreated, paid)
		v.expect("/payments", "h", alices, http.StatusCreated, first)
		v.expect("/payments", "i", alices, http.StatusConflict, "already paid")
		v.expect("/accounts/alice", "", "", http.StatusOK, `:70}`)
	})
}

func TestBadRequestsChangeNothing(t *testing.T) {
	visit(t, func(v visitor) {
		good := orderOf("alice", "tea", 1)
		for body, words := range map[string]string{
			"{":                           "not JSON",
			`{"quantity": "1"}`:           "quantity",
			`{"colour": 1}`:               "unknown field",
			"null":                        "the quantity",
			good + good:                   "not JSON",
			orderOf("", "tea", 1):         "the customer",
			orderOf("alice", "", 1):       "the item",
			orderOf("alice", "tea", -1):   "the quantity",
			orderOf("alice", "tea", 1001): "the quantity",
		} {
			v.expect("/orders", "a", body, http.StatusBadRequest, words)
		}
		for _, key := range []string{"", "\xff", strings.Repeat("k", maxName+1)} {
			v.expect("/orders", key, good, http.StatusBadRequest, "Idempotency-Key")
		}
		v.expect("/orders", "a", good+strings.Repeat(" ", maxBody), http.StatusRequestEntityTooLarge, "4096")
		v.expect("/orders", "a", "", http.StatusMethodNotAllowed, "")
		v.expect("/payments", "a", "{}", http.StatusBadRequest, "the order")
		v.expect("/orders/none", "", "", http.StatusNotFound, "no such order")
		v.expect("/debug/commute", "", "", http.StatusOK, "Who waits for whom")
		v.expect("/stock/%ff", "", "", http.StatusBadRequest, "the name")
		response, err := client.Post(v.url+"/orders", "text/plain", strings.NewReader(good))
		if err != nil || response.Body.Close() != nil || response.StatusCode != http.StatusUnsupportedMediaType {
			t.Errorf("plain text got %v, error %v", response, err)
		}
		v.expect("/orders", "a", good, http.StatusCreated, "")
		v.expect("/report", "", "", http.StatusOK, `"tea":{"held":1,"shelf":19}`)
	})
}
