package cluster_test

import (
	"slices"
	"testing"
	"time"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/internal/testing/pgtest"
)

func TestC4CoordinatorKilledBeforeItsCommit(t *testing.T) {
	killAtCommit(t, pgtest.DropRequest, &failure{Text: "nothing, and its write was dropped"})
}

func TestC4CoordinatorKilledAfterItsCommit(t *testing.T) {
	killAtCommit(t, pgtest.DropReply, nil)
}

func killAtCommit(t *testing.T, fault pgtest.Fault, outcome *failure) {
	t.Parallel()
	f := newFleet(t, pgtest.URL(t))
	proxy := pgtest.NewProxy(t, f.url)
	nodes := f.bank(setup{URL: proxy.URL}, setup{}, setup{})
	victim, others := nodes[0], nodes[1:]
	startAll(others...)

	// The proxy cuts the node off, so it cannot learn the outcome and pass it on.
	const id = wide + "last-words"
	sprung, _ := proxy.Trap(fault, id, true)
	victim.send(request{Op: "transfer", ID: id})
	select {
	case <-sprung:
	case <-time.After(patience):
		t.Fatal("the commit never reached the proxy")
	}
	victim.kill()
	f.outcomes[id] = outcome

	others[0].transfer(wide + "after")
	awaitAll(others...)
	stopUnharmed(others...)
	f.audit()
}

// BenchmarkFailover kills one of three nodes under load, and times a transfer that touches every account.
func BenchmarkFailover(b *testing.B) {
	var total, slowest time.Duration
	for range b.N {
		f := newFleet(b, pgtest.URL(b))
		nodes := f.bank(setup{}, setup{}, setup{})
		victim, others := nodes[0], nodes[1:]
		startAll(others...)
		awaitAll(others...)
		killed := time.Now()
		victim.kill()
		others[0].transfer(wide + "after")
		took := time.Since(killed)
		total, slowest = total+took, max(slowest, took)
		stopUnharmed(others...)
		for _, p := range others {
			p.kill()
		}
	}
	b.ReportMetric(float64(total)/float64(b.N), "ns/op")
	b.ReportMetric(slowest.Seconds(), "s/slowest")
}

func TestC7PostgreSQLCrashesUnderLoad(t *testing.T) {
	t.Parallel()
	server := pgtest.Server(t)
	database, err := server.NewDatabase(t.Context())
	must(t, err)
	f := newFleet(t, database)
	nodes := f.bank(setup{}, setup{}, setup{})
	startAll(nodes...)

	must(t, server.Stop())
	leasesOver := time.After(5 * time.Second)
	for _, p := range nodes {
		p.send(request{Op: "transfer", ID: wide + p.name})
	}
	for _, p := range nodes {
		wantWords(t, p.succeeded("transfer").Outcomes[wide+p.name], "PostgreSQL")
	}

	<-leasesOver // so the first node back fences the others
	must(t, server.Resume(t.Context()))
	back := time.Now()
	awaitAll(nodes...)
	t.Logf("every node served %v after the database was back", time.Since(back).Round(time.Millisecond))
	for _, p := range nodes {
		p.do(request{Op: "stop"})
	}
	f.audit()
}

func TestC8RollingRestartThatAddsAKind(t *testing.T) {
	t.Parallel()
	f := newFleet(t, pgtest.URL(t))
	nodes := f.bank(setup{}, setup{}, setup{})
	startAll(nodes...)

	for i, old := range nodes {
		old.send(request{Op: "visit"})
		wantWords(t, old.receive().Err, "visits")

		old.leave()
		for id, err := range old.do(request{Op: "stop"}).Outcomes {
			if err != nil && !err.is(actors.ErrClosed) {
				t.Errorf("transfer %s: %v", id, err)
			}
		}
		awaitAll(slices.Concat(nodes[:i], nodes[i+1:])...)

		nodes[i] = f.join(setup{Upgraded: true})
		startAll(nodes[i])
		got := nodes[i].do(request{Op: "visit"}).Values
		if !slices.Equal(got, slices.Repeat([]int64{int64(i + 1)}, spread)) {
			t.Fatalf("after %d visits, the new kind has %v", i+1, got)
		}
	}
	awaitAll(nodes...)
	stopUnharmed(nodes...)
	f.audit()
}
