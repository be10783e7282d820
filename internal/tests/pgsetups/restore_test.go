package pgsetups

import (
	"errors"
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
