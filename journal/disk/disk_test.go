package disk_test

import (
	"errors"
	"io/fs"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2"
	"go.uber.org/goleak"

	"github.com/commute/commute/journal"
	"github.com/commute/commute/journal/disk"
	"github.com/commute/commute/journal/journaltest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestConformance(t *testing.T) {
	journaltest.Run(t, func(t *testing.T) journal.Store { return disk.Dir(filepath.Join(t.TempDir(), "new", "bank")) })
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t testing.TB, path string) journal.Journal {
	t.Helper()
	j, err := disk.Dir(path).Open(t.Context(), journal.Options{})
	must(t, err)
	t.Cleanup(func() { _ = j.Close() })
	return j
}

// tree returns every path under root, with the content of the files.
func tree(t *testing.T, root string) map[string]string {
	all := map[string]string{}
	must(t, filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		var content []byte
		if err == nil && !entry.IsDir() {
			content, err = os.ReadFile(path)
		}
		all[path] = string(content)
		return err
	}))
	return all
}

// refused returns the error of an Open that must fail and change nothing under root.
func refused(t *testing.T, root, path string, options journal.Options) error {
	t.Helper()
	before := tree(t, root)
	j, err := disk.Dir(path).Open(t.Context(), options)
	if err == nil {
		t.Fatal("Open succeeded", j.Close())
	}
	if !maps.Equal(before, tree(t, root)) {
		t.Errorf("the files changed: %v", err)
	}
	return err
}

func TestSecondOpen(t *testing.T) {
	const variable = "COMMUTE_TEST_HELD_DIR"
	inUse := func(path string) {
		for _, readOnly := range []bool{false, true} {
			if _, err := disk.Dir(path).Open(t.Context(), journal.Options{ReadOnly: readOnly}); !errors.Is(err, journal.ErrInUse) {
				t.Errorf("%s: got %v, want %v", path, err, journal.ErrInUse)
			}
		}
	}
	if path := os.Getenv(variable); path != "" {
		inUse(path)
		return
	}
	executable, err := os.Executable()
	must(t, err)
	root := t.TempDir()
	path := filepath.Join(root, "bank")
	open(t, path)
	t.Chdir(root)
	inUse(path)
	inUse("bank/../bank/")
	if os.Symlink(path, "link") == nil {
		inUse("link")
	}
	child := exec.CommandContext(t.Context(), executable, "-test.run=^TestSecondOpen$")
	child.Env = append(os.Environ(), variable+"="+path)
	if output, err := child.CombinedOutput(); err != nil {
		t.Errorf("another process: %v\n%s", err, output)
	}
}

func TestSomebodyElsesPath(t *testing.T) {
	root := t.TempDir()
	must(t, os.WriteFile(filepath.Join(root, "notes.txt"), []byte("mine"), 0o600))
	db, err := pebble.Open(filepath.Join(root, "other", "pebble"), &pebble.Options{Logger: quiet{pebble.DefaultLogger}})
	must(t, err)
	must(t, errors.Join(db.Set([]byte("key"), nil, pebble.Sync), db.Close()))
	for path, want := range map[string]string{
		".":              `other files, such as "notes.txt"`,
		"other":          "other files",
		"other/pebble":   "other files",
		"notes.txt":      "is a file",
		"notes.txt/bank": "notes.txt",
	} {
		if err := refused(t, root, filepath.Join(root, path), journal.Options{}); !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", path, err, want)
		}
	}
	t.Chdir(t.TempDir())
	_ = refused(t, ".", "", journal.Options{})
}

type quiet struct{ pebble.Logger }

func (quiet) Infof(string, ...any) {}

func TestRootOfAVolume(t *testing.T) {
	root := t.TempDir()
	must(t, os.Mkdir(filepath.Join(root, "lost+found"), 0o700))
	open(t, root)
}

func TestUnwritableDirectory(t *testing.T) {
	root := t.TempDir()
	must(t, os.Chmod(root, 0o500))
	defer func() { must(t, os.Chmod(root, 0o700)) }()
	if os.Mkdir(filepath.Join(root, "probe"), 0o700) == nil {
		t.Skip("permissions do not bind this user")
	}
	if err := refused(t, root, root, journal.Options{}); !errors.Is(err, fs.ErrPermission) {
		t.Errorf("got %v, want %v", err, fs.ErrPermission)
	}
}

func TestReadOnlyChangesNothing(t *testing.T) {
	root := t.TempDir()
	for _, path := range []string{root, filepath.Join(root, "absent")} {
		if err := refused(t, root, path, journal.Options{ReadOnly: true}); !errors.Is(err, fs.ErrNotExist) {
			t.Errorf("%s: got %v, want %v", path, err, fs.ErrNotExist)
		}
	}
	j := open(t, root)
	must(t, errors.Join(j.Declare(t.Context(), map[string]string{"a": "account"}), j.Close()))
	before := tree(t, root)
	j, err := disk.Dir(root).Open(t.Context(), journal.Options{ReadOnly: true})
	must(t, err)
	must(t, j.Close())
	if !maps.Equal(before, tree(t, root)) {
		t.Error("the files changed")
	}
}
