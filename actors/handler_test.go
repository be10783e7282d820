package actors_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/internal/observe"
	"github.com/commute/commute/journal"
)

func (r *rig) fetch(query string) *httptest.ResponseRecorder {
	w := httptest.NewRecorder()
	r.rt.Handler().ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/any/prefix/"+query, nil))
	return w
}

func (r *rig) fetchSnapshot() (s observe.Snapshot) {
	r.Helper()
	r.ok(json.Unmarshal(r.fetch("?format=json").Body.Bytes(), &s))
	return s
}

func TestTheHandlersJSONKeepsItsShape(t *testing.T) {
	bothWays(t, func(r *rig) {
		odd := accountKind.Ref("\xff")
		holder, victim, waiter := r.begin(), r.begin(), r.begin()
		r.ok(alice.Deposit(holder, 1))
		r.ok(odd.Deposit(victim, 1))
		read := r.waits(func() error { return errOf(odd.Balance(holder)) })
		time.Sleep(time.Second)
		r.is(errOf(alice.Balance(victim)), actors.ErrDeadlock)
		r.ok(read.result())
		read = r.waits(func() error { return errOf(alice.Balance(waiter)) })
		time.Sleep(2 * time.Second)

		text := strings.NewReplacer("HOLDER", holder.ID().String(), "VICTIM", victim.ID().String(), "WAITER", waiter.ID().String(),
			"ALICE", `{"kind": "account", "id": "alice"}`, "ODD", `{"kind": "account", "id": "\ufffd", "id_base64": "/w=="}`).Replace(`{
			"time": "2000-01-01T00:00:03Z", "closed": false, "node": "",
			"transaction_count": 2, "transactions": [
				{"id": "HOLDER", "state": "open", "try": 1, "age_seconds": 3},
				{"id": "WAITER", "state": "waiting", "try": 1, "age_seconds": 3}],
			"wait_count": 1, "waits": [{"transaction": "WAITER", "object": ALICE, "operation": "read", "age_seconds": 2,
				"blocker_count": 1, "blockers": [{"transaction": "HOLDER", "operation": "add"}]}],
			"contended_objects": [{"object": ALICE, "waits": 2, "wait_seconds": 2}, {"object": ODD, "waits": 1, "wait_seconds": 1}],
			"contended_pairs": [{"kind": "account", "operation": "read", "blocking_operation": "add", "waits": 3, "wait_seconds": 3}],
			"deadlock_count": 1, "deadlocks": [{"time": "2000-01-01T00:00:01Z", "across_nodes": false, "step_count": 2, "steps": [
				{"transaction": "VICTIM", "object": ALICE, "operation": "read", "blocker": {"transaction": "HOLDER", "operation": "add"}},
				{"transaction": "HOLDER", "object": ODD, "operation": "read", "blocker": {"transaction": "VICTIM", "operation": "add"}}]}]}`)
		var got, want any
		r.ok(json.Unmarshal([]byte(text), &want))
		r.ok(json.Unmarshal(r.fetch("?format=json").Body.Bytes(), &got))
		same(r, "difference", cmp.Diff(want, got), "")

		r.ok(holder.Commit())
		r.ok(read.result())
		after := r.fetchSnapshot()
		same(r, "waits", after.WaitCount, 0)
		same(r, "a wait that has ended", after.Objects[0].Contention, observe.Contention{Waits: 2, Time: 2})
	})
}

func TestTheHandlersOutputIsBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{T: t}
		r.open(journal.Memory())
		const open, holders, waiters = 10_000, 20, 300
		txs := make([]*actors.Tx, open)
		for i := range txs {
			txs[i] = r.begin()
		}
		for _, tx := range txs[:holders] {
			r.ok(alice.Deposit(tx, 1))
		}
		for _, tx := range txs[holders:][:waiters] {
			r.start(func() error { return errOf(alice.Balance(tx)) })
		}
		synctest.Wait()
		s := r.fetchSnapshot()
		same(r, "transactions", fmt.Sprint(len(s.Transactions), s.TransactionCount), "100 10000")
		same(r, "the oldest", s.Transactions[0].ID, txs[0].ID())
		same(r, "waits", fmt.Sprint(len(s.Waits), s.WaitCount), "200 300")
		same(r, "blockers", fmt.Sprint(len(s.Waits[0].Blockers), s.Waits[0].BlockerCount), "8 20")
		same(r, "the oldest blocker", s.Waits[0].Blockers[0].Transaction, txs[0].ID())
		if page := r.fetch("").Body.String(); len(page) > 256<<10 || !strings.Contains(page, "the 100 oldest of 10000") {
			t.Errorf("the page has %d bytes, or does not say what it left out", len(page))
		}
	})
}

func TestTheHandlerOutlivesItsRuntime(t *testing.T) {
	bothWays(t, func(r *rig) {
		r.ok(alice.Deposit(r.begin(), 1))
		r.concurrently(4, func(i int) error {
			if i == 0 {
				return r.rt.Close()
			}
			for r.fetch("").Code == http.StatusOK {
			}
			return nil
		})
		page := r.fetch("")
		same(r, "status", page.Code, http.StatusServiceUnavailable)
		same(r, "the page says so", strings.Contains(page.Body.String(), "The runtime is closed."), true)
		same(r, "the JSON says so", r.fetchSnapshot().Closed, true)
	})
}
