package pgsetups

import (
	"errors"
	"net/url"
	"strings"
	"testing"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/internal/testing/pgserver"
	"github.com/commute/commute/internal/testing/pgtest"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/journal/postgres"
	"github.com/commute/commute/objects"
)

// pair is a primary and its streaming standby.
type pair struct {
	*site
	primary, standby *pgserver.Server
	database         string
	url              string // names the standby first
}

func newPair(t *testing.T) *pair {
	p := &pair{site: newSite(t), primary: pgtest.Server(t)}
	p.database = p.site.database(p.primary)
	p.standby = pgtest.Standby(t, p.primary)
	p.url = p.via(p.database, p.standby, p.primary)
	return p
}

// position is how far the primary's log has come.
func (p *pair) position() (lsn string) {
	p.ok(p.operator(p.database).c.QueryRow(p.Context(), `SELECT pg_current_wal_flush_lsn()::text`).Scan(&lsn))
	return lsn
}

// lag lets the standby catch up, and then cuts it off.
func (p *pair) lag() {
	primary := p.operator(p.database)
	primary.await(1, `pg_stat_replication WHERE flush_lsn >= '`+p.position()+`'`)
	p.operator(p.via(p.database, p.standby)).exec(`ALTER SYSTEM SET primary_conninfo = ''`, `SELECT pg_reload_conf()`)
	primary.await(0, `pg_stat_replication`)
}

func (p *pair) failOver() {
	p.ok(p.primary.Stop())
	p.ok(p.standby.Exec(p.Context(), `SELECT pg_promote()`))
}

func TestP1OnlyThePrimaryIsUsed(t *testing.T) {
	p := newPair(t)
	rt := p.open(p.url + "&target_session_attrs=standby")
	p.ok(p.deposit(rt, "a", 100))
	p.lag()
	p.ok(errors.Join(p.move(rt, "a", "b", 100), rt.Close()))
	p.has(p.open(p.url), 0, 100)
	p.says(errOf(p.tryOpen(p.via(p.database, p.standby))), "standby", "primary's host")
}

func TestP2ARuntimeAloneStopsWhenItsCommitsAreLost(t *testing.T) {
	p := newPair(t)
	rt := p.open(p.url)
	p.ok(p.deposit(rt, "a", 100))
	p.lag()
	p.ok(p.move(rt, "a", "b", 100))
	p.failOver()

	p.until("the idle runtime reports the loss", func() bool { return p.alarmed("has lost commits") })
	p.is(p.move(rt, "b", "c", 100), postgres.ErrCommitsLost)
	p.is(errOf(p.balances(rt, "b")), postgres.ErrCommitsLost, "open it again")
	p.has(p.open(p.url), 100, 0, 0)
}

func TestP2AClusterGoesOnFromTheEarlierState(t *testing.T) {
	p := newPair(t)
	nodes := []*actors.Runtime{p.join(p.url), p.join(p.url)}
	p.ok(p.deposit(nodes[0], "a", 100))
	p.lag()
	// The standby never hears of the writer, nor of the last node.
	writer := p.join(p.url)
	nodes = append(nodes, p.join(p.url))
	p.ok(errors.Join(p.move(writer, "a", "b", 100), writer.Close()))
	p.has(nodes[0], 0, 100)
	p.failOver()

	for _, rt := range nodes {
		p.until("the money in memory is refused", func() bool {
			err := p.move(rt, "b", "c", 100)
			if err == nil {
				t.Fatal("money was made")
			}
			return errors.Is(err, objects.ErrInsufficient)
		})
		p.has(rt, 100, 0, 0)
	}
	if !p.alarmed("has lost writes") {
		t.Errorf("the loss was not reported: %q", p.alarms)
	}
}

func TestP2ALossIsReportedWhenNoRuntimeSawIt(t *testing.T) {
	p := newPair(t)
	rt := p.open(p.url)
	p.ok(p.deposit(rt, "a", 100))
	p.lag()
	p.ok(errors.Join(p.move(rt, "a", "b", 100), rt.Close()))
	p.failOver()
	p.has(p.open(p.url), 100, 0)
	if !p.alarmed("asynchronous standby") {
		t.Errorf("the loss was not reported: %q", p.alarms)
	}
}

func TestP2ARestoreUnderLiveSessionsIsNoticed(t *testing.T) {
	t.Parallel()
	for name, alone := range map[string]bool{"alone": true, "cluster": false} {
		t.Run(name, func(t *testing.T) {
			s, url := newSite(t), pgtest.URL(t)
			var rt, writer *actors.Runtime
			if alone {
				rt = s.open(url)
				writer = rt
			} else {
				rt, writer = s.join(url), s.join(url)
			}
			s.ok(s.deposit(rt, "a", 100))
			dump, lock, restore := `BEGIN ISOLATION LEVEL REPEATABLE READ;`, `BEGIN;`, ``
			for _, table := range []string{"format", "writers", "heartbeats", "writes", "epochs", "members", "records"} {
				dump += `CREATE TABLE old_` + table + ` AS TABLE commute_` + table + `;`
				lock += `DELETE FROM commute_` + table + `;`
				restore += `INSERT INTO commute_` + table + ` TABLE old_` + table + `;`
			}
			o := s.operator(url)
			o.exec(dump + `COMMIT`)
			s.ok(s.move(writer, "a", "b", 100))
			s.until("the restore wins any deadlock", func() bool {
				_, _ = o.c.Exec(t.Context(), `ROLLBACK`)
				return errOf(o.c.Exec(t.Context(), lock+restore+`COMMIT`)) == nil
			})
			if err := s.move(rt, "b", "c", 100); alone {
				s.is(err, postgres.ErrCommitsLost)
				rt = s.open(url)
			} else if err == nil {
				t.Fatal("money was made")
			}
			s.has(rt, 100, 0, 0)
			s.until("the loss is reported", func() bool { return s.alarmed("has lost") })
		})
	}
}

func (p *pair) synchronize() operator {
	o := p.operator(p.database)
	o.exec(`ALTER SYSTEM SET synchronous_standby_names = '*'`, `SELECT pg_reload_conf()`)
	o.await(1, `pg_stat_replication WHERE sync_state = 'sync'`)
	return o
}

func TestAFailoverToASynchronousStandbyLosesNothing(t *testing.T) {
	t.Parallel()
	for name, alone := range map[string]bool{"alone": true, "cluster": false} {
		t.Run(name, func(t *testing.T) {
			p := newPair(t)
			p.synchronize()
			var rt *actors.Runtime
			if alone {
				rt = p.open(p.url)
			} else {
				rt, _ = p.join(p.url), p.join(p.url)
			}
			p.ok(errors.Join(p.deposit(rt, "a", 100), p.move(rt, "a", "b", 100)))
			p.failOver()
			p.has(rt, 0, 100)
			p.until("it commits", func() bool { return p.move(rt, "b", "c", 100) == nil })
			if p.has(rt, 0, 0, 100); p.alarmed("") {
				t.Errorf("a false alarm: %q", p.alarms)
			}
		})
	}
}

func TestASwitchoverLeavesAFormerPrimaryThatIsReadOnly(t *testing.T) {
	t.Parallel()
	for name, start := range aloneAndInACluster {
		t.Run(name, func(t *testing.T) {
			p := newPair(t)
			url := p.via(p.database, p.primary, p.standby)
			rt, o := start(p.site, url), p.operator(p.database)
			p.ok(p.deposit(rt, "a", 100))
			o.exec(`ALTER SYSTEM SET default_transaction_read_only = on`, `SELECT pg_reload_conf()`)
			p.until("commits are refused", func() bool { return p.deposit(rt, "other", 1) != nil })
			p.has(rt, 100, 0)
			p.lag()
			p.ok(p.standby.Exec(t.Context(), `SELECT pg_promote()`))

			p.until("it commits", func() bool { return p.move(rt, "a", "b", 100) == nil })
			p.ok(rt.Close())
			p.has(start(p.site, url), 0, 100)
		})
	}
}

func TestALoadLeavesAPrimaryThatHasVanished(t *testing.T) {
	p := newPair(t)
	proxy := pgtest.NewProxy(t, p.database)
	u, err := url.Parse(proxy.URL)
	p.ok(err)
	j := p.journal(strings.Replace(p.url, p.primary.Address(), u.Host, 1))
	p.lag()

	// The request gets to the primary, which never answers.
	sprung, release := proxy.Trap(pgtest.Stall, "marker", false)
	defer release()
	loaded := make(chan error, 1)
	go func() { loaded <- errOf(j.Load(t.Context(), journal.Object{Kind: "k", ID: "marker"})) }()
	<-sprung
	proxy.Freeze()
	defer proxy.Restore()
	p.failOver()
	p.until("another call finds the new primary", func() bool { return j.Write(t.Context(), nil) == nil })
	p.ok(<-loaded)
}

func TestACommitThatTheSynchronousStandbyLacksIsNotAcknowledged(t *testing.T) {
	p := newPair(t)
	o := p.synchronize()
	rt := p.open(p.url)
	p.ok(p.standby.Stop())
	done := make(chan error)
	go func() { done <- p.deposit(rt, "a", 1) }()
	const waiting = `pg_stat_activity WHERE wait_event = 'SyncRep' AND query LIKE 'CALL commute_write%'`
	o.await(1, waiting)
	o.exec(`SELECT pg_cancel_backend(pid) FROM ` + waiting)
	p.is(<-done, actors.ErrOutcomeUnknown, "synchronous standby")
}
