package actors_test

import (
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/internal/engine/message"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/journal/disk"
	"github.com/commute/commute/objects"
)

const mebibyte = 1 << 20

var largeSteps = flag.Int("steps", 1_000_000, "the larger size in BenchmarkTransactionSize")

func succeed(b *testing.B, err error) {
	if b.Helper(); err != nil {
		b.Fatal(err)
	}
}

func openBench(b *testing.B, store journal.Store, options ...actors.Option) *actors.Runtime {
	rt, err := actors.Open(b.Context(), store, append(options, actors.WithKinds(accountKind, stackKind, ledgerKind, lineKind))...)
	succeed(b, err)
	return rt
}

// payAccounts commits deposits to the accounts in turn, from 64 clients.
func payAccounts(b *testing.B, rt *actors.Runtime, accounts, commits int) {
	errs := make([]error, 64)
	var clients sync.WaitGroup
	for c := range errs {
		clients.Go(func() {
			for i := c; i < commits && errs[c] == nil; i += len(errs) {
				errs[c] = rt.Run(b.Context(), deposit(numbered(i%accounts), 1))
			}
		})
	}
	clients.Wait()
	succeed(b, errors.Join(errs...))
}

// reopen times opening a directory and reading one account.
func reopen(b *testing.B, dir string, want int) time.Duration {
	start := time.Now()
	rt := openBench(b, disk.Dir(dir))
	defer func() { succeed(b, rt.Close()) }()
	succeed(b, rt.Run(b.Context(), func(tx *actors.Tx) error {
		got, err := numbered(7).Balance(tx)
		if err == nil && got != int64(want) {
			return fmt.Errorf("the balance is %d, want %d", got, want)
		}
		return err
	}))
	return time.Since(start)
}

func liveHeap() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.GC() // pools take two cycles to empty
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

// residentMiB reads VmRSS or VmHWM, the peak of the process.
func residentMiB(b *testing.B, field string) (size float64) {
	status, err := os.ReadFile("/proc/self/status")
	if err != nil {
		b.Skip("resident memory is read from /proc")
	}
	_, rest, _ := strings.Cut(string(status), field+":")
	succeed(b, errOf(fmt.Sscan(rest, &size)))
	return size / 1024
}

func diskMiB(b *testing.B, dir string) (size float64) {
	succeed(b, filepath.Walk(dir, func(_ string, info fs.FileInfo, err error) error {
		if err == nil && !info.IsDir() {
			size += float64(info.Size()) / mebibyte
		}
		return err
	}))
	return size
}

// BenchmarkMillionAccounts reports the peak of the process, so run it alone.
func BenchmarkMillionAccounts(b *testing.B) {
	for b.Loop() {
		dir := b.TempDir()
		rt := openBench(b, disk.Dir(dir))
		payAccounts(b, rt, 1_000_000, 1_000_000)
		succeed(b, rt.Close())
		b.ReportMetric(diskMiB(b, dir), "disk-MiB")
		took := reopen(b, dir, 1)
		b.ReportMetric(took.Seconds()*1000, "reopen-ms")
		b.ReportMetric(residentMiB(b, "VmHWM"), "peak-MiB")
	}
}

// BenchmarkTenTimesTheCommits compares one store after 100,000 commits and after
// a million.
func BenchmarkTenTimesTheCommits(b *testing.B) {
	const accounts, commits = 1000, 100_000
	for b.Loop() {
		dir, done := b.TempDir(), 0
		var figures [2][4]float64
		for i, total := range []int{commits, 10 * commits} {
			rt := openBench(b, disk.Dir(dir))
			payAccounts(b, rt, accounts, total-done)
			done = total
			heap, resident := liveHeap()/mebibyte, residentMiB(b, "VmRSS")
			succeed(b, rt.Close())
			size := diskMiB(b, dir)
			took := reopen(b, dir, total/accounts)
			figures[i] = [4]float64{heap, resident, size, took.Seconds() * 1000}
		}
		for i, name := range []string{"heap-MiB", "resident-MiB", "disk-MiB", "reopen-ms"} {
			b.ReportMetric(figures[0][i], name)
			b.ReportMetric(figures[1][i]/figures[0][i], name+"-growth")
		}
	}
}

// BenchmarkTransactionSize runs each shape of transaction at one size and at ten
// times that, rolled back and then committed. A growth of 1 is proportional.
func BenchmarkTransactionSize(b *testing.B) {
	queues := objects.Queues[string]("queue")
	queue, value := queues.Ref("x"), strings.Repeat("x", 256<<20/1_000_000+1)
	pay := func(tx *actors.Tx, _ int) error { return alice.Deposit(tx, 1) }
	type shape = func(n int) func(*actors.Tx) error
	each := func(step func(*actors.Tx, int) error) shape {
		return func(n int) func(*actors.Tx) error { return times(n, step) }
	}
	for _, c := range []struct {
		name  string
		shape shape
	}{
		{"account", each(pay)},
		{"objects", each(payEach)},
		{"stack", each(func(tx *actors.Tx, _ int) error { return left.Push(tx, "x") })},
		{"one-key", each(func(tx *actors.Tx, i int) error { return ledger.Put(tx, 0, fmt.Sprint(i)) })},
		{"keys-256MiB", each(func(tx *actors.Tx, i int) error { return ledger.Put(tx, i, value) })},
		{"relation", each(func(tx *actors.Tx, i int) error { return lines.Put(tx, line(i, i, 16)) })},
		{"deferred", each(func(tx *actors.Tx, _ int) error { return queue.Enqueue(tx, "x") })},
		{"deep", func(n int) func(*actors.Tx) error { return nest(100, times(n, pay)) }},
		{"failed-children", each(func(tx *actors.Tx, i int) error {
			if err := tx.Nested(func(tx *actors.Tx) error { return errors.Join(pay(tx, i), errOwn) }); !errors.Is(err, errOwn) {
				return err
			}
			return nil
		})},
	} {
		b.Run(c.name, func(b *testing.B) {
			measure := func(n int) (nanoseconds, bytes float64) {
				rt := openBench(b, journal.Memory(), actors.WithKinds(queues))
				before := liveHeap()
				for _, end := range []func(*actors.Tx) error{(*actors.Tx).Rollback, (*actors.Tx).Commit} {
					start := time.Now()
					tx, err := rt.Begin(b.Context())
					succeed(b, errors.Join(err, c.shape(n)(tx)))
					took := time.Since(start)
					bytes, start = max(bytes, liveHeap()-before), time.Now()
					succeed(b, end(tx))
					nanoseconds += float64(took+time.Since(start)) / 2
				}
				succeed(b, rt.Close())
				return nanoseconds / float64(n), bytes / float64(n)
			}
			for b.Loop() {
				smallTime, smallBytes := measure(*largeSteps / 10)
				largeTime, largeBytes := measure(*largeSteps)
				b.ReportMetric(largeTime, "ns/step")
				b.ReportMetric(largeBytes, "B/step")
				b.ReportMetric(largeTime/smallTime, "time-growth")
				b.ReportMetric(largeBytes/smallBytes, "memory-growth")
			}
		})
	}
}

func BenchmarkLargestValue(b *testing.B) {
	for b.Loop() {
		checkLargeValues(b, disk.Dir(b.TempDir()), 16*mebibyte, message.DefaultLimits)
	}
}
