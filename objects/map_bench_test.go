package objects_test

import (
	"errors"
	"math/rand/v2"
	"runtime"
	"testing"
	"time"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/objects"
	"github.com/commute/commute/protocol"
)

// BenchmarkMapOfAMillion reports what a transaction of one point operation costs
// at a million entries, over its cost at a thousand, and the most memory that a
// scan of the million keeps alive.
func BenchmarkMapOfAMillion(b *testing.B) {
	kind := objects.Maps[int, int]("m")
	maps, sizes := [2]objects.Map[int, int]{kind.Ref("small"), kind.Ref("large")}, [2]int{1000, 1_000_000}
	rt, err := actors.Open(b.Context(), journal.Memory(), actors.WithKinds(kind))
	if err != nil {
		b.Fatal(err)
	}
	b.Cleanup(func() { _ = rt.Close() })
	run := func(b *testing.B, fn func(*actors.Tx) error) {
		if err := rt.Run(b.Context(), fn); err != nil {
			b.Fatal(err)
		}
	}
	for i, m := range maps {
		for start := 0; start < sizes[i]; start += 1000 {
			run(b, func(tx *actors.Tx) (err error) {
				for key := start; key < start+1000 && err == nil; key++ {
					err = m.Put(tx, key, key)
				}
				return err
			})
		}
	}

	random := rand.New(rand.NewPCG(1, 1))
	point := func(name string, op func(*actors.Tx, objects.Map[int, int], int) error) {
		b.Run(name, func(b *testing.B) {
			var spent [2]time.Duration
			for b.Loop() { // the maps take turns, so that noise falls on both
				for i, m := range maps {
					start := time.Now()
					for range 1000 {
						run(b, func(tx *actors.Tx) error { return op(tx, m, random.IntN(sizes[i])) })
					}
					spent[i] += time.Since(start)
				}
			}
			b.ReportMetric(float64(spent[1])/float64(spent[0]), "million/thousand")
		})
	}
	point("get", func(tx *actors.Tx, m objects.Map[int, int], key int) error {
		_, _, err := m.Get(tx, key)
		return err
	})
	point("replace", func(tx *actors.Tx, m objects.Map[int, int], key int) error { return m.Put(tx, key, random.Int()) })
	point("delete and insert", func(tx *actors.Tx, m objects.Map[int, int], key int) error {
		return errors.Join(errOf(m.Delete(tx, key)), m.Put(tx, key, key))
	})

	b.Run("scan", func(b *testing.B) {
		var most int64
		for b.Loop() {
			run(b, func(tx *actors.Tx) error {
				before := liveHeapBytes()
				for e, err := range maps[1].All(tx) {
					if err != nil {
						return err
					}
					if e.Key%250_000 == 249_000 {
						most = max(most, liveHeapBytes()-before)
					}
				}
				return nil
			})
		}
		b.ReportMetric(float64(most), "B-held")
	})
}

// BenchmarkPageOfAMillion reports what a page of 20 costs at a million entries, over
// its cost at a thousand. A write commits before each page, and is not timed.
func BenchmarkPageOfAMillion(b *testing.B) {
	maps := objects.Maps[int, int]("m")
	byCode := objects.IndexBy("code", func(p part) int { return p.Code })
	parts := objects.Relations("r", func(p part) int { return p.ID }, byCode)
	b.Run("map", func(b *testing.B) {
		benchmarkPages(b, maps, func(tx *actors.Tx, id string, key, version int) error { return maps.Ref(id).Put(tx, key, version) },
			func(id string) objects.Selection[int, objects.Entry[int, int]] { return maps.Ref(id).Select() })
	})
	b.Run("index", func(b *testing.B) {
		benchmarkPages(b, parts, func(tx *actors.Tx, id string, key, version int) error {
			return parts.Ref(id).Put(tx, part{key, key + version%3})
		}, func(id string) objects.Selection[int, part] { return byCode.Select(parts.Ref(id)) })
	})
}

func benchmarkPages[E any](
	b *testing.B, kind protocol.AnyKind,
	put func(tx *actors.Tx, id string, key, version int) error, all func(id string) objects.Selection[int, E],
) {
	const page = 20
	ids, sizes := [2]string{"small", "large"}, [2]int{1000, 1_000_000}
	rt, err := actors.Open(b.Context(), journal.Memory(), actors.WithKinds(kind))
	if err != nil {
		b.Fatal(err)
	}
	b.Cleanup(func() { _ = rt.Close() })
	run := func(fn txFunc) {
		if err := rt.Run(b.Context(), fn); err != nil {
			b.Fatal(err)
		}
	}
	for i, id := range ids {
		for start := 0; start < sizes[i]; start += 1000 {
			run(func(tx *actors.Tx) (err error) {
				for key := start; key < start+1000 && err == nil; key++ {
					err = put(tx, id, key, 0)
				}
				return err
			})
		}
	}

	random := rand.New(rand.NewPCG(1, 1))
	var spent [2]time.Duration
	for b.Loop() {
		for i, id := range ids { // the objects take turns, so that noise falls on both
			run(func(tx *actors.Tx) error { return put(tx, id, random.IntN(sizes[i]), random.Int()) })
			start := time.Now()
			run(func(tx *actors.Tx) error {
				got, err := collect(all(id).After(random.IntN(sizes[i] - 2*page)).Limit(page).All(tx))
				return errors.Join(err, differs(len(got), page))
			})
			spent[i] += time.Since(start)
		}
	}
	b.ReportMetric(float64(spent[1])/float64(spent[0]), "million/thousand")
}

func liveHeapBytes() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.GC() // pools take two cycles to empty
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}
