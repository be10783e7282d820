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

var shared struct {
	once   sync.Once
	server *pgserver.Server
	err    error
}

// Main runs the tests, stops the shared server, checks that no goroutine is
// left, and exits. A package that uses [URL] calls it from TestMain.
func Main(m *testing.M) {
	code := m.Run()
	var err error
	if shared.server != nil {
		err = shared.server.Close()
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

// URL returns a fresh database on the server that this test binary shares.
func URL(t testing.TB) string {
	t.Helper()
	shared.once.Do(func() { shared.server, shared.err = pgserver.Start(context.Background()) })
	check(t, shared.err)
	url, err := shared.server.NewDatabase(t.Context())
	check(t, err)
	return url
}

// Server returns a server for this test alone, which closes when the test ends.
func Server(t testing.TB) *pgserver.Server {
	t.Helper()
	return keep(t)(pgserver.Start(t.Context()))
}

// Standby returns a streaming standby of a server.
func Standby(t testing.TB, of *pgserver.Server) *pgserver.Server {
	t.Helper()
	return keep(t)(of.Standby(t.Context()))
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
