package main

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type visitor struct {
	*testing.T
	url string
}

func visit(t *testing.T, test func(visitor)) {
	err := run(t.Context(), 0, func(url string) error {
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
	visit(t, func(v visitor) {
		var out strings.Builder
		err := demonstrate(t.Context(), v.url, &out)
		if err != nil || !strings.Contains(out.String(), `{"quantity":2}`) || !strings.Contains(out.String(), `{"balance":92}`) {
			t.Errorf("error %v, and output:\n%s", err, &out)
		}
		v.expect("/debug/commute", "", "", 200, "Who waits for whom")
	})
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
		v.expect("/accounts/alice", "", "", http.StatusOK, `:20}`)
	})
}

func TestARefusalIsAnAnswerToo(t *testing.T) {
	visit(t, func(v visitor) {
		v.expect("/orders", "a", orderOf("bob", "kettle", 1), http.StatusPaymentRequired, "insufficient funds")
		v.expect("/orders", "b", orderOf("alice", "kettle", 2), http.StatusCreated, `"total":60`)
		v.expect("/orders", "a", orderOf("bob", "kettle", 1), http.StatusPaymentRequired, "insufficient funds")
		v.expect("/orders", "c", orderOf("bob", "kettle", 1), http.StatusConflict, "out of stock")
		v.expect("/orders", "a", orderOf("bob", "tea", 1), http.StatusUnprocessableEntity, "another order")
		v.expect("/orders", "d", orderOf("bob", "coffee", 1), http.StatusNotFound, "no such item")
	})
}

func TestBadRequestsChangeNothing(t *testing.T) {
	visit(t, func(v visitor) {
		good := orderOf("alice", "tea", 1)
		for body, words := range map[string]string{
			"{":                           "not an order",
			good + good:                   "not an order",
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
		v.expect("/stock/%ff", "", "", http.StatusBadRequest, "the name")
		response, err := client.Post(v.url+"/orders", "text/plain", strings.NewReader(good))
		if err != nil || response.Body.Close() != nil || response.StatusCode != http.StatusUnsupportedMediaType {
			t.Errorf("plain text got %v, error %v", response, err)
		}
		v.expect("/orders", "a", good, http.StatusCreated, "")
		v.expect("/accounts/alice", "", "", http.StatusOK, `:96}`)
	})
}
