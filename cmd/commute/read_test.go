package main

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/commute/commute/internal/storage/record"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/journal/disk"
)

func item(kind, id string, class journal.Class, seq uint64, frames ...string) journal.Record {
	r := journal.Record{Key: journal.Key{Object: journal.Object{Kind: kind, ID: id}, Stamp: journal.Stamp{Class: class, Seq: seq}}}
	for i := 0; i < len(frames); i += 2 {
		r.Data = record.AppendFrame(r.Data, frames[i], []byte(frames[i+1]))
	}
	return r
}

// storeOf has the kinds a, k and z.
func storeOf(t *testing.T, records ...journal.Record) string {
	dir := t.TempDir()
	j, err := disk.Dir(dir).Open(t.Context(), journal.Options{})
	must(t, err)
	must(t, j.Declare(t.Context(), map[string]string{"a": "t", "k": "t", "z": "t"}))
	must(t, j.Write(t.Context(), []journal.Write{{Put: records}}))
	has(t, commute(t, exitFailed, "check", dir), "in use")
	must(t, j.Close())
	return dir
}

func TestLsAndLogShowAnyBytes(t *testing.T) {
	const hostile, zero = "\x1b[2J\u009b\n", "00000000-0000-0000-0000-000000000000"
	dir := storeOf(t,
		item("k", "é", journal.Commit, 1, "add", "\x01"),
		item("k", "\xff", journal.Commit, 1, "add", "\x01"),
		item("k", "unfinished", journal.Part, 0, "", "\x01"),
		item("k", hostile, journal.Checkpoint, 0, "", "\x62\x1b\xff", "add", "\x82\xf5\x05"),
		item("k", hostile, journal.Commit, 7, "\a", "\x44\xa1\x01\x61\x7f"))
	same(t, commute(t, 0, "ls", dir), "a\nk\t"+strconv.Quote(hostile)+"\nk\té\nk\t\"\\xff\"\nz\n")
	same(t, commute(t, 0, "ls", dir, "a"), "a\n")
	same(t, commute(t, 0, "ls", "--json", dir), `[{"kind": "a", "type": "t", "ids": []},
{"kind": "k", "type": "t", "ids": [
  "\u001b[2J\u009b\u000a",
  "é",
  {"base64": "/w=="}]},
{"kind": "z", "type": "t", "ids": []}]
`)
	same(t, commute(t, 0, "log", "--quoted", dir, "k", strconv.Quote(hostile)), `k "\x1b[2J\u009b\n", of type t
checkpoint 0 `+zero+`
  state "\x1b\xff"
  undo add [true, 5]
commit 7 `+zero+`
  redo "\a" <<{1: "\x7f"}>>
`)
	has(t, commute(t, 0, "log", "--json", dir, "k", hostile),
		`{"role": "redo", "op": "\u0007", "value": {"item": {"1": "\u007f"}}, "cbor": "RKEBYX8="}`)
}

func TestLogGivesJSONForEveryType(t *testing.T) {
	dir := sample(t)
	for line := range strings.Lines(commute(t, 0, "ls", dir)) {
		kind, id, _ := strings.Cut(strings.TrimSpace(line), "\t")
		var log struct{ Records []struct{ Frames []any } }
		must(t, json.Unmarshal([]byte(commute(t, 0, "log", "--json", "--quoted", dir, kind, id)), &log))
		if len(log.Records) == 0 || len(log.Records[0].Frames) == 0 {
			t.Errorf("%s has no frame", line)
		}
	}
}

func TestCheckNamesEachDamagedObject(t *testing.T) {
	cut := item("k", "cut", journal.Commit, 1, "add", "\x01")
	cut.Data = cut.Data[:3]
	dir := storeOf(t, cut,
		item("k", "garbled", journal.Commit, 2, "add", "\x82\x01"),
		item("k", "partless", journal.Checkpoint, 1, "", "\x01"),
		item("k", "sound", journal.Commit, 1, "add", "\x01"),
		item("k", "stateful", journal.Commit, 3, "", "\x01"),
		item("stray", "id", journal.Commit, 1, "add", "\x01"))
	has(t, commute(t, exitDamaged, "check", dir), "k cut: commit 1: store damaged: a frame runs past", "k garbled: store damaged: commit 2",
		"k partless: store damaged: part 0", "k stateful: ", "kind stray: ", "found 5 faults, having read 6 objects")
	has(t, commute(t, exitDamaged, "log", dir, "k", "partless"), "state 1", "part 0 of its checkpoint is missing")
}

func TestCheckGoesOnPastADamagedTable(t *testing.T) {
	records := []journal.Record{item("k", "9999", journal.Checkpoint, 1)}
	for i := range uint64(3000) {
		records = append(records, item("k", fmt.Sprintf("%04d", i), journal.Commit, i*0x9e3779b97f4a7c15, "add", "\x01"))
	}
	dir := storeOf(t, records...)
	j, err := disk.Dir(dir).Open(t.Context(), journal.Options{}) // turns the log into a table
	must(t, err)
	must(t, j.Close())
	tables, err := filepath.Glob(filepath.Join(dir, "pebble", "*.sst"))
	must(t, err)
	table, err := os.ReadFile(tables[0])
	must(t, err)
	table[len(table)/2] ^= 1
	must(t, os.WriteFile(tables[0], table, 0o600))

	has(t, commute(t, exitDamaged, "check", dir), "the records after k ", filepath.Base(tables[0]), "reading goes on at k ", "k 9999: ", "found 2 faults")
	t.Chdir(t.TempDir())
	commute(t, exitDamaged, "backup", dir, "file")
	nothingMade(t)
}

// badFilter scans well, as a table does whose filter is damaged.
type badFilter struct{ journal.Journal }

func (badFilter) Load(context.Context, journal.Object) ([]journal.Record, error) {
	return nil, journal.ErrDamaged
}

func TestCheckFindsWhatOnlyALookUpMeets(t *testing.T) {
	dir := storeOf(t, item("k", "a", journal.Commit, 1, "add", "\x01"), item("k", "b", journal.Commit, 1, "add", "\x01"))
	var out strings.Builder
	err := reading(t.Context(), dir, func(j journal.Journal) error {
		return (&checker{tool: &tool{out: bufio.NewWriter(&out)}, journal: badFilter{j}, lookUps: true}).check(t.Context())
	})
	has(t, fmt.Sprint(&out, err), "looking up k a", "found 1 fault, having read 2 objects")
}
