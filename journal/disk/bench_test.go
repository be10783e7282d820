package disk_test

import (
	"fmt"
	"strconv"
	"testing"

	"github.com/commute/commute/journal"
)

func record(id int, seq int) journal.Record {
	object := journal.Object{Kind: "account", ID: strconv.Itoa(id)}
	stamp := journal.Stamp{Class: journal.Commit, Seq: uint64(seq)}
	return journal.Record{Key: journal.Key{Object: object, Stamp: stamp}, Data: []byte("ten bytes.")}
}

// BenchmarkWrite times a group of commits of three records, which are deleted
// soon after, as checkpoints delete them.
func BenchmarkWrite(b *testing.B) {
	for _, group := range []int{1, 64} {
		b.Run(fmt.Sprint("commits=", group), func(b *testing.B) {
			j := open(b, b.TempDir())
			var covered []journal.Key
			seq, writes := 0, make([]journal.Write, group)
			for b.Loop() {
				for i := range writes {
					seq++
					w := journal.Write{Put: []journal.Record{record(0, seq), record(1, seq), record(2, seq)}}
					if seq%128 == 0 {
						w.Delete, covered = covered, nil
					}
					for _, r := range w.Put {
						covered = append(covered, r.Key)
					}
					writes[i] = w
				}
				must(b, j.Write(b.Context(), writes))
			}
		})
	}
}

func BenchmarkMillionObjects(b *testing.B) {
	const objects = 1_000_000
	path := b.TempDir()
	j := open(b, path)
	var w journal.Write
	for id := range objects {
		if w.Put = append(w.Put, record(id*7919%objects, id)); len(w.Put) == 1000 {
			must(b, j.Write(b.Context(), []journal.Write{w}))
			w.Put = w.Put[:0]
		}
	}
	load := func(first, want int) func(*testing.B) {
		return func(b *testing.B) {
			for i := 0; b.Loop(); i++ {
				if got, err := j.Load(b.Context(), record(first+i*7919%objects, 0).Object); err != nil || len(got) != want {
					b.Fatal(got, err)
				}
			}
		}
	}
	b.Run("load", load(0, 1))
	b.Run("absent", load(objects, 0))
	must(b, j.Close())
	b.Run("reopen", func(b *testing.B) {
		for b.Loop() {
			must(b, open(b, path).Close())
		}
	})
}
