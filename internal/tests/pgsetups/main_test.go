package pgsetups

import (
	"context"
	"errors"
	"flag"
	"log/slog"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/internal/cluster/node"
	"github.com/commute/commute/internal/cluster/transport"
	"github.com/commute/commute/internal/engine/settings"
	"github.com/commute/commute/internal/testing/lossy"
	"github.com/commute/commute/internal/testing/pgserver"
	"github.com/commute/commute/internal/testing/pgtest"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/journal/postgres"
	"github.com/commute/commute/objects"
)

func TestMain(m *testing.M) {
	// The tests mostly wait for servers, so more of them can overlap than there are cores.
	_ = flag.Set("test.parallel", "6") // the flag exists
	pgtest.Main(m)
}

var accounts = objects.Accounts("account")

// site is one test's view of the world.
type site struct {
	*testing.T
	lossy *lossy.Link

	mu     sync.Mutex
	alarms []string // what its runtimes logged as errors
}

func newSite(t *testing.T) *site {
	t.Parallel()
	return &site{T: t, lossy: lossy.New(1)}
}

func (s *site) Write(line []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.alarms = append(s.alarms, string(line))
	return len(line), nil
}

func (s *site) alarmed(words string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.ContainsFunc(s.alarms, func(line string) bool { return strings.Contains(line, words) })
}

func (s *site) ok(err error) {
	s.Helper()
	s.is(err, nil)
}

func (s *site) is(err, want error, words ...string) {
	s.Helper()
	if !errors.Is(err, want) {
		s.Fatalf("got error %v, want %v", err, want)
	}
	s.says(err, words...)
}

func (s *site) says(err error, words ...string) {
	s.Helper()
	for _, word := range words {
		if err == nil || !strings.Contains(err.Error(), word) {
			s.Fatalf("got error %v, want one that says %q", err, word)
		}
	}
}

func errOf[T any](_ T, err error) error { return err }

func (s *site) tryOpen(url string, options ...actors.Option) (*actors.Runtime, error) {
	logger := slog.New(slog.NewTextHandler(s, &slog.HandlerOptions{Level: slog.LevelError}))
	rt, err := actors.Open(s.Context(), postgres.URL(url), append([]actors.Option{actors.WithKinds(accounts), actors.WithLogger(logger)}, options...)...)
	if err == nil {
		s.Cleanup(func() { s.ok(rt.Close()) })
	}
	return rt, err
}

func (s *site) open(url string, options ...actors.Option) *actors.Runtime {
	s.Helper()
	rt, err := s.tryOpen(url, options...)
	s.ok(err)
	return rt
}

// join opens a node, of a cluster within this process.
func (s *site) join(url string) *actors.Runtime {
	s.Helper()
	return s.open(url, func(o *settings.Settings) error {
		o.Join = func(ctx context.Context, at settings.Local) (settings.Node, error) {
			return node.Join(ctx, at, node.Config{Network: transport.Config{Medium: s.lossy}})
		}
		return nil
	})
}

var aloneAndInACluster = map[string]func(*site, string) *actors.Runtime{
	"alone": func(s *site, url string) *actors.Runtime { return s.open(url) }, "cluster": (*site).join,
}

// journal opens one with no runtime, until the test ends.
func (s *site) journal(url string) journal.Journal {
	s.Helper()
	j, err := postgres.URL(url).Open(s.Context(), journal.Options{})
	s.ok(err)
	s.Cleanup(func() { s.ok(j.Close()) })
	return j
}

func (s *site) until(what string, happened func() bool) {
	s.Helper()
	for start := time.Now(); !happened(); time.Sleep(10 * time.Millisecond) {
		if time.Since(start) > time.Minute {
			s.Fatal("waited in vain until", what)
		}
	}
}

func (s *site) database(server *pgserver.Server) string {
	s.Helper()
	url, err := server.NewDatabase(s.Context())
	s.ok(err)
	return url
}

// via returns a database's URL with other hosts.
func (s *site) via(database string, servers ...*pgserver.Server) string {
	u, err := url.Parse(database)
	s.ok(err)
	var hosts []string
	for _, server := range servers {
		hosts = append(hosts, server.Address())
	}
	return strings.Replace(database, u.Host, strings.Join(hosts, ","), 1)
}

// operator is a session beside the runtimes.
type operator struct {
	*site
	c *pgx.Conn
}

func (s *site) operator(url string) operator {
	s.Helper()
	c, err := pgx.Connect(s.Context(), url)
	s.ok(err)
	s.Cleanup(func() { _ = c.Close(context.Background()) })
	return operator{s, c}
}

// exec puts the name of the database for $db.
func (o operator) exec(statements ...string) {
	o.Helper()
	for _, sql := range statements {
		o.ok(errOf(o.c.Exec(o.Context(), strings.ReplaceAll(sql, "$db", o.c.Config().Database))))
	}
}

func (o operator) count(from string) (n int) {
	o.Helper()
	o.ok(o.c.QueryRow(o.Context(), `SELECT count(*) FROM `+from).Scan(&n))
	return n
}

func (o operator) await(n int, from string) {
	o.Helper()
	o.until(from, func() bool { return o.count(from) == n })
}

const others = `pg_stat_activity WHERE datname = current_database() AND backend_type = 'client backend' AND pid <> pg_backend_pid()`

func (s *site) deposit(rt *actors.Runtime, id string, amount int64) error {
	return rt.Run(s.Context(), func(tx *actors.Tx) error { return accounts.Ref(id).Deposit(tx, amount) })
}

func (s *site) move(rt *actors.Runtime, from, to string, amount int64) error {
	return rt.Run(s.Context(), func(tx *actors.Tx) error {
		if err := accounts.Ref(from).Withdraw(tx, amount); err != nil {
			return err
		}
		return accounts.Ref(to).Deposit(tx, amount)
	})
}

func (s *site) balances(rt *actors.Runtime, ids ...string) (all []int64, err error) {
	err = rt.Run(s.Context(), func(tx *actors.Tx) (err error) {
		all = make([]int64, len(ids))
		for i := 0; i < len(ids) && err == nil; i++ {
			all[i], err = accounts.Ref(ids[i]).Balance(tx)
		}
		return err
	})
	return all, err
}

// has requires the balances of a, b and so on, from the first read that succeeds.
func (s *site) has(rt *actors.Runtime, want ...int64) {
	s.Helper()
	var got []int64
	s.until("a read succeeds", func() bool {
		var err error
		got, err = s.balances(rt, []string{"a", "b", "c"}[:len(want)]...)
		return err == nil
	})
	if !slices.Equal(got, want) {
		s.Fatalf("the balances are %v, want %v", got, want)
	}
}
