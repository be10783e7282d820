package main

import (
	"bufio"
	"context"
	"os"
	"os/exec"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal"
)

const childDir = "BANK_TEST_DIR"

func TestMain(m *testing.M) {
	if dir := os.Getenv(childDir); dir != "" {
		for range 100 { // until it is killed
			if err := run(context.Background(), os.Stdout, dir, 32, 500); err != nil {
				os.Exit(1)
			}
		}
		return
	}
	goleak.VerifyTestMain(m)
}

func mustRun(t *testing.T, dir string, want ...string) {
	t.Helper()
	var out strings.Builder
	if err := run(t.Context(), &out, dir, 32, 500); err != nil {
		t.Fatal(err)
	}
	for _, text := range want {
		if !strings.Contains(out.String(), text) {
			t.Errorf("the output lacks %q:\n%s", text, &out)
		}
	}
}

func TestTemporaryDirectoryIsRemoved(t *testing.T) {
	tmp := t.TempDir()
	t.Setenv("TMPDIR", tmp)
	mustRun(t, "", "Audit passed", "of 200000 issued")
	if left, err := os.ReadDir(tmp); err != nil || len(left) > 0 {
		t.Errorf("left behind: %v, %v", left, err)
	}
}

func TestGoesOnAfterKill(t *testing.T) {
	dir := t.TempDir()
	child := exec.CommandContext(t.Context(), os.Args[0])
	child.Env = append(os.Environ(), childDir+"="+dir)
	out, err := child.StdoutPipe()
	if err != nil {
		t.Fatal(err)
	}
	if err := child.Start(); err != nil {
		t.Fatal(err)
	}
	runs := 0
	for lines := bufio.NewScanner(out); runs < 2 && lines.Scan(); {
		if strings.Contains(lines.Text(), "clients make") {
			runs++
		}
	}
	if err := child.Process.Kill(); err != nil || child.Wait() == nil || runs < 2 {
		t.Fatalf("the child was not killed in its second run: %d runs, %v", runs, err)
	}
	mustRun(t, dir, "Going on from an earlier run", "Audit passed")
}

func TestAuditFindsMoneyFromNowhere(t *testing.T) {
	rt, err := actors.Open(t.Context(), journal.Memory(), actors.WithKinds(accounts, counters))
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = rt.Close() }()
	if err := rt.Run(t.Context(), func(tx *actors.Tx) error { return merchant.Deposit(tx, 1) }); err != nil {
		t.Fatal(err)
	}
	if _, err := audit(t.Context(), rt); err == nil {
		t.Error("the audit passed")
	}
}
