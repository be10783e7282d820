package pebblestore

import (
	"strings"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/commute/commute/journal"
)

func sizes(t *testing.T, disk vfs.FS) (total, largestLog int) {
	for name, content := range files(t, disk) {
		total += len(content)
		if strings.HasSuffix(name, ".log") {
			largestLog = max(largestLog, len(content))
		}
	}
	return total, largestLog
}

func TestSpaceFollowsLiveData(t *testing.T) {
	t.Parallel()
	disk := vfs.NewMem()
	j := open(t, disk)
	const size, live = 64 << 10, 100 // Each record outlives its memtable.
	for n := range 2000 / stride {
		w := journal.Write{Put: []journal.Record{{Key: key("a", n), Data: noise[n : n+size]}}}
		if n >= live {
			w.Delete = []journal.Key{key("a", n-live)}
		}
		must(t, j.Write(t.Context(), []journal.Write{w}))
	}
	must(t, j.Close())
	// Compaction may be behind by all that the pacer allows.
	if total, _ := sizes(t, disk); total > live*size+(maxSublevels+8)*memTableSize {
		t.Errorf("%d bytes on disk for %d live", total, live*size)
	}
}

func TestHugeLogIsNotKept(t *testing.T) {
	disk := vfs.NewMem()
	h, j := &history{size: 5 * memTableSize / 2}, open(t, disk)
	must(t, h.write(j, 1))
	for h.size = 10; h.started.Load() < 6; {
		must(t, j.db.Flush())
		must(t, h.write(j, 1))
	}
	must(t, j.Close())
	if _, log := sizes(t, disk); log > 2*memTableSize {
		t.Errorf("a log of %d bytes remains", log)
	}
}

type noStatfs struct{ vfs.FS }

func (noStatfs) GetDiskUsage(string) (vfs.DiskUsage, error) { return vfs.DiskUsage{}, syscall.EIO }

func TestWritesGoOnWhenFreeSpaceIsUnknown(t *testing.T) {
	h, j := &history{size: 10}, open(t, noStatfs{vfs.NewMem()})
	must(t, h.write(j, 1))
	must(t, j.db.Flush())
	must(t, h.write(j, 1))
}
