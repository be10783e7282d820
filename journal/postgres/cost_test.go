package postgres

import (
	"context"
	"fmt"
	"iter"
	"testing"
	"time"

	"github.com/commute/commute/internal/testing/pgtest"
	"github.com/commute/commute/journal"
)

// counted returns a figure of the statistics, once the journal's sessions have ended and reported.
func (o operator) counted(j journal.Journal, query string) (n int) {
	o.Helper()
	must(o, j.Close())
	o.await(1, sessions)
	must(o, o.c.QueryRow(o.Context(), query).Scan(&n))
	return n
}

func TestP8AScanReadsOnlyFromWhereItStarts(t *testing.T) {
	t.Parallel()
	url := pgtest.URL(t)
	j, o := open(t, url, true), newOperator(t, url)
	wantStored(t, j) // while the table is empty
	o.exec(`INSERT INTO commute_records SELECT 'k', int4send(n), '\x03' || int8send(0) || uuid_send(gen_random_uuid()), '' FROM generate_series(1, 20000) n`)
	for _, err := range j.Scan(t.Context(), journal.Object{Kind: "k"}) {
		must(t, err)
		break
	}
	if read := o.counted(j, `SELECT seq_tup_read + idx_tup_fetch FROM pg_stat_user_tables WHERE relname = 'commute_records'`); read > pageRows {
		t.Errorf("the first record took the reading of %d", read)
	}
}

func TestP9AWriteUpdatesNoRow(t *testing.T) {
	t.Parallel()
	url := pgtest.URL(t)
	j, o := open(t, url, true), newOperator(t, url)
	const writes = 100
	for n := range writes {
		must(t, j.Write(t.Context(), puts(fmt.Sprint(n))))
	}
	equal(t, o.count(`commute_writes`), 1)
	if updates := o.counted(j, `SELECT sum(n_tup_upd) FROM pg_stat_user_tables`); updates > writes/10 {
		t.Errorf("%d old versions would lie in the way of later writes", updates)
	}
}

// BenchmarkWriteBesideASnapshot compares the last thousand of 20,000 writes with the first.
func BenchmarkWriteBesideASnapshot(b *testing.B) {
	url := pgtest.URL(b)
	j := open(b, url, true)
	newOperator(b, url).exec(`BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT FROM commute_kinds`)
	var took [20]time.Duration
	for n := range 1000 * len(took) {
		start := time.Now()
		must(b, j.Write(b.Context(), puts(fmt.Sprint(n))))
		took[n/1000] += time.Since(start)
	}
	b.ReportMetric(float64(took[len(took)-1])/float64(took[0]), "last/first")
}

func TestP14ScansShareOneSession(t *testing.T) {
	t.Parallel()
	url := pgtest.URL(t)
	j, o := open(t, url, true), newOperator(t, url)
	var scans []func() (journal.Record, error, bool)
	for n := range 20 {
		must(t, j.Write(t.Context(), puts(fmt.Sprint(n))))
		next, stop := iter.Pull2(j.Scan(t.Context(), journal.Object{}))
		defer stop()
		_, err, _ := next()
		must(t, err)
		scans = append(scans, next)
	}
	o.await(4, sessions) // the lock's, the writes', the scans' and the operator's, between two looks
	for n, next := range scans {
		for range n {
			_, err, more := next()
			must(t, err)
			equal(t, more, true)
		}
		_, _, more := next()
		equal(t, more, false)
	}
}

func TestP14ARestoreHoldsUpNoOtherSchema(t *testing.T) {
	t.Parallel()
	url := pgtest.URL(t)
	newOperator(t, url).exec(`CREATE SCHEMA other`)
	must(t, URL(url).(store).Restore(t.Context(), nil, func(func(journal.Record, error) bool) {
		must(t, open(t, url+"&search_path=other", true).Write(t.Context(), puts("a")))
	}))
}

func TestP14ALargeDeleteGetsTimeByItsSize(t *testing.T) {
	t.Parallel()
	url := pgtest.URL(t)
	j := open(t, url, true)
	must(t, j.Write(t.Context(), []journal.Write{{Put: []journal.Record{{Key: key("a"), Data: make([]byte, 30*slowRate)}}}}))
	newOperator(t, url).exec(fmt.Sprintf(`CREATE FUNCTION slow() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_sleep(%v); RETURN OLD; END';
		CREATE TRIGGER slow BEFORE DELETE ON commute_records FOR EACH ROW EXECUTE FUNCTION slow()`, (writeLimit + time.Second).Seconds()))
	h := j.(*handle)
	_, _, _, err := h.send(t.Context(), newBatch([]journal.Write{{Delete: []journal.Key{key("a")}}}, nil))
	must(t, err)
}

func TestOnlyANodeWithNoSessionLosesItsLeaseEarly(t *testing.T) {
	t.Parallel()
	url := pgtest.URL(t)
	dying, pausing, o := pgtest.NewProxy(t, url), pgtest.NewProxy(t, url), newOperator(t, url)
	survivor := open(t, url, false)
	join(t, open(t, dying.URL, false), time.Hour)
	paused, self := join(t, open(t, pausing.URL, false), time.Hour), join(t, survivor, time.Hour)
	dying.Cut()
	pausing.Freeze()
	defer pausing.Restore()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	for o.count(`commute_members`) > 2 && pause(ctx) {
		_, err := survivor.Renew(ctx, self, time.Second)
		must(t, err)
	}
	equal(t, o.count(`commute_members`), 2)
	equal(t, o.count(fmt.Sprint(`commute_members WHERE expires > now() + interval '30 minutes' AND epoch = `, paused)), 1)
}
