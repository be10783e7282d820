package main

import (
	"bytes"
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/commute/commute/internal/testing/pgtest"
)

func TestMain(m *testing.M) {
	if os.Getenv("COMMUTE_TEST_AS_TOOL") != "" {
		main()
	}
	pgtest.Main(m)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// commute runs the tool, and checks its exit code. It returns stdout, then stderr.
func commute(t *testing.T, exit int, args ...string) string {
	t.Helper()
	var stdout, stderr bytes.Buffer
	if got := (&tool{stdout: &stdout, stderr: &stderr}).run(t.Context(), args); got != exit || (exit == 0) != (stderr.Len() == 0) {
		t.Fatalf("%q exited with %d, want %d:\n%s%s", args, got, exit, &stdout, &stderr)
	}
	return stdout.String() + stderr.String()
}

func has(t *testing.T, output string, words ...string) {
	t.Helper()
	for _, word := range words {
		if !strings.Contains(output, word) {
			t.Errorf("no %q in:\n%s", word, output)
		}
	}
}

func same(t *testing.T, got, want string) {
	t.Helper()
	if got != want {
		t.Errorf("got:\n%.2000s\nwant:\n%.2000s", got, want)
	}
}

func absent(t *testing.T, path string) {
	t.Helper()
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("%s: got %v, want it not to exist", path, err)
	}
}

// sample returns a store with every built-in type, and moves to an empty directory.
func sample(t *testing.T) string {
	dir := t.TempDir()
	must(t, os.CopyFS(dir, os.DirFS("../../internal/tests/stores/testdata/format1")))
	t.Chdir(t.TempDir())
	return dir
}

func nothingMade(t *testing.T) {
	t.Helper()
	if names, err := filepath.Glob("*"); err != nil || len(names) > 0 {
		t.Errorf("left %q: %v", names, err)
	}
}

func TestToPostgresAndBack(t *testing.T) {
	dir, url := sample(t), pgtest.URL(t)
	has(t, commute(t, exitFailed, "ls", url), "holds no journal")
	commute(t, 0, "backup", dir, "one")
	commute(t, 0, "restore", "one", url)
	commute(t, 0, "backup", url, "two")
	commute(t, 0, "restore", "two", "new/store")
	for _, store := range []string{url, "new/store"} {
		has(t, commute(t, exitFailed, "restore", "one", store), "has data")
		has(t, commute(t, 0, "check", store), "ok: 13 kinds, 14 objects")
		same(t, commute(t, 0, "backup", store, "-"), commute(t, 0, "backup", dir, "-"))
	}
}

func TestMistakesCreateNothing(t *testing.T) {
	dir := sample(t)
	for _, args := range [][]string{
		{"ls", "none"}, {"log", "none", "k", "id"}, {"check", "none"}, {"check", "."}, {"backup", "none", "file"}, {"restore", "none", "store"},
		{"backup", dir, "none/file"}, {"backup", "--force", dir, "."}, {"ls", dir, "none"}, {"log", dir, "none", "id"}, {"log", dir, "account", "none"},
		{"restore", filepath.Join(dir, "commute.format"), "store"},
	} {
		commute(t, exitFailed, args...)
	}
	for _, args := range [][]string{{"frob"}, {"help", "frob"}, {"ls"}, {"ls", ""}, {"check", "a", "b"}, {"ls", "--frob", dir}, {"log", "--quoted", dir, "k", `"`}} {
		has(t, commute(t, exitUsage, args...), "--help")
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	var stderr bytes.Buffer
	if exit := (&tool{stderr: &stderr}).run(ctx, []string{"backup", dir, "file"}); exit != exitInterrupted {
		t.Errorf("an interrupt gave %d: %s", exit, &stderr)
	}
	nothingMade(t)
	has(t, commute(t, 0, "--version"), "commute version ")
	has(t, commute(t, 0, "restore", "--help"), "Examples:")
	has(t, commute(t, 0, "help", "restore"), "commute restore FILE STORE")
	has(t, commute(t, 0, "help"), "Available Commands:")
}

func TestPasswordsNeverAppear(t *testing.T) {
	dir, url := sample(t), strings.Replace(pgtest.URL(t), "@", "sesame@", 1)
	bare := strings.TrimPrefix(url, "postgres://")
	for _, secret := range []string{url, "postgress://" + bare, bare, url + "&connect_timeout=x", "port=x password='open sesame'"} {
		for _, args := range [][]string{
			{secret}, {"help", secret}, {"ls", secret}, {"ls", dir, secret}, {"ls", "--json=" + secret}, {"ls", "-" + secret},
			{"backup", dir, secret}, {"restore", secret, "store"},
		} {
			var out bytes.Buffer
			if (&tool{stdout: &out, stderr: &out}).run(t.Context(), args); strings.Contains(out.String(), "sesame") {
				t.Errorf("%q printed %s", args, &out)
			}
		}
	}
	nothingMade(t)
}

func TestBackupReplacesOnlyByForce(t *testing.T) {
	dir := sample(t)
	must(t, os.WriteFile("file", []byte("precious"), 0o600))
	has(t, commute(t, exitFailed, "backup", dir, "file"), "--force")
	kept, err := os.ReadFile("file")
	must(t, err)
	same(t, string(kept), "precious")
	commute(t, 0, "backup", "--force", dir, "file")
	must(t, os.Truncate("file", 1000))
	has(t, commute(t, exitDamaged, "restore", "file", "store"), "cut short after 1000 bytes")
	absent(t, "store")
	must(t, os.Remove("file"))
	nothingMade(t)
}

func TestProgressIsShownAndErased(t *testing.T) {
	dir := sample(t)
	for _, args := range [][]string{{"ls", dir}, {"check", dir}, {"backup", dir, "file"}, {"restore", "file", "store"}} {
		var stdout, stderr bytes.Buffer
		(&tool{stdout: &stdout, stderr: &stderr, progress: progress{terminal: &stderr}}).run(t.Context(), args)
		if has(t, stderr.String(), "1 object, 1 record"); !strings.HasSuffix(stderr.String(), eraseLine) {
			t.Errorf("%q left %q", args, &stderr)
		}
	}
}

func TestShortWorkShowsNoProgress(t *testing.T) {
	var stdout, stderr bytes.Buffer
	later := progress{terminal: &stderr, from: time.Now().Add(time.Hour)}
	(&tool{stdout: &stdout, stderr: &stderr, progress: later}).run(t.Context(), []string{"ls", sample(t)})
	same(t, stderr.String(), "")
}

func TestAnInterruptEndsARestoreFromAStalledPipe(t *testing.T) {
	t.Chdir(t.TempDir())
	stdin, feed := io.Pipe()
	ctx, cancel := context.WithCancel(t.Context())
	go func() {
		_, _ = io.WriteString(feed, "commute") // returns once the tool has read it
		cancel()
	}()
	if exit := (&tool{stdin: stdin, stderr: io.Discard}).run(ctx, []string{"restore", "-", "store"}); exit != exitInterrupted {
		t.Errorf("an interrupt gave %d", exit)
	}
	must(t, feed.Close())
	nothingMade(t)
}

func TestARestoreThatIsKilled(t *testing.T) {
	self, err := os.Executable()
	must(t, err)
	dir := sample(t)
	commute(t, 0, "backup", dir, "file")
	file := commute(t, 0, "backup", dir, "-")
	for store, exit := range map[string]int{"store": exitDamaged, pgtest.URL(t): exitFailed} {
		child := exec.CommandContext(t.Context(), self, "restore", "-", store)
		child.Env = append(os.Environ(), "COMMUTE_TEST_AS_TOOL=1")
		stdin, err := child.StdinPipe()
		must(t, errors.Join(err, child.Start()))
		// This is more than a pipe holds, so the child is among the records.
		_, err = stdin.Write([]byte(file[:len(file)-1]))
		must(t, errors.Join(err, child.Process.Kill()))
		_ = child.Wait()

		commute(t, exit, "check", store)
		commute(t, 0, "restore", "file", store)
		same(t, commute(t, 0, "backup", store, "-"), file)
	}
}
