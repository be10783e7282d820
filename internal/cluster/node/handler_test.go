package node_test

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/internal/observe"
)

func TestADeadlockAcrossNodesShowsWhereItsVictimWaited(t *testing.T) {
	r := newRig(t)
	a, b := r.join(), r.join()
	atA, atB, elder, victim := r.accountAt(a), r.accountAt(b), r.begin(a), r.begin(b)
	r.ok(atA.Deposit(elder, 1))
	r.ok(atB.Deposit(victim, 1))
	read := start(func() error { return errOf(atB.Balance(elder)) })
	r.is(errOf(atA.Balance(victim)), actors.ErrDeadlock)
	r.ok(<-read)

	for m, want := range map[*member]int{a: 1, b: 0} {
		response := httptest.NewRecorder()
		m.rt.Handler().ServeHTTP(response, httptest.NewRequest(http.MethodGet, "/?format=json", nil))
		var s observe.Snapshot
		r.ok(json.Unmarshal(response.Body.Bytes(), &s))
		if s.Node != m.address.Load() || s.DeadlockCount != want ||
			want > 0 && (!s.Deadlocks[0].AcrossNodes || s.Deadlocks[0].Steps[0].Transaction != victim.ID()) {
			t.Errorf("node %v should show %d deadlocks of %v, and shows %s", m.address.Load(), want, victim.ID(), response.Body)
		}
	}
}
