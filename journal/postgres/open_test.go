package postgres

import (
	"bufio"
	"fmt"
	"io"
	"io/fs"
	"net/url"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/commute/commute/internal/storage/arbiter"
	"github.com/commute/commute/internal/testing/pgtest"
	"github.com/commute/commute/journal"
)

const advisoryLocks = `pg_locks WHERE locktype = 'advisory' AND classid = ` + lockClass + ` AND database = (SELECT oid FROM pg_database WHERE datname = current_database())`

func TestCreation(t *testing.T) {
	t.Parallel()
	ctx, url := t.Context(), pgtest.URL(t)
	o := newOperator(t, url)
	_, err := URL(url).Open(ctx, journal.Options{ReadOnly: true})
	wantError(t, err, fs.ErrNotExist)
	equal(t, o.count(`pg_class WHERE relname LIKE 'commute%'`), 0)

	var nodes errgroup.Group
	for i := range 6 {
		nodes.Go(func() error {
			j, err := tryOpen(t, url, false)
			if err != nil {
				return err
			}
			return j.Write(ctx, puts(fmt.Sprint(i)))
		})
	}
	must(t, nodes.Wait())
	reader, err := URL(url).Open(ctx, journal.Options{ReadOnly: true})
	must(t, err)
	wantStored(t, reader, "0", "1", "2", "3", "4", "5")
	must(t, reader.Close())
	_, err = tryOpen(t, url, true)
	wantError(t, err, journal.ErrInUse)

	o.exec(`CREATE SCHEMA other`)
	other := open(t, url+"&search_path=other,public", true)
	wantStored(t, other)
	if other.Declare(ctx, map[string]string{strings.Repeat("k", maxKind+1): "bool"}) == nil {
		t.Fatal("declared a kind that is too long for the index")
	}

	o.exec(`UPDATE commute_format SET version = 3`)
	_, err = tryOpen(t, url, false)
	wantError(t, err, journal.ErrIncompatible)
}

func TestSessionOverridesDefaults(t *testing.T) {
	t.Parallel()
	url := pgtest.URL(t)
	o := newOperator(t, url)
	alter := `ALTER DATABASE ` + o.c.Config().Database
	o.exec(alter + ` SET synchronous_commit = off;` + alter + ` SET default_transaction_isolation = serializable`)
	j := open(t, url, true)
	o.exec(`ALTER TABLE commute_records ADD CHECK (
		current_setting('synchronous_commit') = 'on' AND current_setting('transaction_isolation') = 'read committed')`)
	must(t, j.Write(t.Context(), puts("a")))
}

func TestErrorsHideThePassword(t *testing.T) {
	t.Parallel()
	u, err := url.Parse(pgtest.URL(t))
	must(t, err)
	u.User = url.UserPassword("commute", "hunter2")
	cut, frozen := pgtest.NewProxy(t, u.String()), pgtest.NewProxy(t, u.String())
	cut.Cut()
	frozen.Freeze()
	for dsn, want := range map[string]string{
		u.String():                        "authentication failed",
		cut.URL:                           u.Path[1:] + `" at 127.0.0.1:`,
		frozen.URL + "&connect_timeout=1": u.Path[1:] + `" at 127.0.0.1:`,
		"postgres://u:hunter2@" + u.Host + "x/db":                     "malformed",
		"postgres://u:hunter2%zz@" + u.Host:                           "malformed",
		"postgres://" + u.Host + "/hunter2@" + u.Host:                 "malformed",
		u.String() + "&password=hunter2&connect_timeout=x":            "malformed",
		"host=127.0.0.1 port=" + u.Port() + " password='hunter2":      "malformed",
		"host=127.0.0.1 port=" + u.Port() + " user= password=hunter2": "run into",
		"postgres://u@" + u.Host + "/db&password=hunter2":             "run into",
	} {
		_, err := tryOpen(t, dsn, true)
		if text := fmt.Sprintf("%+v %#v", err, URL(dsn)); !strings.Contains(text, want) || strings.Contains(text, "hunter2") {
			t.Errorf("%s: got %s, want %q and no password", dsn, text, want)
		}
	}
}

func TestOpensAfterAKill(t *testing.T) {
	const variable = "COMMUTE_TEST_HOLD_OPEN"
	if url := os.Getenv(variable); url != "" {
		must(t, open(t, url, true).Write(t.Context(), puts("a")))
		fmt.Println("open")
		_, _ = io.Copy(io.Discard, os.Stdin)
		return
	}
	t.Parallel()
	url := pgtest.URL(t)
	child := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^TestOpensAfterAKill$")
	child.Env = append(os.Environ(), variable+"="+url)
	_, err := child.StdinPipe()
	must(t, err)
	out, err := child.StdoutPipe()
	must(t, err)
	must(t, child.Start())
	line, _ := bufio.NewReader(out).ReadString('\n')
	equal(t, line, "open\n")
	_, err = tryOpen(t, url, false)
	wantError(t, err, journal.ErrInUse)
	must(t, child.Process.Kill())
	_ = child.Wait()

	o := newOperator(t, url)
	o.exec(`UPDATE commute_heartbeats SET seen = seen - interval '25 hours'`)
	j := open(t, url, true)
	wantStored(t, j, "a")
	must(t, j.Close())
	equal(t, o.count(`commute_writers`), 0)
}

func TestIntruderFencesForGood(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ first, second bool }{{true, true}, {true, false}, {false, true}} {
		ctx, url := t.Context(), pgtest.URL(t)
		proxy, o := pgtest.NewProxy(t, url), newOperator(t, url)
		first := open(t, proxy.URL, c.first)
		join(t, first, time.Hour)
		proxy.Cut()
		o.await(0, advisoryLocks)
		must(t, open(t, url, c.second).Close())
		proxy.Restore()

		wantError(t, first.Write(ctx, puts("a")), journal.ErrInUse)
		wantError(t, first.Write(ctx, nil), journal.ErrInUse)
		_, err := first.Load(ctx, key("a").Object)
		wantError(t, err, journal.ErrInUse)
		_, err = first.Join(ctx, arbiter.Member{Version: 1}, time.Hour)
		wantError(t, err, journal.ErrInUse)
		wantStored(t, open(t, url, true))
		equal(t, o.count(`commute_epochs`), 0)
	}
}

func TestGoesOnAfterARestart(t *testing.T) {
	t.Parallel()
	ctx, server := t.Context(), pgtest.Server(t)
	url, err := server.NewDatabase(ctx)
	must(t, err)
	j := open(t, url, true)
	use := func(ids ...string) {
		must(t, j.Write(ctx, puts(ids[len(ids)-1])))
		wantStored(t, j, ids...)
		for range 4 {
			records, err := j.Load(ctx, key("a").Object)
			must(t, err)
			equal(t, records, puts("a")[0].Put)
		}
	}
	use("a")
	must(t, server.Stop())
	must(t, server.Resume(ctx))
	use("a", "b")
	newOperator(t, url).await(1, advisoryLocks)
	_, err = tryOpen(t, url, true)
	wantError(t, err, journal.ErrInUse)
}
