package pgsetups

import (
	"errors"
	"log/slog"
	"strings"
	"testing"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/internal/testing/pgtest"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/journal/postgres"
)

// A dump makes the tables, fills them one by one, and adds their keys last.
func TestAHalfRestoredJournalIsRefused(t *testing.T) {
	s, url := newSite(t), pgtest.URL(t)
	rt, o := s.join(url), s.operator(url)
	s.ok(s.deposit(rt, "a", 100))
	o.exec(`CREATE TABLE dump AS TABLE commute_records; ALTER TABLE commute_records DROP CONSTRAINT commute_records_pkey;
		DELETE FROM commute_records; UPDATE commute_format SET version = version`)
	s.says(errOf(s.tryOpen(url)), "restore")
	s.says(errOf(postgres.URL(url).Open(t.Context(), journal.Options{ReadOnly: true})), "restore")
	s.says(errOf(s.balances(rt, "a")), "commute")
	s.says(errOf(s.balances(rt, "a")), "commute")
	o.exec(`INSERT INTO commute_records TABLE dump; ALTER TABLE commute_records ADD PRIMARY KEY (kind, id, stamp)`)
	s.has(rt, 100)
}

func TestKindsThatWereLostAreDeclaredAgain(t *testing.T) {
	p := newPair(t)
	empty, err := actors.Open(t.Context(), postgres.URL(p.url))
	p.ok(errors.Join(err, empty.Close()))
	p.lag()
	rt := p.join(p.url)
	p.failOver()
	p.until("it commits", func() bool { return p.deposit(rt, "a", 1) == nil })
	if n := p.operator(p.via(p.database, p.standby)).count(`commute_kinds WHERE kind = 'account'`); n != 1 {
		t.Error("the journal has records of a kind that it does not know")
	}
}

// newCopiedPair has a stopped copy of the primary's files in the place of a standby. Both have a journal.
func newCopiedPair(t *testing.T) *pair {
	p := &pair{site: newSite(t), primary: pgtest.Server(t)}
	p.database = p.site.database(p.primary)
	p.ok(p.open(p.database).Close())
	p.standby = pgtest.Copy(t, p.primary)
	p.ok(p.standby.Stop())
	p.url = p.via(p.database, p.standby, p.primary)
	return p
}

func TestARestoreOfTheFilesIsReportedWhenNoRuntimeSawIt(t *testing.T) {
	p := newCopiedPair(t)
	var log strings.Builder
	logged := actors.WithLogger(slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelWarn})))
	rt := p.open(p.url, logged)
	p.ok(errors.Join(p.deposit(rt, "a", 100), rt.Close(), p.primary.Stop(), p.standby.Resume(t.Context())))
	for range 2 {
		rt = p.open(p.url, logged)
		p.has(rt, 0)
		p.ok(rt.Close())
	}
	if strings.Count(log.String(), "restored from a backup") != 1 {
		t.Errorf("the loss was not reported once: %q", &log)
	}
}
