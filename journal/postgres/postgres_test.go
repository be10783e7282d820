package postgres

import (
	"context"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/uuid"

	"github.com/commute/commute/internal/storage/arbiter"
	"github.com/commute/commute/internal/testing/pgtest"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/journal/journaltest"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

func TestConformance(t *testing.T) {
	t.Parallel()
	journaltest.Run(t, func(t *testing.T) journal.Store { return URL(pgtest.URL(t)) })
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t testing.TB, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got %v, want %v", err, want)
	}
}

func equal[T any](t testing.TB, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Fatalf("-want +got:\n%s", diff)
	}
}

func tryOpen(t testing.TB, url string, alone bool) (arbiter.Journal, error) {
	j, err := URL(url).(store).open(t.Context(), journal.Options{}, alone)
	if err == nil {
		t.Cleanup(func() { must(t, j.Close()) })
	}
	return j, err
}

func open(t testing.TB, url string, alone bool) arbiter.Journal {
	t.Helper()
	j, err := tryOpen(t, url, alone)
	must(t, err)
	return j
}

func join(t testing.TB, j arbiter.Journal, lease time.Duration) arbiter.Epoch {
	t.Helper()
	epoch, err := j.Join(t.Context(), arbiter.Member{Version: 1}, lease)
	must(t, err)
	return epoch
}

func key(id string) journal.Key {
	return journal.Key{Object: journal.Object{Kind: "k", ID: id}, Stamp: journal.Stamp{Class: journal.Commit, Seq: 7, ID: uuid.UUID{1}}}
}

// puts returns one write for each id.
func puts(ids ...string) (writes []journal.Write) {
	for _, id := range ids {
		writes = append(writes, journal.Write{Put: []journal.Record{{Key: key(id), Data: []byte(id)}}})
	}
	return writes
}

func wantStored(t testing.TB, j journal.Journal, want ...string) {
	t.Helper()
	var ids []string
	for r, err := range j.Scan(t.Context(), journal.Object{}) {
		must(t, err)
		ids = append(ids, r.Object.ID)
	}
	equal(t, ids, want)
}

// operator is a session beside the journal.
type operator struct {
	testing.TB
	c *connection
}

func newOperator(t testing.TB, url string) operator {
	db, err := parse(url)
	must(t, err)
	c, err := db.dial(t.Context(), 0)
	must(t, err)
	t.Cleanup(c.close)
	return operator{t, c}
}

func (o operator) exec(sql string) {
	o.Helper()
	must(o, o.c.PgConn().Exec(o.Context(), sql).Close())
}

func (o operator) count(from string) (n int) {
	o.Helper()
	must(o, o.c.QueryRow(o.Context(), `SELECT count(*) FROM `+from).Scan(&n))
	return n
}

func (o operator) await(n int, from string) {
	o.Helper()
	ctx, cancel := context.WithTimeout(o.Context(), time.Minute)
	defer cancel()
	for o.count(from) != n {
		if !pause(ctx) {
			o.Fatalf("never saw %d rows in %s", n, from)
		}
	}
}

func TestMembersAndEpochs(t *testing.T) {
	t.Parallel()
	ctx, j := t.Context(), open(t, pgtest.URL(t), false)
	a := arbiter.Member{Address: "a:1", Version: 1, Kinds: []string{"", "k\x00\xff"}}
	var err error
	a.Epoch, err = j.Join(ctx, a, time.Hour)
	must(t, err)
	b := join(t, j, time.Hour)
	_, err = j.Join(ctx, arbiter.Member{Version: 2}, time.Hour)
	wantError(t, err, journal.ErrIncompatible)

	p, q := arbiter.Partition{Kind: "k\x00\xff"}, arbiter.Partition{Number: 1}
	must(t, j.Claim(ctx, a.Epoch, []arbiter.Partition{p, p}))
	must(t, j.Claim(ctx, b, []arbiter.Partition{p, q}))
	link, err := j.Start(ctx, b)
	must(t, err)
	view, err := j.Renew(ctx, b, 0)
	must(t, err)
	equal(t, view.Members, []arbiter.Member{a, {Epoch: b, Version: 1}})
	equal(t, []arbiter.Epoch{view.Owners[p].Member, view.Owners[q].Member}, []arbiter.Epoch{a.Epoch, b})

	after, err := j.Renew(ctx, a.Epoch, time.Hour)
	must(t, err)
	equal(t, after, arbiter.View{Members: []arbiter.Member{a}, Owners: map[arbiter.Partition]arbiter.Owner{p: view.Owners[p]}})
	_, err = j.Renew(ctx, b, time.Hour)
	wantError(t, err, arbiter.ErrFenced)
	_, err = j.Start(ctx, b)
	wantError(t, err, arbiter.ErrFenced)
	wantError(t, j.Claim(ctx, b, nil), arbiter.ErrFenced)
	must(t, j.End(ctx, b))
	must(t, j.End(ctx))

	epochs := [][]arbiter.Epoch{{a.Epoch, view.Owners[p].Epoch}, {a.Epoch, link, b}, nil, {view.Owners[q].Epoch}, {b}}
	writes := append(puts("a", "b", "c", "d"), journal.Write{})
	writes[3].Delete = []journal.Key{key("a")}
	for _, writes := range [][]journal.Write{writes, make([]journal.Write, 5)} {
		refused, err := j.WriteFenced(ctx, writes, epochs)
		must(t, err)
		equal(t, refused, []int{1, 3, 4})
	}
	wantStored(t, j, "a", "c")
	tx := key("").Stamp.ID
	stamps, err := j.Commits(ctx, []arbiter.Branch{{Object: key("b").Object, Tx: tx}, {Object: key("a").Object, Tx: tx}, {Object: key("a").Object}})
	must(t, err)
	equal(t, stamps, []journal.Stamp{{}, key("a").Stamp, {}})

	// Another version may join once the leases have run out, and then they stay out.
	_, err = j.Renew(ctx, a.Epoch, 0)
	must(t, err)
	next, err := j.Join(ctx, arbiter.Member{Version: 2}, time.Hour)
	must(t, err)
	_, err = j.Renew(ctx, a.Epoch, time.Hour)
	wantError(t, err, arbiter.ErrFenced)
	if slices.Contains(slices.Concat(epochs...), next) {
		t.Fatalf("epoch %d was given twice", next)
	}
}
