package pebblestore

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/commute/commute/journal"
)

func newest(files map[string]string, part string) (found string) {
	for name := range files {
		if strings.Contains(name, part) && !strings.Contains(name, "marker") {
			found = max(found, name)
		}
	}
	return found
}

func flip(content string, at int) []byte {
	b := []byte(content)
	b[at] ^= 0x01
	return b
}

// aged returns a killed store and a closed one. Each has 20 writes in a table,
// and 20 more in its log.
func aged(t *testing.T, h *history) (killed, closed *vfs.MemFS) {
	closed = vfs.NewCrashableMem()
	for range 2 {
		j := open(t, closed)
		must(t, h.write(j, 20))
		j.db.TestOnlyWaitForCleaning()
		must(t, directory{closed, home + "/" + pebbleDir}.sync()) // or a clone gets the old log back
		killed = crash(closed, 100, 0)
		must(t, j.Close())
	}
	return killed, crash(closed, 0, 0)
}

// damaged changes one file of a copy of disk, or deletes it if content is nil.
// It returns the error of recovery, which must be harmless and say what it is.
func damaged(t *testing.T, h *history, disk *vfs.MemFS, name string, content []byte) error {
	t.Helper()
	d := directory{crash(disk, 100, 0), home}
	if content == nil {
		must(t, d.fs.Remove(d.join(name)))
	} else {
		must(t, d.write(name, content))
	}
	before := files(t, d.fs)
	j, err := d.Open(t.Context(), journal.Options{})
	if err == nil {
		_, err = h.check(j, h.acknowledged.Load(), h.acknowledged.Load())
		_ = j.Close()
	} else {
		after := files(t, d.fs)
		delete(before, lockFile)
		delete(after, lockFile)
		if !maps.Equal(before, after) {
			return fmt.Errorf("the failed Open changed the files: %s", err.Error())
		}
	}
	if errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("damage passes for a missing store: %s", err.Error())
	}
	return err
}

func TestDamageToAnyFile(t *testing.T) {
	t.Parallel()
	h := &history{size: 2000}
	killed, closed := aged(t, h)
	for state, disk := range map[string]*vfs.MemFS{"killed": killed, "closed": closed} {
		for name, content := range files(t, disk) {
			try := func(how string, content []byte) {
				if err := damaged(t, h, disk, name, content); err != nil && !errors.Is(err, journal.ErrDamaged) {
					t.Errorf("%s, %s %s: %v", state, name, how, err)
				}
			}
			try("deleted", nil)
			// The steps are finest at the two ends, where the structure is.
			for i := 0; i <= len(content)/2 && i < len(content); i += stride * (1 + i/4) {
				for _, at := range []int{i, len(content) - 1 - i} {
					try(fmt.Sprint("flipped at ", at), flip(content, at))
				}
				try(fmt.Sprint("short by ", i+1), []byte(content[:len(content)-1-i]))
			}
			try("emptied", []byte{})
		}
	}
}

func TestDamageIsNamed(t *testing.T) {
	h := &history{size: 2000}
	killed, closed := aged(t, h)
	for disk, writes := range map[*vfs.MemFS]int{killed: 41, closed: 42} { // each closing spills, which is a write
		all := files(t, disk)
		log, manifest, table := newest(all, ".log"), newest(all, "MANIFEST"), newest(all, ".sst")
		// The flush is the last record, unless a harmless move follows it.
		inFlush := len(all[manifest]) - 5
		for damaged(t, h, disk, manifest, flip(all[manifest], inFlush)) == nil {
			inFlush -= 10
		}
		for _, c := range []struct {
			name    string
			content []byte
			want    string
		}{
			{log, flip(all[log], len(all[log])-100), fmt.Sprintf("%d writes were acknowledged and %d remain", writes, writes-1)},
			{log, nil, fmt.Sprintf("%d writes were acknowledged and 21 remain", writes)},
			{manifest, flip(all[manifest], inFlush), fmt.Sprintf("%d of the first %d writes remain", writes-21, writes)},
			{table, flip(all[table], 100), table},
			{table, nil, strings.TrimSuffix(strings.TrimPrefix(table, pebbleDir+"/"), ".sst")},
			{watermarkFile, nil, watermarkFile},
			{watermarkFile, make([]byte, watermarkSize), watermarkFile},
			{formatFile, nil, formatFile},
			{formatFile, flip(all[formatFile], strings.Index(all[formatFile], "\n")-1), formatFile},
		} {
			err := damaged(t, h, disk, c.name, c.content)
			if !errors.Is(err, journal.ErrDamaged) || !strings.Contains(err.Error(), c.want) {
				t.Errorf("%s: got %v, want damage that says %q", c.name, err, c.want)
			}
		}
		must(t, damaged(t, h, disk, watermarkFile, flip(all[watermarkFile], 0)))
	}
}

func TestDamageMetByCompactionStopsWrites(t *testing.T) {
	h := &history{size: 20 << 10}
	_, disk := aged(t, h)
	_, err := h.recover(disk, journal.Options{}, 40, 40)
	must(t, err)
	j := open(t, disk)
	must(t, j.db.Compact(t.Context(), []byte{0}, []byte{0xff}, false))
	must(t, j.Close())
	all := files(t, disk)
	table := newest(all, ".sst")
	must(t, directory{disk, home}.write(table, flip(all[table], 100)))

	j = open(t, disk)
	for err == nil && h.started.Load() < 40+4*maxSublevels {
		must(t, j.db.Flush())
		err = h.write(j, 1)
	}
	if !errors.Is(err, journal.ErrDamaged) {
		t.Errorf("Write: %v, want damage", err)
	}
	if _, err := j.Load(t.Context(), key("kept", 0).Object); !errors.Is(err, journal.ErrDamaged) {
		t.Errorf("Load: %v, want damage", err)
	}
}

func TestDamageUnderDeletionsDoesNotPanic(t *testing.T) {
	disk := vfs.NewMem()
	var puts, deletes journal.Write
	for n := range 100 {
		k := key(fmt.Sprint("a", n), 1)
		k.Stamp.Class = journal.Checkpoint // so that it has a key of its own
		puts.Put = append(puts.Put, journal.Record{Key: k, Data: noise[n*500:][:500]})
		deletes.Delete = append(deletes.Delete, k)
	}
	j := open(t, disk)
	must(t, errors.Join(j.Write(t.Context(), []journal.Write{puts}), j.db.Flush(), j.Close()))
	all := files(t, disk)
	table := newest(all, ".sst")
	must(t, directory{disk, home}.write(table, flip(all[table], len(all[table])/2)))

	j = open(t, disk)
	err := j.Write(t.Context(), []journal.Write{deletes})
	for n := 1; err == nil && n < 4*maxSublevels; n++ {
		must(t, j.db.Flush())
		err = j.Write(t.Context(), []journal.Write{{Put: []journal.Record{{Key: key("0", n), Data: noise[:maxTailRecord+1]}}}})
	}
	if !errors.Is(err, journal.ErrDamaged) {
		t.Errorf("Write: %v, want damage", err)
	}
}

func TestStaleDraftDoesNotDiscardAJournal(t *testing.T) {
	h := &history{size: 10}
	_, disk := aged(t, h)
	must(t, directory{disk, home}.write(draftFile, nil))
	if err := damaged(t, h, disk, formatFile, nil); !errors.Is(err, journal.ErrDamaged) {
		t.Errorf("got %v, want damage", err)
	}
}
