package pgsetups

import (
	"errors"
	"io"
	"net"
	"net/url"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/internal/testing/pgtest"
)

func TestP3AReadOnlyDatabaseRefusesOnlyCommits(t *testing.T) {
	t.Parallel()
	for name, start := range aloneAndInACluster {
		t.Run(name, func(t *testing.T) {
			s, url := newSite(t), pgtest.URL(t)
			rt, o := start(s, url), s.operator(url)
			s.ok(s.deposit(rt, "a", 100))
			o.exec(`ALTER DATABASE $db SET default_transaction_read_only = on`, `SELECT pg_terminate_backend(pid, 60000) FROM `+others)
			var clients sync.WaitGroup
			for range 20 {
				clients.Go(func() {
					if err := s.deposit(rt, "c", 1); err == nil || errors.Is(err, actors.ErrOutcomeUnknown) {
						t.Errorf("a commit gave %v", err)
					}
				})
				clients.Go(func() {
					if got, err := s.balances(rt, "a", "b"); err != nil || got[0] != 100 {
						t.Errorf("a read gave %v, %v", got, err)
					}
				})
			}
			clients.Wait()
			s.says(s.deposit(rt, "a", 1), "read-only")
			o.exec(`ALTER DATABASE $db RESET default_transaction_read_only`)
			s.ok(s.deposit(rt, "b", 1))
			s.has(rt, 100, 1, 0)
		})
	}
}

func TestP4APoolerMustKeepSessions(t *testing.T) {
	s := newSite(t)
	server := pgtest.Server(t)
	database := s.database(server)
	for _, mode := range []string{"transaction", "statement"} {
		s.says(errOf(s.tryOpen(s.via(database, pgtest.Pooler(t, server, mode)))), "pooler", "pool_mode = session")
	}
	url := s.via(database, pgtest.Pooler(t, server, "session")) + "&search_path=public"
	rt := s.open(url)
	s.ok(errors.Join(s.deposit(rt, "a", 100), rt.Close()))
	s.ok(s.move(s.join(url), "a", "b", 40))
	s.has(s.join(url), 60, 40)
}

// as makes a role with a name that no other database's test has, and returns its URL.
func (o operator) as(database, role string) string {
	o.exec(`CREATE ROLE $db_` + role + ` LOGIN PASSWORD 'secret'`)
	u, err := url.Parse(database)
	o.ok(err)
	u.User = url.UserPassword(o.c.Config().Database+"_"+role, "secret")
	return u.String()
}

func TestP5ADatabaseHasOneJournalUnlessTheURLAsksForAnother(t *testing.T) {
	s, url := newSite(t), pgtest.URL(t)
	o := s.operator(url)
	rt := s.open(url)
	s.ok(s.deposit(rt, "a", 100))
	o.exec(`CREATE SCHEMA commute`, `SELECT pg_terminate_backend(pid, 60000) FROM `+others) // it is the role's name
	s.ok(errors.Join(s.deposit(rt, "b", 1), rt.Close()))
	rt = s.open(url)
	s.has(rt, 100, 1)

	other := o.as(url, "other")
	o.exec(`CREATE SCHEMA own AUTHORIZATION $db_other`, `ALTER ROLE $db_other SET search_path = own`)
	s.says(errOf(s.tryOpen(other)), `a journal in the schema "public"`, "search_path=public")
	s.has(s.open(other+"&search_path=own"), 0, 0)
}

func TestP5ASchemaThatComesBeforeTheJournalsDoesNotHideIt(t *testing.T) {
	s, url := newSite(t), pgtest.URL(t)
	rt := s.open(url + "&search_path=app,public")
	s.ok(errors.Join(s.deposit(rt, "a", 100), rt.Close()))
	s.operator(url).exec(`CREATE SCHEMA app`)
	s.has(s.open(url+"&search_path=app,public"), 100)
}

func TestP5RolesThatOpenAtOnceStartOneJournal(t *testing.T) {
	s, url := newSite(t), pgtest.URL(t)
	o := s.operator(url)
	roles := []string{o.as(url, "x"), o.as(url, "y")}
	o.exec(`CREATE SCHEMA $db_x AUTHORIZATION $db_x`, `CREATE SCHEMA $db_y AUTHORIZATION $db_y`)
	var both sync.WaitGroup
	for _, role := range roles {
		both.Go(func() { _, _ = s.tryOpen(role) })
	}
	both.Wait()
	if n := o.count(`pg_tables WHERE tablename = 'commute_format'`); n != 1 {
		t.Errorf("there are %d journals", n)
	}
}

func TestAPublicationAndWarningsChangeNothing(t *testing.T) {
	s, url := newSite(t), pgtest.URL(t)
	o := s.operator(url)
	o.exec(`CREATE PUBLICATION changes FOR ALL TABLES`)
	rt := s.join(url)
	o.exec(`CREATE FUNCTION warn() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE WARNING ''vacuum soon''; RETURN NULL; END'`,
		`CREATE TRIGGER warn AFTER INSERT ON commute_writes EXECUTE FUNCTION warn()`)
	s.ok(s.deposit(rt, "a", 1))
}

func TestP6SettingsAreOverridden(t *testing.T) {
	s, url := newSite(t), pgtest.URL(t)
	o := s.operator(url)
	timeouts := []string{"statement_timeout", "idle_session_timeout"}
	if o.count(`pg_settings WHERE name = 'transaction_timeout'`) > 0 {
		timeouts = append(timeouts, "transaction_timeout")
	}
	for _, name := range timeouts {
		o.exec(`ALTER DATABASE $db SET ` + name + ` = '1h'`)
	}
	rt := s.open(url + "&statement_cache_capacity=0&description_cache_capacity=0&default_query_exec_mode=simple_protocol&pool_max_conns=2")
	for _, name := range timeouts {
		o.exec(`ALTER TABLE commute_records ADD CHECK (current_setting('` + name + `') = '0')`)
	}
	s.ok(s.deposit(rt, "a", 1))
	s.ok(rt.Backup(t.Context(), io.Discard))
}

func TestP7AMissingRightIsNamed(t *testing.T) {
	s, url := newSite(t), pgtest.URL(t)
	o := s.operator(url)
	app := o.as(url, "app")
	o.exec(`REVOKE ALL ON SCHEMA public FROM PUBLIC`)
	s.says(errOf(s.tryOpen(app)), "USAGE")
	o.exec(`GRANT USAGE ON SCHEMA public TO $db_app`)
	s.says(errOf(s.tryOpen(app)), `CREATE on the schema "public"`)
	s.ok(s.open(url).Close())
	o.exec(`GRANT SELECT, INSERT, UPDATE ON ALL TABLES IN SCHEMA public TO $db_app`)
	s.says(errOf(s.tryOpen(app)), "DELETE ON commute_records", "USAGE ON commute_epoch")
	o.exec(`GRANT DELETE ON ALL TABLES IN SCHEMA public TO $db_app`, `GRANT USAGE ON commute_epoch TO $db_app`)
	s.ok(s.deposit(s.join(app), "a", 1))
}

func TestP7AnOldServerIsNamed(t *testing.T) {
	s := newSite(t)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	s.ok(err)
	defer func() { _ = listener.Close() }()
	go func() {
		if conn, err := listener.Accept(); err == nil {
			defer func() { _ = conn.Close() }()
			server := pgproto3.NewBackend(conn, conn)
			_, _ = server.ReceiveStartupMessage()
			server.Send(&pgproto3.AuthenticationOk{})
			server.Send(&pgproto3.ParameterStatus{Name: "server_version", Value: "13.4"})
			server.Send(&pgproto3.ReadyForQuery{TxStatus: 'I'})
			_ = server.Flush()
		}
	}()
	s.says(errOf(s.tryOpen("postgres://u@"+listener.Addr().String()+"/d?sslmode=disable")), "version 13.4", "14 or later")
}
