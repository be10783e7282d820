package crashes

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/commute/commute/actors"
	"github.com/commute/commute/journal/disk"
)

// victimVariable names the directory in which the test binary is to be a victim.
const victimVariable = "COMMUTE_CRASHTEST_VICTIM"

func staff(possible int64) []*clerk {
	clerks := []*clerk{{name: "large", pageSize: largePage, possible: possible}}
	for i := range 5 {
		clerks = append(clerks, &clerk{name: fmt.Sprint("small ", i), pageSize: smallPage, possible: possible})
	}
	return clerks
}

// victim makes entries until it is killed. Each clerk prints how many it knows
// to be durable before it makes the next.
func victim(dir string) error {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	fmt.Println(0, 0) // so that a kill can land in the opening
	rt, err := actors.Open(ctx, disk.Dir(dir), ledgerKinds(), checkpointAfter(200))
	if err != nil {
		return err
	}
	clerks := staff(math.MaxInt64)
	if err := errors.Join(audit(ctx, rt, clerks...), linger(ctx, rt)); err != nil {
		return err
	}
	failed := make(chan error)
	for i, c := range clerks {
		go func() {
			var err error
			for err == nil {
				fmt.Println(i, c.acknowledged)
				if err = c.enter(ctx, rt, 1); err == nil && i == 1 {
					err = report(ctx, rt, i, c.acknowledged)
				}
			}
			failed <- err
		}()
	}
	return <-failed
}

// report audits in a view, which must have one clerk's n entries. All that a view
// sees is durable, so it prints that as the clerks do.
func report(ctx context.Context, rt *actors.Runtime, clerk int, n int64) error {
	seen := staff(math.MaxInt64)
	seen[clerk].acknowledged = n
	if err := rt.View(ctx, auditing(seen)); err != nil {
		return err
	}
	for i, c := range seen {
		fmt.Println(i, c.acknowledged)
	}
	return nil
}

// killAfter starts a victim, and kills it once it has printed so many lines.
func killAfter(t *testing.T, lines int, dir string, clerks []*clerk) {
	killAt(t, lines, victimVariable+"="+dir, func(line string) {
		var i, n int64
		_, err := fmt.Sscan(line, &i, &n)
		must(t, err)
		c := clerks[i]
		c.acknowledged = max(c.acknowledged, n)
		c.possible = c.acknowledged + 1
	})
}

// killAt is killAfter for the victim that an environment setting picks.
func killAt(t *testing.T, lines int, setting string, read func(line string)) {
	self, err := os.Executable()
	must(t, err)
	var stderr strings.Builder
	cmd := exec.CommandContext(t.Context(), self)
	cmd.Env, cmd.Stderr = append(os.Environ(), setting), &stderr
	stdout, err := cmd.StdoutPipe()
	must(t, err)
	must(t, cmd.Start())
	for scanner := bufio.NewScanner(stdout); scanner.Scan(); {
		read(scanner.Text())
		if lines--; lines == 0 {
			must(t, cmd.Process.Kill())
		}
	}
	if err := cmd.Wait(); lines > 0 || stderr.Len() > 0 {
		t.Fatalf("the victim failed by itself: %v\n%s", err, &stderr)
	}
}

func TestS1ARealProcessIsKilled(t *testing.T) {
	dir, clerks, met, r := t.TempDir(), staff(0), newEvents(), rand.New(rand.NewPCG(1, 0))
	for round := range max(2, 6/stride) {
		killAfter(t, 60+r.IntN(300/stride), dir, clerks)
		if round%2 == 1 {
			killAfter(t, 1+round/2, dir, clerks) // as it recovers, or just after
		}
		rt, err := actors.Open(t.Context(), met.watch(disk.Dir(dir)), ledgerKinds())
		must(t, err)
		must(t, errors.Join(audit(t.Context(), rt, clerks...), rt.Close()))
	}
	if met.missing(undoRecords) != nil {
		t.Error("no kill left an undo record")
	}
}
