package backups

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/commute/commute/internal/storage/backup"
	"github.com/commute/commute/internal/testing/pgtest"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/journal/disk"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

func must(t testing.TB, err error) {
	t.Helper()
	is(t, err, nil)
}

func is(t testing.TB, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got error %v, want %v", err, want)
	}
}

func says(t testing.TB, err error, words string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), words) {
		t.Fatalf("got error %v, want one that says %q", err, words)
	}
}

func equal[T any](t testing.TB, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got, cmpopts.EquateEmpty()); diff != "" {
		t.Fatalf("-want +got:\n%s", diff)
	}
}

func collect[T any](seq func(func(T, error) bool)) (all []T, err error) {
	for v, err := range seq {
		if err != nil {
			return all, err
		}
		all = append(all, v)
	}
	return all, nil
}

type contents struct {
	Kinds   map[string]string
	Records []journal.Record
}

func decode(file []byte) (c contents, err error) {
	var records backup.Records
	if c.Kinds, records, err = backup.Read(bytes.NewReader(file)); err == nil {
		c.Records, err = collect(records)
	}
	return c, err
}

func encode(t testing.TB, c contents) []byte {
	var file bytes.Buffer
	kinds := func(context.Context) (map[string]string, error) { return c.Kinds, nil }
	must(t, backup.Write(t.Context(), &file, kinds, func(yield func(journal.Record, error) bool) {
		for i := 0; i < len(c.Records) && yield(c.Records[i], nil); i++ {
		}
	}))
	return file.Bytes()
}

var odd = contents{map[string]string{"a": "t", "\xff\x00": "u"}, []journal.Record{
	{Key: journal.Key{Object: journal.Object{Kind: "a"}}},
	{Key: journal.Key{Object: journal.Object{Kind: "a", ID: "\x00\xfe"}, Stamp: journal.Stamp{Class: 3, Seq: 1 << 63}}, Data: []byte("data")},
}}

// seal joins pieces as the format does, each with its sum.
func seal(pieces ...string) (file []byte) {
	var sum uint32
	for _, piece := range pieces {
		sum = crc32.Update(sum, crc32.MakeTable(crc32.Castagnoli), []byte(piece))
		file = binary.BigEndian.AppendUint32(append(file, piece...), sum)
	}
	return file
}

// sealEntries takes each entry as its tag and its body.
func sealEntries(entries ...string) []byte {
	pieces := []string{"commute backup 1\n"}
	for _, e := range entries {
		if e != "" {
			pieces = append(pieces, string(binary.BigEndian.AppendUint32([]byte{e[0]}, uint32(len(e)-1))), e[1:])
		}
	}
	return seal(pieces...)
}

// The sample is never rewritten. It has the records of package stores' sample, but for the large file.
func TestFormat1Restores(t *testing.T) {
	file, err := os.ReadFile("testdata/format1.backup")
	must(t, err)
	store := disk.Dir(t.TempDir())
	must(t, restore(t, file, store))

	original := t.TempDir()
	must(t, os.CopyFS(original, os.DirFS("../stores/testdata/format1")))
	want := stored(t, disk.Dir(original))
	want.Records = slices.DeleteFunc(want.Records, func(r journal.Record) bool { return r.Object.ID == "large" })
	equal(t, stored(t, store), want)
}

// The first release would restore a file of version 1, and then find that it cannot read the records.
func TestBackupsAreOfVersion2(t *testing.T) {
	line, _, _ := strings.Cut(string(encode(t, odd)), "\n")
	equal(t, line, "commute backup 2")
}

func TestAnyDamageIsRefused(t *testing.T) {
	for _, c := range []contents{{}, odd} {
		file := encode(t, c)
		got, err := decode(file)
		must(t, err)
		equal(t, got, c)
		for i := range file {
			_, err := decode(file[:i])
			is(t, err, backup.ErrDamaged)
			says(t, err, "cut short")
			for bit := range 8 {
				changed := slices.Clone(file)
				changed[i] ^= 1 << bit
				if _, err := decode(changed); i < len("commute backup ") {
					says(t, err, "not a commute backup")
				} else {
					is(t, err, backup.ErrDamaged)
				}
			}
		}
		_, err = decode(append(file, 0))
		says(t, err, "after its end")
	}
}

func TestSoundChecksumsAreNotEnough(t *testing.T) {
	record, end := "r\x01a\x01b"+strings.Repeat("\x00", 25), "e\x00\x00\x00\x00\x00\x00\x00"
	_, err := decode(sealEntries("k\x01a\x01t", record, end+"\x01"))
	must(t, err)
	for words, file := range map[string][]byte{
		"version 3":        seal("commute backup 3\n"),
		"misplaced kind":   sealEntries("k\x01b\x01t", "k\x01a\x01t"),
		"misplaced record": sealEntries(record, record, end+"\x02"),
		"malformed":        sealEntries(record[:10]),
		"end of 1 records": sealEntries(record, end+"\x02"),
		"cut short":        seal("commute backup 1\n", "r\xff\xff\xff\xff"),
	} {
		_, err := decode(file)
		says(t, err, words)
	}
}

func FuzzRead(f *testing.F) {
	f.Add(encode(f, odd))
	f.Add([]byte("k\x01a\x01t|r\x01a\x01b" + strings.Repeat("\x03", 30) + "|e\x00\x00\x00\x00\x00\x00\x00\x01"))
	f.Fuzz(func(t *testing.T, data []byte) {
		// The second form has sound checksums, and so reaches the entries.
		for _, file := range [][]byte{data, sealEntries(strings.Split(string(data), "|")...)} {
			if c, err := decode(file); err == nil {
				again, err := decode(encode(t, c))
				must(t, err)
				equal(t, again, c)
			}
		}
	})
}
