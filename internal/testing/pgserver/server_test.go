package pgserver_test

import (
	"net/url"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/commute/commute/internal/testing/pgtest"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

func TestServer(t *testing.T) {
	ctx, server := t.Context(), pgtest.Server(t)
	want := func(ok bool, what string, err error) {
		t.Helper()
		if ok != (err == nil) {
			t.Fatalf("%s: got the error %v", what, err)
		}
	}
	exec := func(database, sql string) error {
		conn, err := pgconn.Connect(ctx, database)
		if err != nil {
			return err
		}
		defer func() { _ = conn.Close(ctx) }()
		return conn.Exec(ctx, sql).Close()
	}
	database, err := server.NewDatabase(ctx)
	want(true, "NewDatabase", err)
	want(true, "creating a table", exec(database, "CREATE TABLE kept ()"))
	u, err := url.Parse(database)
	want(true, "parsing the URL", err)
	u.User = url.UserPassword(u.User.Username(), "wrong")
	want(false, "a wrong password", exec(u.String(), "SELECT"))

	want(true, "Stop", server.Stop())
	want(false, "a query while stopped", exec(database, "SELECT"))
	want(true, "Resume", server.Resume(ctx))
	want(true, "a query after the crash", exec(database, "TABLE kept"))
	want(true, "Close", server.Close())
	want(false, "Resume after Close", server.Resume(ctx))
}
