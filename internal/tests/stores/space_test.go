package stores

import (
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"testing"
	"time"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal/disk"
	"github.com/commute/commute/objects"
)

// sizeOf measures an open store. If a file goes while it counts, a compaction has moved
// that file's data to another, which may not be listed. So it then counts again.
func sizeOf(t *testing.T, dir string) (total int64) {
	err := fs.WalkDir(os.DirFS(dir), ".", func(path string, _ fs.DirEntry, _ error) error {
		info, err := fs.Stat(os.DirFS(dir), path)
		if err == nil {
			total += info.Size()
		}
		return err
	})
	if gone, ok := errors.AsType[*fs.PathError](err); ok && gone.Path != "." && errors.Is(err, fs.ErrNotExist) {
		return sizeOf(t, dir)
	}
	must(t, err)
	return total
}

func TestV12ADrainedQueueLeavesTheDisk(t *testing.T) {
	t.Parallel()
	const total, batch, logs = 100 << 20, 1 << 20, 24 << 20 // Pebble keeps a few logs to reuse
	for _, c := range []struct {
		item    int
		restart bool
	}{{4 << 10, false}, {batch, true}} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			t.Parallel()
			dir, kind := t.TempDir(), objects.Queues[[]byte]("q")
			rt, q := open(t, disk.Dir(dir), actors.WithKinds(kind)), kind.Ref("q")
			each := func(step func(*actors.Tx) error) {
				for range total / batch {
					must(t, rt.Run(t.Context(), func(tx *actors.Tx) (err error) {
						for n := 0; n < batch && err == nil; n += c.item {
							err = step(tx)
						}
						return err
					}))
				}
			}
			noise, item := rand.NewChaCha8([32]byte{}), make([]byte, c.item)
			each(func(tx *actors.Tx) error {
				must(t, errOf(noise.Read(item)))
				return q.Enqueue(tx, item)
			})
			if c.restart {
				must(t, rt.Close())
				rt = open(t, disk.Dir(dir), actors.WithKinds(kind))
			}
			if size := sizeOf(t, dir); size < total {
				t.Fatalf("a full queue takes only %d bytes", size)
			}
			each(func(tx *actors.Tx) error { return errOf2(q.Dequeue(tx)) })
			for start := time.Now(); sizeOf(t, dir) > logs; time.Sleep(100 * time.Millisecond) {
				if time.Since(start) > 2*time.Minute {
					t.Fatalf("%d MiB remain", sizeOf(t, dir)>>20)
				}
			}
			t.Logf("%d MiB remain", sizeOf(t, dir)>>20)
		})
	}
}
