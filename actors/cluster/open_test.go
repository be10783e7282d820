package cluster_test

import (
	"errors"
	"fmt"
	"net"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/actors/cluster"
	"github.com/commute/commute/internal/testing/pgtest"
	"github.com/commute/commute/journal"
)

func TestJoinRefusesBadOptions(t *testing.T) {
	join := cluster.Join(cluster.Config{Listen: "127.0.0.1:0"})
	for words, options := range map[string][]actors.Option{
		"a store that its nodes can share": {join},
		"given twice":                      {join, join},
		"lease is 1ms":                     {cluster.Join(cluster.Config{Lease: time.Millisecond})},
		"lease is -1s":                     {cluster.Join(cluster.Config{Lease: -time.Second})},
	} {
		_, err := actors.Open(t.Context(), journal.Memory(), options...)
		wantWords(t, failureOf(err), words)
	}
}

func TestAFailedOpenNamesItsCauseAndDisturbsNobody(t *testing.T) {
	t.Parallel()
	f := newFleet(t, pgtest.URL(t))
	member := f.bank(setup{})[0]
	startAll(member)

	busy, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer func() { must(t, busy.Close()) }()
	f.launch(setup{Listen: busy.Addr().String()}).refused("cannot listen on "+busy.Addr().String(), "bind")
	// The port is busy, so a node that tried to listen first would say that instead.
	everywhere := fmt.Sprint("0.0.0.0:", busy.Addr().(*net.TCPAddr).Port)
	f.launch(setup{Listen: everywhere}).refused(everywhere, "without TLS", "AllowPlaintext")

	proxy := pgtest.NewProxy(t, f.url)
	proxy.Cut()
	u, err := url.Parse(proxy.URL)
	must(t, err)
	f.launch(setup{URL: proxy.URL}).refused("PostgreSQL", u.Host, "failed to connect")
	f.launch(setup{URL: strings.Replace(f.url, f.password, f.password+"x", 1)}).refused("password authentication failed")

	if err := f.launch(setup{Mistyped: true}).refused(`"account"`, `"bool"`); !err.is(journal.ErrIncompatible) {
		t.Errorf("got %v, want ErrIncompatible", err)
	}

	_, err = f.openAlone(t.Context())
	if wantWords(t, failureOf(err), "cluster"); !errors.Is(err, journal.ErrInUse) {
		t.Errorf("got %v, want ErrInUse", err)
	}

	awaitAll(member)
	stopUnharmed(member)
	f.audit()
}

func TestANodeCannotJoinBesideALoneRuntime(t *testing.T) {
	t.Parallel()
	f := newFleet(t, pgtest.URL(t))
	rt, err := f.openAlone(t.Context())
	must(t, err)
	defer func() { must(t, rt.Close()) }()
	if err := f.launch(setup{}).refused("a runtime outside the cluster"); !err.is(journal.ErrInUse) {
		t.Errorf("got %v, want ErrInUse", err)
	}
	must(t, rt.Run(t.Context(), fund))
	must(t, rt.Close())

	f.join(setup{}).transfer(wide + "inherited")
	f.audit()
}

// The example has no Output comment because it needs a database, so this runs it.
func TestExample(t *testing.T) {
	t.Parallel()
	database := pgtest.URL(t)
	for _, want := range []string{"alice has 100\n", "alice has 200\n"} {
		cmd := command(t, "example")
		cmd.Env = append(cmd.Env, "DATABASE_URL="+database)
		if got, err := cmd.CombinedOutput(); err != nil || string(got) != want {
			t.Fatalf("got %q and %v, want %q", got, err, want)
		}
	}
}
