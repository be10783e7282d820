package pgsetups

import (
	"errors"
	"net/url"
	"strings"
	"testing"

	"github.com/commute/commute/actors"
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

func TestARuntimeAloneReadsNothingOldFromAFormerPrimary(t *testing.T) {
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
	u, err := url.Parse(proxy.URL)
	p.ok(err)
	both := strings.Replace(p.via(p.database, p.primary, p.standby), p.standby.Address(), u.Host, 1)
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
