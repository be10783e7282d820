package pgsetups

import (
	"context"
	"errors"
	"net/url"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/internal/testing/pgserver"
	"github.com/commute/commute/internal/testing/pgtest"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/journal/postgres"
)

// In these the standby is promoted, and the primary is left running.

func (p *pair) promote() { p.ok(p.standby.Exec(p.Context(), `SELECT pg_promote()`)) }

// turnReadOnly returns when the sessions that are open have been told.
func (p *pair) turnReadOnly() {
	o := p.operator(p.database)
	o.exec(`ALTER SYSTEM SET default_transaction_read_only = on`, `SELECT pg_reload_conf()`)
	o.await(1, `pg_settings WHERE name = 'default_transaction_read_only' AND setting = 'on'`)
}

// awaitUse returns when a runtime has attached to the promoted standby.
func (p *pair) awaitUse() {
	p.operator(p.via(p.database, p.standby)).await(1, `commute_format WHERE timeline = 2`)
}

// behind returns a URL with a proxy in the place of one of its servers.
func (p *pair) behind(proxy *pgtest.Proxy, server *pgserver.Server, database string) string {
	u, err := url.Parse(proxy.URL)
	p.ok(err)
	return strings.Replace(database, server.Address(), u.Host, 1)
}

func TestARuntimeAloneReadsNothingOldFromAFormerPrimary(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ readOnly, oneName bool }{
		"writable": {}, "read-only": {readOnly: true}, "read-only, and its name leads to the new one": {true, true},
	} {
		t.Run(name, func(t *testing.T) {
			p := newPair(t)
			proxy, promoted := pgtest.NewProxy(t, p.database), p.via(p.database, p.standby)
			url := p.url
			if c.oneName {
				url = proxy.URL
			}
			first := p.open(url)
			p.ok(p.deposit(first, "a", 100))
			if p.lag(); c.readOnly {
				p.turnReadOnly()
			}
			p.promote()
			proxy.Redirect(p.standby.Address())

			second, err := p.tryOpen(promoted)
			if errors.Is(err, journal.ErrInUse) { // the first has got there already
				p.ok(p.deposit(first, "a", 100))
				p.ok(first.Close())
				p.has(p.open(promoted), 200)
				return
			}
			p.ok(errors.Join(err, p.deposit(second, "a", 100)))
			p.is(errOf(p.balances(first, "a")), journal.ErrInUse)
			p.is(p.view(first, 200), journal.ErrInUse)
		})
	}
}

func TestANodeReadsNothingOldFromAFormerPrimary(t *testing.T) {
	p := newPair(t)
	first := p.join(p.url)
	p.ok(p.deposit(first, "a", 100))
	p.lag()
	p.promote()
	second := p.join(p.via(p.database, p.standby))
	p.until("it commits", func() bool { return p.deposit(second, "a", 100) == nil })
	p.has(first, 200)
}

// The journal has the one session that it needs, so no call of its own finds where the name now leads.
// And one look at the former primary never ends.
func TestAWritableFormerPrimaryIsLeftWhenItsNameMoves(t *testing.T) {
	p := newPair(t)
	proxy := pgtest.NewProxy(t, p.database)
	j := p.journal(proxy.URL)
	p.ok(j.Write(t.Context(), nil))
	p.lag()
	p.promote()
	sprung, release := proxy.Trap(pgtest.Stall, "pg_is_in_recovery", false)
	defer release()
	<-sprung
	proxy.Redirect(p.standby.Address())

	// Whichever gets to the new primary first keeps the other out.
	_, err := p.tryOpen(p.via(p.database, p.standby))
	p.is(errors.Join(err, j.Write(t.Context(), nil)), journal.ErrInUse)
}

// Nothing that the runtime can reach knows of the successor, except that its server has lost a standby.
func TestAFormerPrimaryThatHasLostItsSynchronousStandbyGivesNoRead(t *testing.T) {
	t.Parallel()
	for name, start := range aloneAndInACluster {
		t.Run(name, func(t *testing.T) {
			p := newPair(t)
			o := p.synchronize()
			first := start(p.site, p.database)
			p.ok(p.deposit(first, "a", 100))
			p.has(first, 100)
			p.promote()
			second := start(p.site, p.via(p.database, p.standby))
			p.until("it commits", func() bool { return p.deposit(second, "a", 100) == nil })

			var reads sync.WaitGroup
			var run, view error
			reads.Go(func() { run = errOf(p.balances(first, "a")) })
			reads.Go(func() { view = p.view(first, 200) })
			reads.Wait()
			p.says(run, "commute")
			p.says(view, "commute")
			if name == "alone" { // A node may first find that it cannot renew its lease.
				p.says(run, "synchronous standby", "synchronous_standby_names")
			}

			// An operator who knows that the standby has only failed lets the server go on without it.
			o.exec(`ALTER SYSTEM RESET synchronous_standby_names`, `SELECT pg_reload_conf()`)
			p.has(first, 100)
		})
	}
}

func TestASynchronousStandbyThatIsDownFillsNoSessions(t *testing.T) {
	p := newPair(t)
	o := p.synchronize()
	rt := p.open(p.database)
	p.ok(errors.Join(p.deposit(rt, "a", 100), p.standby.Stop()))
	view := func() error {
		ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
		defer cancel()
		return rt.View(ctx, func(*actors.Tx) error { return nil })
	}
	const confirming = others + ` AND query LIKE '%pg_logical_emit_message%' AND wait_event IN ('SyncRep', 'advisory')`
	p.until("a view waits for the standby", func() bool {
		return view() != nil && o.count(confirming) > 0
	})
	for range 15 {
		p.is(view(), context.DeadlineExceeded)
	}
	if n := o.count(confirming); n != 1 {
		t.Errorf("%d sessions wait, want 1", n)
	}
}

func TestReadsGoOnInAReadOnlyDatabaseWithASynchronousStandby(t *testing.T) {
	p := newPair(t)
	p.synchronize().exec(`CREATE ROLE plain LOGIN PASSWORD 'plain'`, `GRANT ALL ON SCHEMA public TO plain`)
	u, err := url.Parse(p.database)
	p.ok(err)
	u.User = url.UserPassword("plain", "plain")
	j := p.journal(u.String())
	p.turnReadOnly()
	p.ok(j.Write(t.Context(), nil))
}

// A copy of the files is on the same timeline, so nothing says which server is the newer.
func TestACopyThatTakesWritesBesideItsOriginal(t *testing.T) {
	p := newCopiedPair(t)
	proxy := pgtest.NewProxy(t, p.database)
	first := p.open(proxy.URL)
	p.ok(p.deposit(first, "a", 100))
	p.ok(p.standby.Resume(t.Context()))
	p.says(errOf(p.tryOpen(p.url)), "another host", "stop the former primary")

	proxy.Redirect(p.standby.Address())
	second := p.open(p.via(p.database, p.standby))
	p.ok(p.deposit(second, "a", 5))
	p.is(errOf(p.balances(first, "a")), postgres.ErrCommitsLost)
}

func TestCommitsToAFormerPrimaryAreReportedLost(t *testing.T) {
	p := newPair(t)
	url := p.via(p.database, p.primary, p.standby)
	rt := p.open(url)
	p.ok(p.deposit(rt, "a", 100))
	p.lag()
	p.ok(p.move(rt, "a", "b", 100))
	p.promote()
	p.until("the idle runtime reports the loss", func() bool { return p.alarmed("has lost commits") })
	p.is(p.move(rt, "b", "c", 100), postgres.ErrCommitsLost)

	// The former primary is the first that this one meets, and the only one in the end.
	rt = p.open(url)
	p.has(rt, 100, 0, 0)
	p.ok(p.standby.Stop())
	p.says(errOf(p.balances(rt, "a")), "former primary", "standby")
}

func TestASilentStandbyStopsNothing(t *testing.T) {
	p := newPair(t)
	proxy := pgtest.NewProxy(t, p.via(p.database, p.standby))
	both := p.behind(proxy, p.standby, p.via(p.database, p.primary, p.standby))
	work := func(rt *actors.Runtime, want int64) {
		p.ok(p.deposit(rt, "a", 1))
		p.has(rt, want)
		p.ok(rt.Close())
	}
	rt := p.open(both)
	proxy.Freeze()
	defer proxy.Restore()
	work(rt, 1)
	work(p.open(both), 2)
}

func TestARestoreToAnEarlierTimelineIsNoFormerPrimary(t *testing.T) {
	p := newPair(t)
	first, second := pgtest.NewProxy(t, p.database), pgtest.NewProxy(t, p.via(p.database, p.standby))
	rt := p.join(p.behind(second, p.standby, p.behind(first, p.primary, p.url)))
	p.ok(p.deposit(rt, "a", 100))
	p.lag()
	p.promote()
	p.awaitUse()
	p.until("it commits", func() bool { return p.move(rt, "a", "b", 100) == nil })

	// The first server's files stand for a backup, which is started at the second's address.
	first.Cut()
	p.ok(errors.Join(p.primary.Stop(), p.standby.Stop(), p.primary.Resume(t.Context())))
	second.Redirect(p.primary.Address())
	p.has(rt, 100, 0)
	p.until("it commits", func() bool { return p.move(rt, "a", "c", 100) == nil })
}

func TestASessionThatWasHeldUpDoesNotLeadBackToAFormerPrimary(t *testing.T) {
	p := newPair(t)
	proxy := pgtest.NewProxy(t, p.database)
	j := p.journal(p.behind(proxy, p.primary, p.url))
	p.lag()

	// The load's session has found the primary in order, and is not yet attached.
	sprung, release := proxy.Trap(pgtest.Stall, "SET lock_timeout", false)
	defer release()
	object, loaded := journal.Object{Kind: "k", ID: "a"}, make(chan error, 1)
	go func() { loaded <- errOf(j.Load(t.Context(), object)) }()
	<-sprung
	p.promote()
	p.awaitUse()
	p.ok(j.Write(t.Context(), []journal.Write{{Put: []journal.Record{{Key: journal.Key{Object: object}}}}}))
	release()
	p.ok(<-loaded)
}

func TestAnOpenThatGivesUpHidesNoLoss(t *testing.T) {
	p := newPair(t)
	p.ok(p.open(p.url).Close())
	p.lag()
	p.failOver()
	ctx, cancel := context.WithTimeout(t.Context(), 500*time.Millisecond) // less than a new primary has to wait
	defer cancel()
	p.is(errOf(postgres.URL(p.url).Open(ctx, journal.Options{})), context.DeadlineExceeded)
	p.operator(p.via(p.database, p.standby)).await(0, others+` AND query LIKE '%commute_attach%'`)
	if p.open(p.url); !p.alarmed("asynchronous standby") {
		t.Errorf("the loss was not reported: %q", p.alarms)
	}
}

func TestAStandbysNameThatComesToLeadElsewhereIsFollowed(t *testing.T) {
	p := newPair(t)
	other := pgtest.Standby(t, p.primary)
	proxy := pgtest.NewProxy(t, p.via(p.database, other))
	p.join(p.behind(proxy, p.standby, p.url))
	p.operator(p.database).await(2, `pg_stat_replication WHERE flush_lsn >= '`+p.position()+`'`)
	p.promote()
	proxy.Redirect(p.standby.Address())
	p.awaitUse()
}

func TestAScanFollowsASwitchover(t *testing.T) {
	p := newPair(t)
	proxy := pgtest.NewProxy(t, p.database)
	j := p.journal(proxy.URL)
	scan := func() {
		for _, err := range j.Scan(t.Context(), journal.Object{}) {
			p.ok(err)
		}
	}
	scan()
	p.lag()
	p.turnReadOnly()
	p.promote()
	proxy.Redirect(p.standby.Address())
	scan()
}

// hideTimeline does what some hosted servers do.
func (p *pair) hideTimeline() {
	p.operator(p.database).exec(`ALTER FUNCTION pg_walfile_name RENAME TO hidden`)
}

func TestTwoPrimariesWithHiddenTimelinesAreRefused(t *testing.T) {
	p := newPair(t)
	p.hideTimeline()
	rt := p.open(p.url)
	p.ok(p.deposit(rt, "a", 100))
	p.lag()
	p.promote()
	second := p.open(p.via(p.database, p.standby))
	p.ok(errors.Join(p.deposit(second, "a", 100), second.Close()))
	p.says(errOf(p.balances(rt, "a")), "another host", "stop the former primary", "pg_walfile_name")
	p.says(errOf(p.tryOpen(p.url)), "another host")

	p.ok(p.primary.Stop())
	p.has(p.open(p.url), 200)
}

func TestAFailoverWithHiddenTimelinesIsFollowedAndReported(t *testing.T) {
	t.Parallel()
	for name, after := range map[string]func(*pair, *actors.Runtime) *actors.Runtime{
		// A standby that lags could lack a heartbeat, and then the node would know of a loss for certain.
		"by a node that lost nothing": func(p *pair, rt *actors.Runtime) *actors.Runtime {
			p.synchronize()
			p.ok(p.deposit(rt, "b", 1))
			p.failOver()
			return rt
		},
		"by one that comes after a loss": func(p *pair, rt *actors.Runtime) *actors.Runtime {
			p.lag()
			p.ok(errors.Join(p.move(rt, "a", "b", 100), rt.Close()))
			p.failOver()
			return p.join(p.url)
		},
	} {
		t.Run(name, func(t *testing.T) {
			p := newPair(t)
			p.hideTimeline()
			rt := p.join(p.url)
			p.ok(p.deposit(rt, "a", 100))
			if p.has(after(p, rt), 100); !p.alarmed("restarted or failed over") {
				t.Errorf("the failover was not reported: %q", p.alarms)
			}
		})
	}
}
