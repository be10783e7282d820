package objects_test

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/objects"
)

var (
	fileKind = objects.Files("file")
	notes    = fileKind.Ref("notes")
)

// onFile runs commands such as "write 2 ab, append c, read 0 4, size, truncate 3",
// and returns what the reads and sizes gave.
func onFile(tx *actors.Tx, commands string) (string, error) {
	var results []string
	for command := range strings.SplitSeq(commands, ", ") {
		var at, n int64
		var data []byte
		scans := func(format string, into ...any) bool { return errOf(fmt.Sscanf(command, format, into...)) == nil }
		var err error
		switch {
		case scans("read %d %d", &at, &n):
			data, err = notes.Read(tx, at, n)
			results = append(results, strings.ReplaceAll(string(data), "\x00", "_"))
		case scans("size"):
			n, err = notes.Size(tx)
			results = append(results, fmt.Sprint(n))
		case scans("write %d %s", &at, &data):
			err = notes.Write(tx, at, data)
		case scans("append %s", &data):
			err = notes.Append(tx, data)
		case scans("truncate %d", &n):
			err = notes.Truncate(tx, n)
		default:
			err = fmt.Errorf("unknown command %q", command)
		}
		if err != nil {
			return "", err
		}
	}
	return strings.Join(results, " "), nil
}

func fileGives(r *rig, tx *actors.Tx, commands, want string) {
	r.Helper()
	var got string
	r.goesOn(func() (err error) { got, err = onFile(tx, commands); return err })
	same(r, commands, got, want)
}

func commitOnFile(r *rig, commands, want string) {
	r.Helper()
	tx := r.begin()
	fileGives(r, tx, commands, want)
	r.goesOn(tx.Commit)
}

func TestFileReadsItsOwnWorkAndUndoesIt(t *testing.T) {
	bothWays(t, func(r *rig) {
		commitOnFile(r, "size, read 0 9, write 2 cd, read 0 9, append ef, size, write 0 a, write 5 FG", "0  __cd 6")
		tx := r.begin()
		fileGives(r, tx, "truncate 3, read 0 9, write 4 x, truncate 6, append y, write 2 Z, read 1 9, read 7 1", "a_c _Z_x_y ")
		r.ok(tx.Rollback())
		commitOnFile(r, "read 0 9", "a_cdeFG")
		r.reopen()
		commitOnFile(r, "read 0 9, size", "a_cdeFG 7")
	}, fileKind)
}

// In each case the file starts as 0123456789. The second transaction ends by
// committing, so that its appends run.
func TestFileWaits(t *testing.T) {
	const goes, waits = false, true
	for _, c := range []struct {
		first, second string
		waits         bool
		// What the second saw and what the file then holds, if the first commits and if not.
		committed, rolledBack string
	}{
		{"write 2 ab", "write 4 cd, write 0 ef", goes, "|efabcd6789", "|ef23cd6789"},
		{"write 2 ab", "write 3 cd", waits, "|01acd56789", "|012cd56789"},
		{"write 2 ab", "read 0 2, read 4 9, size", goes, "01 456789 10|01ab456789", "01 456789 10|0123456789"},
		{"write 2 ab", "read 3 1", waits, "b|01ab456789", "3|0123456789"},
		{"write 2 ab", "read 3 99", waits, "b456789|01ab456789", "3456789|0123456789"},
		{"write 2 23", "write 3 x", waits, "|012x456789", "|012x456789"},
		{"write 8 ab", "append x", goes, "|01234567abx", "|0123456789x"},
		{"write 8 ab", "write 10 x", goes, "|01234567abx", "|0123456789x"},
		{"write 8 ab", "write 9 xy", waits, "|01234567axy", "|012345678xy"},
		{"write 2 ab", "truncate 4", goes, "|01ab", "|0123"},
		{"write 2 ab", "truncate 3", waits, "|01a", "|012"},
		{"read 0 10", "read 2 4, read 5 99, size, append x", goes, "2345 56789 10|0123456789x", "2345 56789 10|0123456789x"},
		{"read 2 2", "write 3 x", waits, "|012x456789", "|012x456789"},
		{"read 2 2", "truncate 3", waits, "|012", "|012"},
		{"read 8 3", "append x", waits, "|0123456789x", "|0123456789x"},
		{"read 12 3", "write 20 x", waits, "|0123456789__________x", "|0123456789__________x"},
		{"size", "write 9 x, truncate 10, read 10 1", goes, "|012345678x", "|012345678x"},
		{"size", "append x", waits, "|0123456789x", "|0123456789x"},
		{"size", "truncate 9", waits, "|012345678", "|012345678"},
		{"append a", "size, append x, read 9 9", goes, "10 9x|0123456789xa", "10 9x|0123456789x"},
		{"append a, size", "read 8 2, write 9 x", goes, "89|012345678xa", "89|012345678x"},
		{"append a, size", "append x", waits, "|0123456789ax", "|0123456789x"},
		{"append a, size", "size", waits, "11|0123456789a", "10|0123456789"},
		{"append a, size", "read 9 2", waits, "9a|0123456789a", "9|0123456789"},
		{"append a, size", "write 10 x", waits, "|0123456789x", "|0123456789x"},
		{"write 9 ab", "write 8 x, read 0 9", goes, "01234567x|01234567xab", "01234567x|01234567x9"},
		{"write 9 ab", "read 9 1", waits, "a|012345678ab", "9|0123456789"},
		{"write 10 a", "write 12 x", waits, "|0123456789a_x", "|0123456789__x"},
		{"truncate 4", "write 3 x, read 0 4", goes, "012x|012x", "012x|012x456789"},
		{"truncate 4", "write 5 x", waits, "|0123_x", "|01234x6789"},
		{"truncate 4", "read 3 2", waits, "3|0123", "34|0123456789"},
		{"truncate 12", "write 9 x", goes, "|012345678x__", "|012345678x"},
		{"truncate 12", "read 10 1", waits, "_|0123456789__", "|0123456789"},
		{"truncate 12", "truncate 12", waits, "|0123456789__", "|0123456789__"},
		{"truncate 10", "size, read 9 9, truncate 10", goes, "10 9|0123456789", "10 9|0123456789"},
	} {
		t.Run(c.first+" then "+c.second, func(t *testing.T) {
			bothWays(t, func(r *rig) {
				for i, outcome := range []string{c.committed, c.rolledBack} {
					commitOnFile(r, "truncate 0, append 0123456789", "")
					first, saw := r.begin(), ""
					r.ok(errOf(onFile(first, c.first)))
					end := []func() error{first.Commit, first.Rollback}[i]
					second := func() error {
						return r.run(func(tx *actors.Tx) (err error) { saw, err = onFile(tx, c.second); return err })
					}
					if c.waits {
						p := r.waits(second)
						r.ok(end())
						r.ok(p.result())
					} else {
						r.goesOn(second)
						r.ok(end())
					}
					wantSaw, want, _ := strings.Cut(outcome, "|")
					same(r, "the second saw", saw, wantSaw)
					commitOnFile(r, "read 0 99", want)
					r.reopen()
					commitOnFile(r, "read 0 99", want)
				}
			}, fileKind)
		})
	}
}

func TestFileCommittedSizeFollowsCommitsAndNotFailedWork(t *testing.T) {
	bothWays(t, func(r *rig) {
		commitOnFile(r, "append 01", "")
		for _, undone := range []string{"append abc, size", "write 4 x", "truncate 0"} {
			tx := r.begin()
			r.says(tx.Nested(func(tx *actors.Tx) error {
				return errors.Join(errOf(onFile(tx, undone)), errors.New("failed on purpose"))
			}), "on purpose")
			r.ok(tx.Commit())

			appender := r.begin()
			fileGives(r, appender, "append x, size", "3")
			commitOnFile(r, "read 0 2", "01")
			p := r.waits(func() error { return r.run(func(tx *actors.Tx) error { return errOf(notes.Read(tx, 0, 3)) }) })
			r.ok(appender.Rollback())
			r.ok(p.result())
		}
	}, fileKind)
}

func TestFileRefusesBadInput(t *testing.T) {
	bothWays(t, func(r *rig) {
		tx, x := r.begin(), []byte("xy")
		fileGives(r, tx, "append abc", "")
		r.says(errOf(notes.Read(tx, -1, 1)), "negative offset")
		r.says(errOf(notes.Read(tx, 0, -1)), "negative length")
		r.says(notes.Write(tx, -1, x), "negative offset")
		r.says(notes.Write(tx, math.MinInt64, nil), "negative offset")
		r.says(notes.Truncate(tx, -1), "negative size")
		r.is(errOf(notes.Read(tx, 1, math.MaxInt64)), objects.ErrOverflow, `file "notes"`)
		r.is(notes.Write(tx, math.MaxInt64, x), objects.ErrOverflow)
		r.is(notes.Write(tx, objects.MaxFileSize-1, x), objects.ErrOverflow, fmt.Sprint(int64(objects.MaxFileSize)))
		r.is(notes.Truncate(tx, objects.MaxFileSize+1), objects.ErrOverflow)
		r.ok(errors.Join(notes.Write(tx, 9, nil), notes.Append(tx, nil), errOf(notes.Read(tx, 0, 0))))
		r.ok(tx.Commit())
		r.is(notes.Append(tx, nil), actors.ErrTxDone)
		r.is(errOf(notes.Read(tx, 0, 1)), actors.ErrTxDone)
		r.says(objects.File{}.Write(r.begin(), 0, x), "kind")
		commitOnFile(r, fmt.Sprint("read 0 ", int64(math.MaxInt64)), "abc")
	}, fileKind)
}

func TestFileIsSparseUpToItsLimit(t *testing.T) {
	const limit int64 = objects.MaxFileSize
	bothWays(t, func(r *rig) {
		commitOnFile(r, fmt.Sprintf("write 0 a, write %d z, append end", limit-1), "")
		tx := r.begin()
		r.says(errOf(notes.Read(tx, 0, math.MaxInt64)), "in pieces")
		r.says(errOf(notes.Read(tx, 0, objects.MaxFileRead+1)), fmt.Sprint(objects.MaxFileRead))
		fileGives(r, tx, fmt.Sprintf("truncate 0, truncate %d, read %d 9", limit, limit-2), "__")
		r.ok(tx.Rollback())
		r.reopen()
		commitOnFile(r, fmt.Sprintf("read 0 2, read %d 9, size", limit-2), fmt.Sprint("a_ _zend ", limit+3))
	}, fileKind)
}

func TestFileTakesLargeWritesAndSharesNoMemory(t *testing.T) {
	want := make([]byte, 16<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(want)
	bothWays(t, func(r *rig) {
		given, tx := bytes.Clone(want), r.begin()
		r.ok(notes.Write(tx, 5, given))
		clear(given)
		r.ok(tx.Commit())
		tx = r.begin()
		r.is(notes.Append(tx, make([]byte, 65<<20)), actors.ErrTooLarge)
		r.reopen()
		tx = r.begin()
		for range 2 {
			got, err := notes.Read(tx, 5, objects.MaxFileRead)
			r.ok(err)
			same(r, "it reads back", bytes.Equal(got, want), true)
			clear(got)
		}
	}, fileKind)
}

// The ranges are disjoint, but share their pages with each other and with the appends.
func TestFileKeepsParallelWritesToOnePage(t *testing.T) {
	const clients, rounds = 8, 100
	bothWays(t, func(r *rig) {
		commitOnFile(r, fmt.Sprint("truncate ", clients*rounds), "")
		var wg sync.WaitGroup
		for c := range clients {
			wg.Go(func() {
				for i := range rounds {
					commands := fmt.Sprintf("write %d %d, append .", i*clients+c, c)
					if err := r.run(func(tx *actors.Tx) error { return errOf(onFile(tx, commands)) }); err != nil {
						r.Error(err)
					}
				}
			})
		}
		wg.Wait()
		commitOnFile(r, "read 0 9999", strings.Repeat("01234567", rounds)+strings.Repeat(".", clients*rounds))
	}, fileKind)
}
