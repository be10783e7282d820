package main

import (
	"cmp"
	"context"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/commute/commute/internal/storage/backup"
)

func (t *tool) restoreCommand() *cobra.Command {
	c := &cobra.Command{
		Use:   "restore FILE STORE",
		Short: "Create a store from a backup",
		Long: `Create a store from a backup of any journal. With - as FILE, it reads stdin.

It makes the directory, or the PostgreSQL database and tables. It refuses a store
that has data or is in use, and a file that is cut short or damaged. A restore
that does not finish leaves no part of the data that can be opened: run it again.`,
		Example: "  commute restore bank.backup ./bank\n  gunzip < bank.backup.gz | commute restore - postgres://bank@localhost/bank",
	}
	return t.action(c, 2, 2, func(ctx context.Context, args []string) error {
		store, err := parseStore(args[1])
		if err = cmp.Or(checkFileName(args[0]), err); err != nil {
			return err
		}
		source := t.stdin
		if args[0] != "-" {
			file, err := os.Open(args[0])
			if err != nil {
				return err
			}
			defer func() { _ = file.Close() }() // It was only read.
			if err := t.verify(ctx, file); err != nil {
				return err
			}
			source = file
		}
		piped := interruptible(ctx, source)
		defer func() { _ = piped.Close() }() // It cannot fail.
		kinds, records, err := backup.Read(piped)
		if err != nil {
			return err
		}
		if err := store.(backup.Target).Restore(ctx, kinds, t.progress.watch("restoring", records)); err != nil {
			return err
		}
		t.progress.clear()
		t.printf("restored %s\n", t.progress.counts())
		return nil
	})
}

// interruptible ends a read with ctx, which a stalled pipe or a terminal does not.
func interruptible(ctx context.Context, source io.Reader) io.ReadCloser {
	r, w := io.Pipe()
	stop := context.AfterFunc(ctx, func() { _ = w.CloseWithError(ctx.Err()) })
	go func() {
		defer stop()
		_, err := io.Copy(w, source)
		_ = w.CloseWithError(err)
	}()
	return r
}

// verify reads a file through and rewinds it, so that a bad one leaves the
// target untouched. A pipe cannot be read twice.
func (t *tool) verify(ctx context.Context, file *os.File) error {
	if info, err := file.Stat(); err != nil || !info.Mode().IsRegular() {
		return err
	}
	_, records, err := backup.Read(file)
	if err != nil {
		return err
	}
	for _, err := range t.progress.watch("verifying", records) {
		if err = cmp.Or(err, ctx.Err()); err != nil {
			return err
		}
	}
	t.progress.total = t.progress.records
	_, err = file.Seek(0, io.SeekStart)
	return err
}
