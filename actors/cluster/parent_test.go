package cluster_test

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/url"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal/postgres"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// fleet is one test's nodes, and what their callers have been told.
type fleet struct {
	t             testing.TB
	url, password string
	processes     []*process
	outcomes      map[string]*failure
}

func newFleet(t testing.TB, database string) *fleet {
	u, err := url.Parse(database)
	must(t, err)
	password, _ := u.User.Password()
	return &fleet{t: t, url: database, password: password, outcomes: map[string]*failure{}}
}

// bank opens a node for each setup, all at once, and funds the accounts.
func (f *fleet) bank(setups ...setup) (nodes []*process) {
	f.t.Helper()
	for _, s := range setups {
		nodes = append(nodes, f.launch(s))
	}
	for _, p := range nodes {
		p.opened()
	}
	nodes[0].do(request{Op: "fund"})
	return nodes
}

func (f *fleet) join(s setup) *process {
	f.t.Helper()
	p := f.launch(s)
	p.opened()
	return p
}

// process is a node, as the test sees it.
type process struct {
	*fleet
	name    string
	cmd     *exec.Cmd
	input   io.WriteCloser
	output  *json.Decoder
	log     bytes.Buffer
	serving bool
	killed  bool
}

// command runs this test binary in another role.
func command(t testing.TB, role string) *exec.Cmd {
	binary, err := os.Executable()
	must(t, err)
	cmd := exec.Command(binary)
	cmd.Env = append(os.Environ(), roleVariable+"="+role, "GORACE=halt_on_error=1 atexit_sleep_ms=0")
	return cmd
}

// launch starts a process and asks it to open. The answer is left to be received.
func (f *fleet) launch(s setup) *process {
	f.t.Helper()
	p := &process{fleet: f, name: fmt.Sprint("node", len(f.processes)), cmd: command(f.t, "node")}
	output, err := p.cmd.StdoutPipe()
	must(f.t, err)
	p.input, err = p.cmd.StdinPipe()
	must(f.t, err)
	p.output, p.cmd.Stderr = json.NewDecoder(output), &p.log
	must(f.t, p.cmd.Start())
	f.t.Cleanup(p.reap)
	f.processes = append(f.processes, p)

	s.URL, s.Listen = cmp.Or(s.URL, f.url), cmp.Or(s.Listen, "127.0.0.1:0")
	p.send(request{Op: "open", Setup: s})
	return p
}

// end closes the input, which ends the process, and returns its log.
func (p *process) end() string {
	if p.cmd.ProcessState == nil {
		_ = p.input.Close()
		if err := p.cmd.Wait(); err != nil && !p.killed {
			p.t.Errorf("%s: %v", p.name, err)
		}
	}
	return p.log.String()
}

func (p *process) reap() {
	if p.t.Failed() {
		p.kill() // it may be paused, or stuck
	}
	log := p.end()
	for _, bad := range []string{"DATA RACE", "panic", p.password} {
		if strings.Contains(log, bad) {
			p.t.Errorf("the log of %s has %q", p.name, bad)
		}
	}
	if p.t.Failed() {
		p.t.Logf("the log of %s:\n%s", p.name, log)
	}
}

func (p *process) kill() {
	p.killed, p.serving = true, false
	_ = p.cmd.Process.Kill() // it may have ended
}

func (p *process) send(r request) {
	p.t.Helper()
	must(p.t, json.NewEncoder(p.input).Encode(r))
}

func (p *process) receive() (r response) {
	p.t.Helper()
	watchdog := time.AfterFunc(patience+10*time.Second, func() { _ = p.cmd.Process.Kill() })
	defer watchdog.Stop()
	if err := p.output.Decode(&r); err != nil {
		p.t.Fatalf("%s gave no answer: %v", p.name, err)
	}
	maps.Copy(p.outcomes, r.Outcomes)
	for _, err := range append(slices.Collect(maps.Values(r.Outcomes)), r.Err) {
		if err != nil && strings.Contains(err.Text, p.password) {
			p.t.Errorf("%s shows the password: %v", p.name, err)
		}
	}
	return r
}

func (p *process) succeeded(op string) response {
	p.t.Helper()
	r := p.receive()
	if r.Err != nil {
		p.t.Fatalf("%s: %s: %v", p.name, op, r.Err)
	}
	return r
}

func (p *process) do(r request) response {
	p.t.Helper()
	p.send(r)
	return p.succeeded(r.Op)
}

func (p *process) opened() {
	p.t.Helper()
	p.succeeded("open")
	p.serving = true
}

// refused checks that Open failed with these words, and left no goroutine.
func (p *process) refused(words ...string) *failure {
	p.t.Helper()
	err := p.receive().Err
	wantWords(p.t, err, words...)
	p.do(request{Op: "leaks"})
	return err
}

func wantWords(t testing.TB, err *failure, words ...string) {
	t.Helper()
	for _, word := range words {
		if err == nil || !strings.Contains(err.Text, word) {
			t.Fatalf("got %v, want an error with %q", err, word)
		}
	}
}

// leave closes the node, and checks that it leaves no goroutine.
func (p *process) leave() {
	p.t.Helper()
	p.serving = false
	p.do(request{Op: "close"})
	p.do(request{Op: "leaks"})
}

func (p *process) transfer(id string) {
	p.t.Helper()
	if err := p.do(request{Op: "transfer", ID: id}).Outcomes[id]; err != nil {
		p.t.Fatalf("%s: transfer %s: %v", p.name, id, err)
	}
}

func startAll(nodes ...*process) {
	for _, p := range nodes {
		p.do(request{Op: "start", ID: p.name})
	}
	awaitAll(nodes...)
}

// awaitAll returns once more of each node's traffic has got through.
func awaitAll(nodes ...*process) {
	for _, p := range nodes {
		p.send(request{Op: "await", Count: 6})
	}
	for _, p := range nodes {
		p.succeeded("await")
	}
}

// stopUnharmed stops the nodes' traffic, none of which may have met an error.
func stopUnharmed(nodes ...*process) {
	for _, p := range nodes {
		for id, err := range p.do(request{Op: "stop"}).Outcomes {
			if err != nil {
				p.t.Errorf("transfer %s: %v", id, err)
			}
		}
	}
}

// audit checks the books as each node sees them. It then closes the nodes, and
// checks what the database alone has.
func (f *fleet) audit() {
	f.t.Helper()
	nodes := slices.DeleteFunc(slices.Clone(f.processes), func(p *process) bool { return !p.serving })
	var seen []books
	for _, p := range nodes {
		seen = append(seen, p.do(request{Op: "books"}).Books)
	}
	for _, p := range nodes {
		p.leave()
	}
	stored := f.stored()
	for i, b := range seen {
		if b.Balances != stored.Balances || !maps.Equal(b.Ledger, stored.Ledger) {
			f.t.Errorf("%s saw %d transfers and %v,\nbut the database has %d and %v",
				nodes[i].name, len(b.Ledger), b.Balances, len(stored.Ledger), stored.Balances)
		}
	}

	var want [spread]int64
	for i := range want {
		want[i] = opening
	}
	for id := range stored.Ledger {
		if _, known := f.outcomes[id]; !known {
			f.t.Errorf("nobody made transfer %s", id)
		}
		for _, m := range movesOf(id) {
			want[m.from] -= m.amount
			want[m.to] += m.amount
		}
	}
	if stored.Balances != want {
		f.t.Errorf("the balances are %v,\nbut the ledger gives %v", stored.Balances, want)
	}
	for id, err := range f.outcomes {
		if !err.is(actors.ErrOutcomeUnknown) && stored.Ledger[id] != (err == nil) {
			f.t.Errorf("transfer %s returned %v, and whether it is in the ledger is %v", id, err, stored.Ledger[id])
		}
	}
}

func (f *fleet) stored() (b books) {
	f.t.Helper()
	ctx, cancel := context.WithTimeout(f.t.Context(), patience)
	defer cancel()
	rt, err := f.openAlone(ctx)
	must(f.t, err)
	defer func() { must(f.t, rt.Close()) }()
	must(f.t, rt.Run(ctx, b.read))
	return b
}

func (f *fleet) openAlone(ctx context.Context) (*actors.Runtime, error) {
	return actors.Open(ctx, postgres.URL(f.url), actors.WithKinds(accounts, tables))
}
