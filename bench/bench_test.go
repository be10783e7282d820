package main

import (
	"context"
	"encoding/xml"
	"errors"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/commute/commute/internal/testing/pgserver"
)

const testPeople = 8

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t *testing.T, w workload, s system, url string) *subject {
	t.Helper()
	sub, err := openSubject(w, s, testPeople, t.TempDir(), url)
	must(t, err)
	t.Cleanup(func() { must(t, sub.close()) })
	must(t, sub.prepare(cell{}, 1))
	return sub
}

// replay runs a fixed stream from one client.
func replay(t *testing.T, s *subject) (rows []row, refusals int) {
	t.Helper()
	next := s.workload.requests(testPeople, rand.New(rand.NewPCG(1, 2)))
	for i := range 300 {
		r := next()
		r.hold = i%10 == 0
		if r.action == reserve && i%4 == 0 {
			r.looks = [4]int{49, 49, 49, 49} // a small flight
		}
		net, err := s.do(context.Background(), &r)
		if errors.Is(err, errRefused) {
			refusals++
			continue
		}
		must(t, err)
		s.net += net
	}
	rows, err := s.snapshot()
	must(t, err)
	must(t, s.workload.check(s.start, rows, s.net))
	return rows, refusals
}

func TestEverySystemHasTheSameRules(t *testing.T) {
	server, err := pgserver.Start(t.Context())
	if !errors.Is(err, pgserver.ErrNotInstalled) {
		must(t, err)
		t.Cleanup(func() { must(t, server.Close()) })
	}
	for _, name := range []string{"checkout", "smallbank-zipf", "vacation"} {
		w, _ := workloadNamed(name)
		reference, _ := systemNamed("memdb")
		want, wantRefusals := replay(t, open(t, w, reference, ""))
		if w.family != shop && wantRefusals == 0 {
			t.Errorf("%s: nothing was refused", name)
		}
		for _, s := range systems {
			if s.class == bound || !s.runs(w) {
				continue
			}
			t.Run(name+"/"+s.name, func(t *testing.T) {
				var url string
				if s.name == "postgres" {
					if server == nil {
						t.Skip(pgserver.ErrNotInstalled)
					}
					url, err = server.NewDatabase(t.Context())
					must(t, err)
				}
				got, refusals := replay(t, open(t, w, s, url))
				same := func(a, b row) bool { return a.n == b.n && a.savings == b.savings && slices.Equal(a.flights, b.flights) }
				if !slices.EqualFunc(got, want, same) || refusals != wantRefusals {
					t.Errorf("the state differs from go-memdb's, or the refusals: %d and %d", refusals, wantRefusals)
				}
			})
		}
	}
}

func TestInvariantsCatchAFault(t *testing.T) {
	for _, c := range []struct {
		workload, fault string
		plant           func([]row)
	}{
		{"checkout", "stock is lost", func(r []row) { r[stockKey].n-- }},
		{"checkout", "the merchant is paid twice", func(r []row) { r[merchantKey].n += price }},
		{"checkout", "a buyer is not charged", func(r []row) { r[firstBuyer].n += price }},
		{"checkout", "a buyer is overdrawn", func(r []row) { r[firstBuyer+1].n += r[firstBuyer].n + 1; r[firstBuyer].n = -1 }},
		{"smallbank", "money appears", func(r []row) { r[0].savings++ }},
		{"vacation", "a booking has no seat", func(r []row) { r[firstRecord].flights = append(r[firstRecord].flights, 7) }},
		{"vacation", "a seat is on the wrong flight", func(r []row) { r[0].n--; r[1].n++ }},
		{"vacation", "a booking was never committed", func(r []row) { r[7].n--; r[firstRecord].flights = append(r[firstRecord].flights, 7) }},
	} {
		w, _ := workloadNamed(c.workload)
		sys, _ := systemNamed("memdb")
		s := open(t, w, sys, "")
		rows, _ := replay(t, s)
		if c.plant(rows); w.check(s.start, rows, s.net) == nil {
			t.Errorf("%s: not caught: %s", c.workload, c.fault)
		}
	}
}

func TestARoundChecksTheInvariant(t *testing.T) {
	sys, _ := systemNamed("memdb")
	s := open(t, workloads[0], sys, "")
	_, err := s.do(context.Background(), &request{action: checkout, a: firstBuyer}) // a sale that nobody counts
	must(t, err)
	_, err = s.play(turn{Cell: cell{Clients: 2}, Length: time.Millisecond})
	if err == nil || !strings.Contains(err.Error(), "invariant") {
		t.Errorf("got %v", err)
	}
}

func TestStatistics(t *testing.T) {
	var waits []time.Duration
	for i := range 200 {
		waits = append(waits, time.Duration(200-i))
	}
	got := summarize([]client{
		{commits: 150, refused: 3, early: 18, lastEarly: time.Second / 5, lastCommit: time.Second, waits: waits[:150]},
		{commits: 48, abandoned: 2, lastCommit: 2 * time.Second, waits: waits[150:], slowest: 300},
	}, time.Second)
	if want := (sample{Rate: 100, P50: 100, P99: 198, Max: 300, Commits: 198, Refused: 3, Abandoned: 2}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
	if odd, even := spreadOf([]float64{9, 1, 4}), spreadOf([]float64{8, 2, 1, 4}); odd != (spread{4, 1, 9}) || even != (spread{3, 1, 8}) {
		t.Errorf("got %v and %v", odd, even)
	}
	for v, want := range map[float64]string{0: "0", 0.01234: "0.0123", 12.36: "12.4", 999.7: "1,000", 1234567: "1,230,000"} {
		if figure(v) != want {
			t.Errorf("%v is shown as %s", v, figure(v))
		}
	}
}

func TestReport(t *testing.T) {
	rs := &results{Machine: "<a & b>"}
	for name, rates := range map[string][]float64{
		"commute": {1000, 3000, 2000}, "by-hand": {100, 100, 200}, "badger": {10, 10, 900}, "limit": {4000, 4000, 4000}, "buntdb": nil,
	} {
		r := &result{cell: cell{"checkout", name, 64, true, 0}}
		for _, rate := range rates {
			r.Samples = append(r.Samples, sample{Rate: rate})
		}
		if rates == nil {
			r.Error = "broken"
		}
		rs.Cells = append(rs.Cells, r)
	}
	var out strings.Builder
	if err := publish(rs, t.TempDir(), &out); err == nil {
		t.Error("a system without a result must fail the run")
	}
	for _, want := range []string{
		"| commute | 2,000 ±50% ", "| BuntDB | no result |",
		"by hand (5 not measured) | 20× | 10× | 10 to 30 | **no** |", "the limit | 0.85× | 0.5× | 0.25 to 0.75 |",
	} {
		if !strings.Contains(out.String(), want) {
			t.Errorf("no %q in\n%s", want, &out)
		}
	}
	must(t, xml.Unmarshal([]byte(chart(rs, workloads[0])), new(struct{})))
}

func TestBadFlags(t *testing.T) {
	for _, args := range []string{"-system oracle", "-clients 0", "-round 0", "-ratios -system memdb -hold yes", "stray"} {
		if _, err := parse(strings.Fields(args), io.Discard); err == nil {
			t.Errorf("%s was accepted", args)
		}
	}
}
