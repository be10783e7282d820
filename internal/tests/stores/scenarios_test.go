package stores

import (
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/internal/storage/record"
	"github.com/commute/commute/journal"
	"github.com/commute/commute/journal/disk"
	"github.com/commute/commute/objects"
)

// filesIn returns the content of each file under dir, by its relative path.
func filesIn(t *testing.T, dir string) map[string][]byte {
	all := map[string][]byte{}
	must(t, fs.WalkDir(os.DirFS(dir), ".", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			all[path], err = fs.ReadFile(os.DirFS(dir), path)
		}
		return err
	}))
	return all
}

// refused returns the error of an Open that must change no file under root.
func refused(t *testing.T, root, dir string) error {
	t.Helper()
	before := filesIn(t, root)
	rt, err := actors.Open(t.Context(), disk.Dir(dir), everyKind)
	if err == nil {
		t.Fatal("Open succeeded", rt.Close())
	}
	equal(t, filesIn(t, root), before)
	return err
}

func TestS3DamagedByteGivesTheWholeStateOrAnError(t *testing.T) {
	noticed := map[string]bool{}
	for path, data := range filesIn(t, copyOfSample(t)) {
		if len(data) == 0 {
			continue
		}
		t.Run(path, func(t *testing.T) {
			dir := copyOfSample(t)
			data[len(data)/2] ^= 0x10
			must(t, os.WriteFile(filepath.Join(dir, path), data, 0o600))
			var got contents
			rt, err := actors.Open(t.Context(), disk.Dir(dir), everyKind)
			if err == nil {
				got, err = read(t, rt)
				err = errors.Join(err, rt.Close())
			}
			if err == nil {
				equal(t, got, sampleContents)
				return
			}
			is(t, err, journal.ErrDamaged, dir)
			noticed[filepath.Ext(path)] = true
		})
	}
	if !noticed[".log"] || !noticed[".sst"] {
		t.Errorf("damage was noticed only in %v", slices.Collect(maps.Keys(noticed)))
	}
}

func TestS3BadRecordFailsOnlyItsObject(t *testing.T) {
	put := func(class journal.Class, seq uint64, data []byte) journal.Write {
		key := journal.Key{Object: journal.Object{Kind: "account", ID: id}, Stamp: journal.Stamp{Class: class, Seq: seq}}
		return journal.Write{Put: []journal.Record{{Key: key, Data: data}}}
	}
	commit := func(op, data string) journal.Write {
		return put(journal.Commit, 99, record.AppendFrame(nil, op, []byte(data)))
	}
	partless := put(journal.Checkpoint, 1, nil)
	partless.Delete = []journal.Key{recordsIn(t, copyOfSample(t))[0][0].Key}
	for cause, c := range map[string]struct {
		write journal.Write
		want  error
	}{
		"runs past the end":     {put(journal.Commit, 99, []byte("\x03ad")), journal.ErrDamaged},
		"two checkpoints":       {put(journal.Checkpoint, 0, nil), journal.ErrDamaged},
		"part 0":                {partless, journal.ErrDamaged},
		"part of a state":       {commit("", "\x01"), journal.ErrDamaged},
		`operation "steal"`:     {commit("steal", "\x01"), journal.ErrIncompatible},
		`the argument of "add"`: {commit("add", "\x82\xf4"), journal.ErrIncompatible},
	} {
		t.Run(cause, func(t *testing.T) {
			dir := copyOfSample(t)
			must(t, write(t, dir, c.write))
			before := recordsIn(t, dir)[0]
			rt := open(t, disk.Dir(dir), everyKind)
			for range 2 {
				is(t, rt.Run(t.Context(), func(tx *actors.Tx) error { return account.Deposit(tx, 1) }), c.want, cause, `account "a`)
			}
			must(t, rt.Run(t.Context(), func(tx *actors.Tx) error { return counter.Add(tx, 1) }))
			must(t, rt.Close())
			equal(t, recordsIn(t, dir)[0], before)
		})
	}
}

func TestS6SecondOpenIsRefused(t *testing.T) {
	const variable = "COMMUTE_TEST_HELD_DIR"
	if dir := os.Getenv(variable); dir != "" {
		is(t, errOf(actors.Open(t.Context(), disk.Dir(dir))), journal.ErrInUse, dir)
		return
	}
	dir := copyOfSample(t)
	rt := open(t, disk.Dir(dir), everyKind)
	is(t, errOf(actors.Open(t.Context(), disk.Dir(dir))), journal.ErrInUse, dir)
	executable, err := os.Executable()
	must(t, err)
	child := exec.CommandContext(t.Context(), executable, "-test.run=^"+t.Name()+"$")
	child.Env = append(os.Environ(), variable+"="+dir)
	if output, err := child.CombinedOutput(); err != nil {
		t.Fatalf("another process: %v\n%s", err, output)
	}
	must(t, rt.Run(t.Context(), func(tx *actors.Tx) error { return accounts.Ref("new").Deposit(tx, 1) }))
	must(t, rt.Close())
	isWhole(t, dir)
}

func TestS8KindOfAnotherTypeIsRefused(t *testing.T) {
	dir := copyOfSample(t)
	before := recordsIn(t, dir)
	_, err := actors.Open(t.Context(), disk.Dir(dir), actors.WithKinds(objects.Bools("new"), objects.Counters("account")))
	is(t, err, journal.ErrIncompatible, `type "account"`, `type "counter"`)
	// The refused Open declared nothing, and kinds that are left out keep their data.
	must(t, open(t, disk.Dir(dir), actors.WithKinds(objects.Counters("new"))).Close())
	equal(t, recordsIn(t, dir), before)
	isWhole(t, dir)
}

func TestS8NewerFormatIsRefused(t *testing.T) {
	dir := copyOfSample(t)
	line := fmt.Appendf(nil, "commute journal format %d\n", 3)
	text := fmt.Appendf(line, "crc32c %08x\n", crc32.Checksum(line, crc32.MakeTable(crc32.Castagnoli)))
	must(t, os.WriteFile(filepath.Join(dir, "commute.format"), text, 0o600))
	is(t, refused(t, dir, dir), journal.ErrIncompatible,
		"version 3", "version 2")
}

func TestS9StructGainsAndLosesFields(t *testing.T) {
	type laterPart struct {
		Color string
		Name  string
		ID    int
	}
	type laterPoint struct{ X, Z int }
	byColor := objects.IndexBy("color", func(p laterPart) string { return p.Color })
	laterSets, laterMaps := objects.Sets[laterPoint]("set"), objects.Maps[string, laterPart]("map")
	laterRelations := objects.Relations("relation", func(p laterPart) int { return p.ID }, byColor)

	dir := copyOfSample(t)
	rt := open(t, disk.Dir(dir), actors.WithKinds(laterSets, laterMaps, laterRelations))
	must(t, rt.Run(t.Context(), func(tx *actors.Tx) error {
		points, err := collect(laterSets.Ref(id).All(tx))
		must(t, err)
		equal(t, points, []laterPoint{{X: 1}, {X: 2}, {X: 4}})
		rows, err := collect(byColor.Lookup(tx, laterRelations.Ref(id), ""))
		must(t, err)
		equal(t, rows, []laterPart{{Name: "nut", ID: 2}, {Name: "axle", ID: 3}, {Name: "écrou", ID: 4}})
		p, _, err := laterMaps.Ref(id).Get(tx, "axle")
		must(t, err)
		equal(t, p, laterPart{Name: "axle", ID: 3})
		return laterMaps.Ref("new").Put(tx, "cog", laterPart{"red", "cog", 5})
	}))
	must(t, rt.Close())

	// Going back, the dropped fields are still there.
	isWhole(t, dir)
	rt = open(t, disk.Dir(dir), everyKind)
	must(t, rt.Run(t.Context(), func(tx *actors.Tx) error {
		p, _, err := catalogs.Ref("new").Get(tx, "cog")
		equal(t, p, part{ID: 5, Name: "cog"})
		return err
	}))
}

func TestS10SomebodyElsesFilesAreLeftAlone(t *testing.T) {
	dir := t.TempDir()
	notes := filepath.Join(dir, "notes.txt")
	must(t, os.WriteFile(notes, []byte("mine"), 0o600))
	says(t, refused(t, dir, dir), "other files", "notes.txt")
	says(t, refused(t, dir, notes), "is a file")
}

func TestS10ReadOnlyStoreIsLeftAlone(t *testing.T) {
	dir := copyOfSample(t)
	chmod := func(mode fs.FileMode) {
		for _, path := range append(slices.Collect(maps.Keys(filesIn(t, dir))), "pebble", ".") {
			must(t, os.Chmod(filepath.Join(dir, path), mode))
		}
	}
	chmod(0o500)
	defer chmod(0o700)
	if os.Mkdir(filepath.Join(dir, "probe"), 0o700) == nil {
		t.Skip("permissions do not bind this user")
	}
	is(t, refused(t, dir, dir), fs.ErrPermission, dir)
}
