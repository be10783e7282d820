package pebblestore

import (
	"errors"
	"sync"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/commute/commute/internal/storage/backup"
	"github.com/commute/commute/journal"
)

func TestPowerLossAtEveryStepOfARestore(t *testing.T) {
	t.Parallel()
	const total = 3
	restore := func(disk vfs.FS) error {
		return directory{disk, home}.Restore(t.Context(), map[string]string{"k": "t"}, func(yield func(journal.Record, error) bool) {
			for n := 0; n < total && yield(journal.Record{Key: key("a", n)}, nil); n++ {
			}
		})
	}
	whole := func(disk vfs.FS) bool {
		j, err := New(disk, home).Open(t.Context(), journal.Options{ReadOnly: true})
		if err != nil {
			return false
		}
		records, err := j.Load(t.Context(), key("a", 0).Object)
		if err = errors.Join(err, j.Close()); err != nil || len(records) != total {
			t.Errorf("a store opened with %d records of %d: %v", len(records), total, err)
		}
		return true
	}

	disk := vfs.NewCrashableMem()
	var mu sync.Mutex
	var crashed []*vfs.MemFS
	var step uint64
	must(t, restore(errorfs.Wrap(disk, errorfs.InjectorFunc(func(op errorfs.Op) error {
		mu.Lock()
		defer mu.Unlock()
		if op.Kind.ReadOrWrite() == errorfs.OpIsWrite {
			if step++; step%uint64(stride) == 0 {
				crashed = append(crashed, crash(disk, int(step%3)*50, step))
			}
		}
		return nil
	}))))
	if !whole(crash(disk, 0, 0)) {
		t.Error("a finished restore is not durable")
	}
	for i, disk := range crashed {
		var want error
		if whole(disk) {
			want = backup.ErrHasData
		}
		if err := restore(disk); !errors.Is(err, want) || !whole(disk) {
			t.Errorf("restoring again after crash %d: got %v, want %v and a whole store", i, err, want)
		}
	}
}
