package stores

import (
	"context"
	"errors"
	"flag"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/internal/adt"
	"github.com/commute/commute/internal/storage/record"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/journal/disk"
	"github.com/commute/commute/journal/postgres"
)

var sampleDir = flag.String("sample", "", "write a sample store to this new directory")

func TestFormat1Opens(t *testing.T) {
	dir := copyOfSample(t)
	isWhole(t, dir)
	rt := open(t, disk.Dir(dir), everyKind)
	repeat, err := rt.RunOnce(t.Context(), onceKey, redone)
	must(t, errors.Join(err, rt.Close()))
	equal(t, repeat, true)
	isWhole(t, dir) // now from this release's checkpoints
}

func TestFormat2Opens(t *testing.T) {
	t.Parallel()
	for name, sample := range map[string]func(*testing.T) journal.Store{
		"directory": func(t *testing.T) journal.Store {
			dir := t.TempDir()
			must(t, os.CopyFS(dir, os.DirFS("testdata/format2")))
			return disk.Dir(dir)
		},
		"backup": func(t *testing.T) journal.Store { return restoredSample(t, "format2.backup.gz").store },
		"postgres": func(t *testing.T) journal.Store {
			url, c := sampleDatabase(t, "format2")
			must(t, c.Close(t.Context()))
			return postgres.URL(url)
		},
	} {
		t.Run(name, func(t *testing.T) {
			rt := open(t, sample(t), everyKind)
			repeat, err := rt.RunOnce(t.Context(), onceKey, redone)
			must(t, err)
			equal(t, repeat, true)
			got, err := read(t, rt)
			must(t, err)
			equal(t, got, sampleContents)
		})
	}
}

func TestFormat1HoldsEveryKindOfRecord(t *testing.T) {
	got := map[string][]string{}
	for _, records := range recordsIn(t, copyOfSample(t)) {
		for _, r := range records {
			for frame, err := range record.Frames(r.Data) {
				must(t, err)
				what := r.Stamp.Class.String()
				if r.Stamp.Class == journal.Checkpoint && len(frame.Op) > 0 {
					what = "undo"
				}
				got[r.Object.Kind] = append(got[r.Object.Kind], what)
			}
		}
	}
	for kind, all := range got {
		got[kind] = slices.Compact(slices.Sorted(slices.Values(all)))
	}
	usual := []string{"checkpoint", "commit", "undo"}
	equal(t, got, map[string][]string{
		"account": usual, "counter": usual, "real": usual, "set": usual, "stack": usual, "queue": usual,
		"workqueue": usual, "map": usual, "relation": usual, "flight": usual,
		"bool":         {"commit", "undo"}, // it was captured at its initial state
		"file":         {"checkpoint", "commit", "part", "undo"},
		"commute.once": {"commit"},
	})
}

// TestWriteSample keeps its store only if -sample is given.
func TestWriteSample(t *testing.T) {
	dir := *sampleDir
	if dir == "" {
		dir = t.TempDir()
	} else {
		must(t, os.Mkdir(dir, 0o750))
	}
	rt := open(t, disk.Dir(dir), everyKind)
	must(t, rt.Run(t.Context(), func(tx *actors.Tx) error { return largeFile.Append(tx, largeData) }))
	must(t, rt.Close())

	rt = open(t, commitsOnly{disk.Dir(dir)}, everyKind)
	must(t, errors.Join(rt.Run(t.Context(), checkpointed), rt.Run(t.Context(), undone), rt.Close()))
	kinds := definitions(t)
	for _, records := range recordsIn(t, dir) {
		if o := records[0].Object; o.ID == id {
			c := checkpointBeforeCommit(t, kinds[o.Kind].Type, records[0], records[1])
			must(t, errOf(c.Store(func(w journal.Write) error { return write(t, dir, w) })))
		}
	}

	rt = open(t, commitsOnly{disk.Dir(dir)}, everyKind, actors.WithKeyExpiry(200*365*24*time.Hour))
	must(t, errors.Join(errOf(rt.RunOnce(t.Context(), onceKey, redone)), rt.Close()))

	spare := t.TempDir()
	must(t, os.CopyFS(spare, os.DirFS(dir)))
	isWhole(t, spare)
}

// checkpointBeforeCommit replaces two commits by the checkpoint that an object
// takes while the second is still open.
func checkpointBeforeCommit(t *testing.T, def *adt.Type, first, second journal.Record) *record.Checkpoint {
	state, _, err := record.Recover(def, []journal.Record{first})
	must(t, err)
	c := &record.Checkpoint{Object: first.Object, Replaces: []journal.Stamp{first.Stamp, second.Stamp}}
	for frame, err := range record.Frames(second.Data) {
		must(t, err)
		call := adt.Call{Op: def.Op(string(frame.Op))}
		call.In, err = call.Op.In.Decode(frame.Data)
		must(t, err)
		c.Undo = slices.Insert(c.Undo, 0, call.Inverse(call.Apply(state)))
	}
	c.State = def.Save(state)
	return c
}

// commitsOnly is a store that drops checkpoints, as a crash before them would.
type commitsOnly struct{ journal.Store }

type commitsOnlyJournal struct{ journal.Journal }

func (s commitsOnly) Open(ctx context.Context, options journal.Options) (journal.Journal, error) {
	j, err := s.Store.Open(ctx, options)
	return commitsOnlyJournal{j}, err
}

func (j commitsOnlyJournal) Write(ctx context.Context, writes []journal.Write) error {
	return j.Journal.Write(ctx, slices.DeleteFunc(slices.Clone(writes), func(w journal.Write) bool {
		return len(w.Put) == 0 || w.Put[0].Stamp.Class != journal.Commit
	}))
}
