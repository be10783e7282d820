package stores

import (
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"io"
	"log/slog"
	"net/netip"
	"os"
	"path"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/internal/storage/backup"
	"github.com/commute/commute/internal/testing/pgtest"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/journal/disk"
	"github.com/commute/commute/journal/postgres"
	"github.com/commute/commute/objects"
	"github.com/commute/commute/protocol"
)

func sampleFile(t *testing.T, name string) []byte {
	file, err := os.ReadFile("testdata/" + name)
	if must(t, err); path.Ext(name) != ".gz" {
		return file
	}
	unzipped, err := gzip.NewReader(bytes.NewReader(file))
	must(t, err)
	file, err = io.ReadAll(unzipped)
	must(t, err)
	return file
}

// sampleDatabase returns the URL of a database in a released format, and a session with it.
func sampleDatabase(t *testing.T, format string) (url string, c *pgx.Conn) {
	url = pgtest.URL(t)
	c, err := pgx.Connect(t.Context(), url)
	must(t, err)
	must(t, errOf(c.Exec(t.Context(), string(sampleFile(t, format+".sql.gz")))))
	return url, c
}

func TestFormat1OpensInPostgreSQL(t *testing.T) {
	t.Parallel()
	url, c := sampleDatabase(t, "format1")
	// While the first release has it open, it can be read and not upgraded.
	must(t, errOf(c.Exec(t.Context(), `SELECT pg_advisory_lock_shared(1668246893, 'public.commute_format'::regclass::oid::integer)`)))
	is(t, errOf(actors.Open(t.Context(), postgres.URL(url))), journal.ErrIncompatible, "version 1", "version 2", "stop every runtime")
	reader, err := postgres.URL(url).Open(t.Context(), journal.Options{ReadOnly: true})
	must(t, err)
	records, err := collect(reader.Scan(t.Context(), journal.Object{}))
	must(t, errors.Join(err, reader.Close(), c.Close(t.Context())))
	equal(t, len(records), 27)
	for range 2 {
		rt := open(t, postgres.URL(url), everyKind)
		got, err := read(t, rt)
		must(t, errors.Join(err, rt.Close()))
		equal(t, got, sampleContents)
	}
}

func TestFormat1IsReadFromADatabaseThatHasTurnedReadOnly(t *testing.T) {
	t.Parallel()
	url, c := sampleDatabase(t, "format1")
	defer func() { must(t, c.Close(t.Context())) }()
	readOnly := func(to string) {
		must(t, errOf(c.Exec(t.Context(), `ALTER DATABASE `+c.Config().Database+` SET default_transaction_read_only = `+to)))
		must(t, errOf(c.Exec(t.Context(), `SELECT pg_terminate_backend(pid, 60000) FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid()`)))
	}
	bin := *newPart(2).Bin
	look := func(tx *actors.Tx) error {
		items, err := collect(set.All(tx))
		equal(t, slices.Contains(items, bin), true)
		return err
	}
	change := func(tx *actors.Tx) error {
		return errors.Join(errOf(set.Delete(tx, bin)), errOf(set.Insert(tx, bin)))
	}
	rt := open(t, postgres.URL(url), everyKind)
	readOnly("on")
	must(t, rt.Run(t.Context(), look))
	says(t, rt.Run(t.Context(), change), "read-only")
	must(t, errors.Join(rt.Run(t.Context(), look), rt.View(t.Context(), look)))
	readOnly("off")
	must(t, errors.Join(rt.Run(t.Context(), change), rt.View(t.Context(), look), rt.Close()))
	got, err := read(t, open(t, postgres.URL(url), everyKind))
	must(t, err)
	equal(t, got, sampleContents)
}

func sampleBackup(t *testing.T, name string) (map[string]string, backup.Records) {
	kinds, records, err := backup.Read(bytes.NewReader(sampleFile(t, name)))
	must(t, err)
	return kinds, records
}

func restoredSample(t *testing.T, name string) releases {
	kinds, records := sampleBackup(t, name)
	store := disk.Dir(t.TempDir())
	must(t, store.(backup.Target).Restore(t.Context(), kinds, records))
	return releases{t, store}
}

func invoiceAs[V any](r releases) (v V, err error) {
	kind := objects.Maps[int, V]("invoices")
	r.run(func(tx *actors.Tx) error { v, _, err = kind.Ref(id).Get(tx, 2); return nil }, kind)
	return v, err
}

func TestFormat1ValuesSurviveEdits(t *testing.T) {
	type line struct {
		Quantity int `json:"quantity"`
	}
	type edited struct {
		Number   int        `json:"number"`
		Customer string     `json:"payer"`
		Total    int64      `cbor:"1,keyasint"`
		Lines    []line     `json:"lines"`
		From     netip.Addr `json:"from,omitzero"`
		Grace    time.Duration
	}
	r := restoredSample(t, "format1-tags.backup")
	is(t, errOf(invoiceAs[struct{ Due time.Time }](r)), journal.ErrIncompatible, "key 2", "field Due")
	got, err := invoiceAs[edited](r)
	must(t, err)
	equal(t, got, edited{2, "payer", 100, []line{{2}}, netip.IPv6Loopback(), time.Hour})
	same, err := invoiceAs[invoice](r)
	must(t, err)
	equal(t, same, newInvoice(2))
}

func TestFormat1ItemsAreFoundByContent(t *testing.T) {
	type tagged struct {
		Name string `json:"name"`
	}
	r := restoredSample(t, "format1-tags.backup")
	labels, floats, jobs, b := objects.Sets[tagged]("labels"), objects.Sets[float64]("floats"), objects.WorkQueues[tagged]("jobs"), defineBadges[label]()
	for _, there := range []bool{true, false} {
		r.run(func(tx *actors.Tx) error {
			var found [7]bool
			var errs [len(found)]error
			found[0], errs[0] = labels.Ref(id).Delete(tx, tagged{"a"})
			found[1], errs[1] = labels.Ref(id).Delete(tx, tagged{"b"})
			found[2], errs[2] = floats.Ref(id).Delete(tx, 0)
			_, found[3], errs[3] = jobs.Ref(id).Take(tx)
			_, found[4], errs[4] = jobs.Ref(id).Take(tx)
			found[5], errs[5] = b.flip(tx, label{"a"})
			found[6], errs[6] = b.flip(tx, label{"b"})
			equal(t, found, [...]bool{there, there, there, there, there, there, there})
			return errors.Join(errs[:]...)
		}, labels, floats, jobs, b.kind)
	}
}

func TestFormat1CommitsFindValuesWhoseEncodingVaries(t *testing.T) {
	rt := open(t, restoredSample(t, "format1-matching.backup").store, actors.WithKinds(duePayouts, payouts))
	has := func(due int) func(*actors.Tx) error {
		return func(tx *actors.Tx) error {
			items, err1 := duePayouts.Ref(id).Len(tx)
			rows, err2 := payouts.Ref(id).Len(tx)
			equal(t, [2]int{items, rows}, [2]int{due, payoutCount})
			return errors.Join(err1, err2)
		}
	}
	// The view's copy is made from the old records, and the object's own from them again.
	must(t, errors.Join(rt.View(t.Context(), has(payoutCount)), rt.Run(t.Context(), has(payoutCount))))
	for range payoutCount {
		must(t, rt.Run(t.Context(), func(tx *actors.Tx) error { return errOf2(duePayouts.Ref(id).Take(tx)) }))
		must(t, rt.View(t.Context(), func(tx *actors.Tx) error { return errOf(duePayouts.Ref(id).Len(tx)) }))
	}
	must(t, errors.Join(rt.View(t.Context(), has(0)), rt.Run(t.Context(), has(0))))
}

// gated is a store that asks before each write of records.
type gated struct {
	journal.Store
	journal.Journal
	ask func() error
}

func (g gated) Open(ctx context.Context, options journal.Options) (_ journal.Journal, err error) {
	g.Journal, err = g.Store.Open(ctx, options)
	return g, err
}

func (g gated) Write(ctx context.Context, writes []journal.Write) error {
	if slices.ContainsFunc(writes, func(w journal.Write) bool { return len(w.Put) > 0 }) {
		if err := g.ask(); err != nil {
			return err
		}
	}
	return g.Journal.Write(ctx, writes)
}

func (gated) Traits() journal.Traits { return journal.Traits{} }

func TestAPanicStrandsNobodyWhoWaitsForAMigration(t *testing.T) {
	typ := protocol.NewType[quota]("quota")
	write := protocol.Define(typ, "write", func(q *quota, n note) bool { return toggle(&q.Notes, n) })
	write.Inverse(func(n note, _ bool) protocol.Call { return write.With(n) })
	protocol.CommuteIn(write, write, func(note, note) bool { panic("a bug") })
	kind := typ.Kind("quota")
	synctest.Test(t, func(t *testing.T) {
		store := journal.Memory()
		j, err := store.Open(t.Context(), journal.Options{})
		must(t, err)
		_, records := sampleBackup(t, "format1-replay.backup")
		all, err := collect(records)
		must(t, errors.Join(err, j.Write(t.Context(), []journal.Write{{Put: all}}), j.Close()))

		answers := make(chan error)
		rt := open(t, gated{Store: store, ask: func() error { return <-answers }}, actors.WithKinds(kind), actors.WithLogger(slog.New(slog.DiscardHandler)))
		ctx, cancel := context.WithTimeout(t.Context(), time.Hour)
		defer cancel()
		var clients sync.WaitGroup
		for range 3 {
			clients.Go(func() {
				err := rt.Run(ctx, func(tx *actors.Tx) error { return errOf(write.Do(tx, kind.Ref(id), noteOf("a"))) })
				if errors.Is(err, context.DeadlineExceeded) {
					t.Error("a call was never answered")
				}
			})
		}
		synctest.Wait()
		answers <- errors.New("read-only")
		synctest.Wait() // All wait for the second try. The second to be let in breaks the object.
		close(answers)
		clients.Wait()
	})
}

func TestFormat1DeletesAllTheItemsThatItTookForOne(t *testing.T) {
	restoredSample(t, "format1-matching.backup").run(func(tx *actors.Tx) error {
		left, err := collect(userGrants.Ref(id).All(tx))
		equal(t, left, []userGrant{{"b"}})
		return err
	}, userGrants)
}

func TestFormat1CommitsDoWhatTheyDid(t *testing.T) {
	r := restoredSample(t, "format1-replay.backup")
	for _, c := range []struct {
		name  string
		book  notebook
		notes int
		write string // and then it has after
		after int
	}{
		{"by size", quotas, quotaNotes, "over", quotaNotes},
		{"behind a marshaler", hidden, 1, "b", 0},
		{"with no checkpoint", chains, chainLength, "c", chainLength + 1},
		{"made by an operation", makers, 0, "make", 1},
	} {
		t.Run(c.name, func(t *testing.T) {
			for i, want := range []int{c.notes, c.after} {
				releases{t, r.store}.run(func(tx *actors.Tx) error {
					notes, err := c.book.read(tx)
					if equal(t, len(notes), want); err != nil || i > 0 {
						return err
					}
					return c.book.write(tx, c.write)
				}, c.book.kind)
			}
		})
	}
}
