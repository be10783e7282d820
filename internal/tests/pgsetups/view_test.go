package pgsetups

import (
	"bytes"
	"errors"
	"io"
	"testing"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/internal/storage/arbiter"
	"github.com/commute/commute/internal/testing/pgtest"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/journal/postgres"
)

func (s *site) view(rt *actors.Runtime, want int64) error {
	return rt.View(s.Context(), func(tx *actors.Tx) error {
		got, err := accounts.Ref("a").Balance(tx)
		if err == nil && got != want {
			s.Errorf("a view read %d, want %d", got, want)
		}
		return err
	})
}

func TestARuntimeThatWasReplacedGivesNoOldView(t *testing.T) {
	s, url := newSite(t), pgtest.URL(t)
	proxy := pgtest.NewProxy(t, url)
	first := s.open(proxy.URL)
	s.ok(s.deposit(first, "a", 100))
	s.ok(s.view(first, 100))
	proxy.Cut()
	s.operator(url).await(0, others)
	s.ok(s.deposit(s.open(url), "a", 100))
	if s.view(first, 200) == nil {
		t.Error("a view succeeded with no database")
	}
	proxy.Restore()
	s.is(s.view(first, 200), journal.ErrInUse)
}

// Snapshots share a transaction, which must not give them all its first instant.
func TestAViewIsRecentWhateverTheDefaultIsolation(t *testing.T) {
	s, url := newSite(t), pgtest.URL(t)
	s.operator(url).exec(`ALTER DATABASE $db SET default_transaction_isolation = 'repeatable read'`)
	rt := s.join(url)
	s.ok(rt.View(t.Context(), func(*actors.Tx) error {
		s.ok(s.deposit(rt, "a", 100))
		return s.view(rt, 100)
	}))
}

func TestASnapshotReadsLargeRecordsAndTheLastPossibleID(t *testing.T) {
	s := newSite(t)
	j, err := postgres.URL(pgtest.URL(t)).(arbiter.Store).OpenShared(t.Context(), journal.Options{})
	s.ok(err)
	defer func() { s.ok(j.Close()) }()
	var w journal.Write
	for _, id := range []string{"a", "b", "c", "d", string(bytes.Repeat([]byte{0xff}, 1024))} {
		key := journal.Key{Object: journal.Object{Kind: "k", ID: id}, Stamp: journal.Stamp{Class: journal.Commit, Seq: 1}}
		w.Put = append(w.Put, journal.Record{Key: key, Data: bytes.Repeat([]byte(id[:1]), 2<<20)})
	}
	s.ok(j.Write(t.Context(), []journal.Write{w}))
	snapshot, err := j.Snapshot(t.Context())
	s.ok(err)
	defer snapshot.Close(t.Context())
	n := 0
	for r, err := range snapshot.Scan(t.Context(), "k") {
		if s.ok(err); r.Key != w.Put[n].Key || !bytes.Equal(r.Data, w.Put[n].Data) {
			t.Fatal("record", n, "differs")
		}
		n++
	}
	if n != len(w.Put) {
		t.Errorf("the scan gave %d records", n)
	}
}

func TestTheServersOwnErrorEndsAViewOrABackup(t *testing.T) {
	t.Parallel()
	for code, want := range map[string]error{"XX001": journal.ErrDamaged, "53400": nil} {
		t.Run(code, func(t *testing.T) {
			s, url := newSite(t), pgtest.URL(t)
			o := s.operator(url)
			app := o.as(url, "app") // A superuser would pass the policy by.
			o.exec(`GRANT ALL ON SCHEMA public TO $db_app`)
			rt := s.join(app)
			s.ok(errors.Join(s.deposit(rt, "0", 1), s.deposit(rt, "a", 1)))
			o.exec(`CREATE FUNCTION readable(id bytea) RETURNS boolean LANGUAGE plpgsql AS $$
				BEGIN IF id = 'a' THEN RAISE SQLSTATE '`+code+`'; END IF; RETURN true; END $$`,
				`ALTER TABLE commute_records ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
				CREATE POLICY readable ON commute_records USING (readable(id))`)

			runs := 0
			viewed := rt.View(t.Context(), func(tx *actors.Tx) error {
				if runs++; runs > 10 {
					return errors.New("the view is run again and again")
				}
				return errOf(accounts.Ref("a").Balance(tx))
			})
			for _, err := range []error{viewed, rt.Backup(t.Context(), io.Discard)} {
				if s.says(err, code); want != nil {
					s.is(err, want)
				}
			}
		})
	}
}

func TestAnOpenViewKeepsNoLaterOneOnTheFormerPrimary(t *testing.T) {
	p := newPair(t)
	reader, writer := p.join(p.url), p.join(p.url)
	p.ok(p.deposit(writer, "a", 100))
	p.ok(reader.View(t.Context(), func(*actors.Tx) error {
		p.lag()
		// As in a smart shutdown, it takes no new session, and a long report goes on.
		o := p.operator(p.database)
		p.ok(p.standby.Exec(t.Context(), `SELECT pg_promote()`))
		p.ok(p.primary.Exec(t.Context(), `ALTER DATABASE `+o.c.Config().Database+` ALLOW_CONNECTIONS false`))
		const working = others + ` AND query NOT LIKE 'FETCH%' AND query NOT LIKE 'CLOSE%'`
		promoted := p.operator(p.via(p.database, p.standby))
		p.until("both nodes have moved", func() bool {
			o.exec(`SELECT pg_terminate_backend(pid, 60000) FROM ` + working)
			return o.count(working) == 0 && promoted.count(`commute_members, commute_format WHERE epoch > base AND timeline = 2`) == 2
		})
		p.until("it commits", func() bool { return p.deposit(writer, "a", 100) == nil })
		return p.view(reader, 200)
	}))
}
