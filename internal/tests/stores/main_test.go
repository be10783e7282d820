package stores

import (
	"bytes"
	"errors"
	"net/netip"
	"os"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/internal/engine/settings"
	"github.com/commute/commute/internal/storage/record"
	"github.com/commute/commute/internal/testing/pgtest"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/journal/disk"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

func must(t testing.TB, err error) {
	t.Helper()
	is(t, err, nil)
}

// is checks that err wraps want, and mentions each of the words.
func is(t testing.TB, err, want error, words ...string) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got error %v, want %v", err, want)
	}
	says(t, err, words...)
}

func says(t testing.TB, err error, words ...string) {
	t.Helper()
	for _, word := range words {
		if err == nil || !strings.Contains(err.Error(), word) {
			t.Fatalf("got error %v, want one that says %q", err, word)
		}
	}
}

func equal[T any](t testing.TB, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got, cmp.Comparer(bytes.Equal), cmpopts.EquateComparable(netip.Addr{})); diff != "" {
		t.Fatalf("-want +got:\n%s", diff)
	}
}

func copyOfSample(t testing.TB) (dir string) {
	dir = t.TempDir()
	must(t, os.CopyFS(dir, os.DirFS("testdata/format1")))
	return dir
}

func open(t testing.TB, store journal.Store, options ...actors.Option) *actors.Runtime {
	t.Helper()
	rt, err := actors.Open(t.Context(), store, options...)
	must(t, err)
	t.Cleanup(func() { _ = rt.Close() })
	return rt
}

func read(t testing.TB, rt *actors.Runtime) (contents, error) {
	tx, err := rt.Begin(t.Context())
	must(t, err)
	c, err := readContents(tx)
	return c, errors.Join(err, tx.Rollback())
}

// isWhole checks that dir has the sample's contents.
func isWhole(t testing.TB, dir string) {
	t.Helper()
	rt := open(t, disk.Dir(dir), everyKind)
	got, err := read(t, rt)
	must(t, errors.Join(err, rt.Close()))
	equal(t, got, sampleContents)
}

// recordsIn returns the records of each object.
func recordsIn(t testing.TB, dir string) [][]journal.Record {
	j, err := disk.Dir(dir).Open(t.Context(), journal.Options{ReadOnly: true})
	must(t, err)
	all, err := collect(record.Objects(j.Scan(t.Context(), journal.Object{})))
	must(t, errors.Join(err, j.Close()))
	return all
}

// write changes a closed store behind the runtime's back.
func write(t testing.TB, dir string, w journal.Write) error {
	j, err := disk.Dir(dir).Open(t.Context(), journal.Options{})
	must(t, err)
	return errors.Join(j.Write(t.Context(), []journal.Write{w}), j.Close())
}

// definitions returns the sample's kinds by name, the runtime's own included.
func definitions(t testing.TB) map[string]*adt.Kind {
	var s *settings.Settings
	must(t, open(t, journal.Memory(), everyKind, func(given *settings.Settings) error { s = given; return nil }).Close())
	return s.Kinds
}
