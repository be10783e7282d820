package backups

import (
	"bytes"
	"errors"
	"io/fs"
	"path/filepath"
	"strings"
	"testing"

	"github.com/commute/commute/internal/storage/backup"
	"github.com/commute/commute/internal/testing/pgtest"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/journal/disk"
	"github.com/commute/commute/journal/postgres"
)

func newDir(t *testing.T) journal.Store      { return disk.Dir(filepath.Join(t.TempDir(), "new", "store")) }
func newDatabase(t *testing.T) journal.Store { return postgres.URL(pgtest.URL(t)) }

func eachJournal(t *testing.T, test func(t *testing.T, store journal.Store)) {
	t.Run("disk", func(t *testing.T) { test(t, newDir(t)) })
	t.Run("postgres", func(t *testing.T) { test(t, newDatabase(t)) })
}

func restore(t *testing.T, file []byte, store journal.Store) error {
	kinds, records, err := backup.Read(bytes.NewReader(file))
	must(t, err)
	return store.(backup.Target).Restore(t.Context(), kinds, records)
}

func stored(t *testing.T, store journal.Store) (c contents) {
	t.Helper()
	j, err := store.Open(t.Context(), journal.Options{ReadOnly: true})
	must(t, err)
	c.Kinds, err = j.Kinds(t.Context())
	must(t, err)
	c.Records, err = collect(j.Scan(t.Context(), journal.Object{}))
	must(t, errors.Join(err, j.Close()))
	return c
}

func TestRestoreNeedsAnIdleStoreWithNoData(t *testing.T) {
	eachJournal(t, func(t *testing.T, store journal.Store) {
		j, err := store.Open(t.Context(), journal.Options{})
		must(t, err)
		must(t, j.Declare(t.Context(), map[string]string{"a": "another", "b": "t"}))
		is(t, restore(t, encode(t, odd), store), journal.ErrInUse)
		must(t, j.Close())

		must(t, restore(t, encode(t, odd), store))
		equal(t, stored(t, store), odd)
		is(t, restore(t, encode(t, contents{}), store), backup.ErrHasData)
		equal(t, stored(t, store), odd)
	})
}

func TestAFailedRestoreLeavesNothingThatOpens(t *testing.T) {
	large := contents{Kinds: odd.Kinds}
	for _, id := range []string{"a", "b", "c", "d", "e"} { // several writes
		large.Records = append(large.Records, journal.Record{Key: journal.Key{Object: journal.Object{Kind: "a", ID: id}}, Data: make([]byte, 600<<10)})
	}
	file := encode(t, large)
	eachJournal(t, func(t *testing.T, store journal.Store) {
		is(t, restore(t, file[:len(file)-1], store), backup.ErrDamaged)
		if _, err := store.Open(t.Context(), journal.Options{ReadOnly: true}); !errors.Is(err, fs.ErrNotExist) {
			says(t, err, "run the restore again")
			_, err = store.Open(t.Context(), journal.Options{})
			says(t, err, "run the restore again")
		}
		must(t, restore(t, file, store))
		if !bytes.Equal(encode(t, stored(t, store)), file) {
			t.Error("the second restore is not the backup")
		}
	})
}

func TestRestoreCreatesTheDatabase(t *testing.T) {
	store := postgres.URL(strings.Replace(pgtest.URL(t), "?", "%20%22New?", 1))
	must(t, restore(t, encode(t, odd), store))
	equal(t, stored(t, store), odd)
}
