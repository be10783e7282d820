package pebblestore

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/commute/commute/journal"
)

func sameRecords(t *testing.T, what string, got, want []journal.Record) {
	t.Helper()
	if !slices.EqualFunc(got, want, func(a, b journal.Record) bool { return a.Key == b.Key && bytes.Equal(a.Data, b.Data) }) {
		t.Fatalf("%s gives %d records, which are not the %d of the model", what, len(got), len(want))
	}
}

func scanned(t *testing.T, j journal.Journal, from journal.Object) (records []journal.Record) {
	for r, err := range j.Scan(t.Context(), from) {
		must(t, err)
		records = append(records, r)
	}
	return records
}

// Records are put and deleted in any order, wherever they are: in the tail, in packs or
// under keys of their own.
func TestSpillsAndPowerCutsKeepEveryRecordOnce(t *testing.T) {
	t.Parallel()
	r, disk := rand.New(rand.NewPCG(1, 2)), vfs.NewCrashableMem()
	model, err := journal.Memory().Open(t.Context(), journal.Options{})
	must(t, err)
	j, spills := open(t, disk), 0
	var live []journal.Key
	for step := range 600 {
		batch := make([]journal.Write, 1+r.IntN(4))
		for i := range batch {
			r.Shuffle(len(live), func(a, b int) { live[a], live[b] = live[b], live[a] })
			if doomed := r.IntN(len(live) + 1); r.IntN(40) == 0 || len(live) < 10 {
				batch[i].Delete, live = slices.Clone(live[:doomed]), live[doomed:]
			}
			for n := range r.IntN(4) {
				k := key(fmt.Sprint(r.IntN(1+step/10)), r.IntN(1000)<<20|step<<4|i<<2|n)
				k.Stamp.Class = []journal.Class{journal.Checkpoint, journal.Commit, journal.Commit, journal.Commit}[r.IntN(4)]
				batch[i].Put, live = append(batch[i].Put, journal.Record{Key: k, Data: noise[step:][:r.IntN(maxTailRecord*9/8)]}), append(live, k)
			}
		}
		before := j.tail.logged
		must(t, errors.Join(j.Write(t.Context(), batch), model.Write(t.Context(), batch)))
		if j.tail.logged < before {
			spills++
		}
		if step%100 == 99 {
			disk = crash(disk, 50, uint64(step))
			j = open(t, disk)
		}
		object := key(fmt.Sprint(r.IntN(1+step/10)), 0).Object
		got, err1 := j.Load(t.Context(), object)
		want, err2 := model.Load(t.Context(), object)
		must(t, errors.Join(err1, err2))
		if sameRecords(t, "Load", got, want); step%20 == 19 {
			sameRecords(t, "Scan", scanned(t, j, object), scanned(t, model, object))
		}
	}
	must(t, j.Close())
	if sameRecords(t, "Scan", scanned(t, open(t, disk), journal.Object{}), scanned(t, model, journal.Object{})); spills < 2 {
		t.Errorf("there were %d spills", spills)
	}
}

func TestAnUpgradeSurvivesAPowerCutAtEveryStep(t *testing.T) {
	t.Parallel()
	h, disk := &history{size: 10}, vfs.NewCrashableMem()
	d := directory{disk, home}
	must(t, errors.Join(open(t, disk).Close(), d.write(formatFile, encodeFormat(1)), d.sync()))
	must(t, open(t, disk).Close())
	if version, err := d.readFormat(); version != 1 {
		t.Fatalf("with no write, the version became %d: %v", version, err)
	}
	cuts := make(chan *vfs.MemFS, 1000)
	j := open(t, errorfs.Wrap(disk, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if h.started.Load() > 0 && op.Kind.ReadOrWrite() == errorfs.OpIsWrite {
			cuts <- crash(disk, 50, uint64(len(cuts)))
			cuts <- crash(disk, 100, 0)
		}
		return nil
	})))
	must(t, errors.Join(h.write(j, 1), j.Close()))
	close(cuts)
	for after := range cuts {
		version, err := directory{after, home}.readFormat()
		must(t, err)
		_, err = h.recover(after, journal.Options{}, 0, int64(version-1))
		must(t, err)
	}
	if version, err := d.readFormat(); version != formatVersion {
		t.Errorf("after a write, the version is %d: %v", version, err)
	}
}

func TestALongTailBecomesSeveralPacks(t *testing.T) {
	disk := vfs.NewMem()
	j := open(t, disk)
	var all, left []journal.Record
	var doomed []journal.Key
	for n := range 4 * packSize / maxTailRecord {
		r := journal.Record{Key: key("a", n+1), Data: noise[n:][:maxTailRecord]}
		if all = append(all, r); n%3 == 0 {
			left = append(left, r)
		} else {
			doomed = append(doomed, r.Key)
		}
	}
	must(t, errors.Join(j.Write(t.Context(), []journal.Write{{Put: all}}), j.Close()))

	j = open(t, disk)
	it, err := j.db.NewIter(nil)
	must(t, err)
	for ok := it.First(); ok; ok = it.Next() {
		if size := len(it.Value()); size > packSize+2*maxTailRecord {
			t.Errorf("the key %q has %d bytes", it.Key(), size)
		}
	}
	must(t, it.Close())
	sameRecords(t, "Scan", scanned(t, j, journal.Object{}), all)
	must(t, j.Write(t.Context(), []journal.Write{{Delete: doomed}}))
	sameRecords(t, "Scan after deleting", scanned(t, j, journal.Object{}), left)
}
