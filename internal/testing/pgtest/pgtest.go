package pgtest

import (
	"context"
	"errors"
	"fmt"
	"os"
	"sync"
	"testing"

	"go.uber.org/goleak"

	"github.com/commute/commute/internal/testing/pgserver"
)

// profile is a way to set up a server, and the one that is shared by all who need no other.
type profile struct {
	settings []string
	once     sync.Once
	shared   *pgserver.Server
	err      error
}

var (
	// Tests end processes and never the machine, so syncs would only slow them.
	forTests      = &profile{settings: []string{"fsync=off"}}
	forBenchmarks = &profile{}
)

func profileOf(t testing.TB) *profile {
	if _, is := t.(*testing.B); is {
		return forBenchmarks
	}
	return forTests
}

// Main runs the tests, stops the shared servers, checks that no goroutine is
// left, and exits. A package that uses [URL] calls it from TestMain.
func Main(m *testing.M) {
	code := m.Run()
	var err error
	for _, p := range []*profile{forTests, forBenchmarks} {
		if p.shared != nil {
			err = errors.Join(err, p.shared.Close())
		}
	}
	if code == 0 {
		err = errors.Join(err, goleak.Find())
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		code = 1
	}
	os.Exit(code)
}

// URL returns a fresh database on a server that this test binary shares.
func URL(t testing.TB) string {
	t.Helper()
	p := profileOf(t)
	p.once.Do(func() { p.shared, p.err = pgserver.Start(context.Background(), p.settings...) })
	check(t, p.err)
	url, err := p.shared.NewDatabase(t.Context())
	check(t, err)
	return url
}

// Server returns a server for this test alone, which closes when the test ends.
func Server(t testing.TB) *pgserver.Server {
	t.Helper()
	return keep(t)(pgserver.Start(t.Context(), profileOf(t).settings...))
}

// Standby returns a streaming standby of a server.
func Standby(t testing.TB, of *pgserver.Server) *pgserver.Server {
	t.Helper()
	return keep(t)(of.Standby(t.Context()))
}

// Copy returns a primary that was started from a backup of a server's files.
func Copy(t testing.TB, of *pgserver.Server) *pgserver.Server {
	t.Helper()
	return keep(t)(of.Copy(t.Context()))
}

// Pooler returns a PgBouncer in front of a server.
func Pooler(t testing.TB, to *pgserver.Server, mode string) *pgserver.Server {
	t.Helper()
	return keep(t)(to.Pooler(t.Context(), mode))
}

func keep(t testing.TB) func(*pgserver.Server, error) *pgserver.Server {
	return func(server *pgserver.Server, err error) *pgserver.Server {
		t.Helper()
		check(t, err)
		t.Cleanup(func() { check(t, server.Close()) })
		return server
	}
}

func check(t testing.TB, err error) {
	t.Helper()
	if errors.Is(err, pgserver.ErrNotInstalled) && os.Getenv("COMMUTE_REQUIRE_POSTGRES") == "" {
		t.Skip(err)
	} else if err != nil {
		t.Fatal(err)
	}
}
