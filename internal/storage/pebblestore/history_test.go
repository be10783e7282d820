package pebblestore

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"go.uber.org/goleak"

	"github.com/commute/commute/journal"
	"github.com/commute/commute/journal/journaltest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestConformance(t *testing.T) {
	journaltest.Run(t, func(*testing.T) journal.Store { return New(vfs.NewMem(), home) })
}

const home = "/var/bank"

var noise = func() []byte {
	b := make([]byte, 3*memTableSize)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b)
	return b
}()

// history is a fixed series of writes, so that the state after any number of
// them is known. Each leaves a small record for good, and replaces a large one.
type history struct {
	size                  int // of the large record
	started, acknowledged atomic.Int64
}

func key(id string, n int) journal.Key {
	return journal.Key{
		Object: journal.Object{Kind: "account", ID: id},
		Stamp:  journal.Stamp{Class: journal.Commit, Seq: uint64(n)},
	}
}

func (h *history) records(n int) (kept, replaced journal.Record) {
	return journal.Record{Key: key("kept", n), Data: noise[n : n+10]},
		journal.Record{Key: key("replaced", n), Data: noise[n : n+h.size]}
}

func (h *history) write(j journal.Journal, count int) error {
	for range count {
		n := int(h.started.Add(1))
		kept, replaced := h.records(n)
		w := journal.Write{Put: []journal.Record{kept, replaced}}
		if n > 1 {
			w.Delete = []journal.Key{key("replaced", n-1)}
		}
		if err := j.Write(context.Background(), []journal.Write{w}); err != nil {
			return err
		}
		h.acknowledged.Add(1)
	}
	return nil
}

// errWrongState marks a journal that gave a wrong answer instead of an error.
var errWrongState = errors.New("wrong state")

// check returns the number of writes in j, which must be within the bounds.
func (h *history) check(j journal.Journal, least, most int64) (int64, error) {
	var got, want []journal.Record
	for r, err := range j.Scan(context.Background(), journal.Object{}) {
		if err != nil {
			return 0, err
		}
		got = append(got, r)
	}
	count := max(len(got)-1, 0)
	for n := 1; n <= count; n++ {
		kept, replaced := h.records(n)
		if want = append(want, kept); n == count {
			want = append(want, replaced)
		}
	}
	same := slices.EqualFunc(got, want, func(a, b journal.Record) bool { return a.Key == b.Key && bytes.Equal(a.Data, b.Data) })
	if !same || int64(count) < least || int64(count) > most {
		return 0, fmt.Errorf("%w: %d records, want the state after %d to %d writes", errWrongState, len(got), least, most)
	}
	return int64(count), nil
}

// recover opens the store on disk, checks it and closes it.
func (h *history) recover(disk vfs.FS, options journal.Options, least, most int64) (int64, error) {
	j, err := New(disk, home).Open(context.Background(), options)
	if err != nil {
		return 0, err
	}
	count, err := h.check(j, least, most)
	if closeErr := j.Close(); err == nil {
		err = closeErr
	}
	return count, err
}

func open(t testing.TB, disk vfs.FS) *diskJournal {
	t.Helper()
	j, err := New(disk, home).Open(t.Context(), journal.Options{})
	must(t, err)
	t.Cleanup(func() { _ = j.Close() })
	return j.(*diskJournal)
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// crash returns the disk as it would be if that share of the unsynced data survived.
func crash(disk *vfs.MemFS, percent int, seed uint64) *vfs.MemFS {
	return disk.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: percent, RNG: rand.New(rand.NewPCG(seed, 0))})
}

// files returns the content of every file of the store, by its relative path. The store must
// not be open, since Pebble deletes files in the background: give a copy made by crash instead.
func files(t testing.TB, disk vfs.FS) map[string]string {
	t.Helper()
	d, all := directory{disk, home}, map[string]string{}
	for _, dir := range []string{"", pebbleDir + "/"} {
		names, _ := disk.List(d.join(dir))
		for _, name := range names {
			if name != pebbleDir {
				b, err := d.read(dir+name, 1<<30)
				must(t, err)
				all[dir+name] = string(b)
			}
		}
	}
	return all
}
