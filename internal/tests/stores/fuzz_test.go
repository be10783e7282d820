package stores

import (
	"runtime"
	"testing"

	"github.com/commute/commute/internal/monitor"
	"github.com/commute/commute/internal/storage/record"
	"github.com/commute/commute/journal"
)

// FuzzRecover gives every built-in type a checkpoint and a commit of any bytes.
func FuzzRecover(f *testing.F) {
	kinds := definitions(f)
	var names []string
	for _, records := range recordsIn(f, copyOfSample(f)) {
		data := map[journal.Class][]byte{}
		for _, r := range records {
			data[r.Stamp.Class] = r.Data
		}
		if data[journal.Part] == nil {
			f.Add(uint8(len(names)), data[journal.Checkpoint], data[journal.Commit])
			names = append(names, records[0].Object.Kind)
		}
	}
	// A sparse file, and reads of 32 MiB of it.
	reads := record.AppendFrame(nil, "truncate", []byte("\x1a\x02\x00\x00\x00"))
	for range 4 {
		reads = record.AppendFrame(reads, "read", []byte("\x82\x00\x1a\x02\x00\x00\x00"))
	}
	for kind := range names {
		f.Add(uint8(kind), []byte{}, reads)
	}

	f.Fuzz(func(t *testing.T, kind uint8, checkpoint, commit []byte) {
		def := kinds[names[int(kind)%len(names)]].Type
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		state, _, err := record.Recover(def, []journal.Record{
			{Key: journal.Key{Stamp: journal.Stamp{Class: journal.Checkpoint}}, Data: checkpoint},
			{Key: journal.Key{Stamp: journal.Stamp{Class: journal.Commit, Seq: 1}}, Data: commit},
		})
		runtime.ReadMemStats(&after)
		if used, size := after.TotalAlloc-before.TotalAlloc, len(checkpoint)+len(commit); used > uint64(32<<20+size<<12) {
			t.Fatalf("type %q allocated %d bytes for %d", def.Name, used, size)
		}
		if err != nil {
			equal(t, state, nil)
			return
		}
		// What loads can be served, and saved again.
		monitor.New(def, state)
		must(t, errOf(collect(def.Save(state))))
	})
}
