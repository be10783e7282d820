package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"

	"github.com/spf13/cobra"

	"github.com/commute/commute/internal/storage/backup"
	"github.com/commute/commute/journal"
)

func (t *tool) backupCommand() *cobra.Command {
	c := &cobra.Command{
		Use:   "backup STORE FILE",
		Short: "Write one snapshot of a store to a file",
		Long: `Write one snapshot of a store to a file, which restores to any journal. The file
appears only once it is whole and synced. With - as FILE, it goes to stdout.`,
		Example: "  commute backup ./bank bank.backup\n  commute backup postgres://bank@localhost/bank - | gzip > bank.backup.gz",
	}
	force := c.Flags().Bool("force", false, "replace FILE if it exists")
	return t.action(c, 2, 2, func(ctx context.Context, args []string) error {
		file := args[1]
		if err := checkFileName(file); err != nil {
			return err
		}
		if file == "-" && t.outIsTerminal {
			return usageError{errors.New("a backup is not for a terminal: redirect stdout, or name a file")}
		}
		return reading(ctx, args[0], func(j journal.Journal) error {
			write := func(w io.Writer) error {
				return backup.Write(ctx, w, j.Kinds, t.progress.watch("backing up", j.Scan(ctx, journal.Object{})))
			}
			if file == "-" {
				return write(t.stdout)
			}
			if err := writeWhole(file, *force, write); err != nil {
				return err
			}
			t.progress.clear()
			t.printf("backed up %s\n", t.progress.counts())
			return nil
		})
	})
}

// writeWhole makes a file under another name, and gives it this one once it is durable.
func writeWhole(path string, replace bool, write func(io.Writer) error) error {
	if err := checkFree(path, replace); err != nil {
		return err
	}
	dir := filepath.Dir(path)
	draft, err := os.CreateTemp(dir, "commute-*.partial")
	if err != nil {
		return fmt.Errorf("cannot create %q: %w", path, err)
	}
	if err = write(draft); err == nil {
		err = draft.Sync()
	}
	// Unlike a rename, a link never replaces a file. Not every file system has them.
	if err = errors.Join(err, draft.Close()); err == nil && os.Link(draft.Name(), path) != nil {
		if err = checkFree(path, replace); err == nil {
			err = os.Rename(draft.Name(), path)
		}
	}
	_ = os.Remove(draft.Name()) // A rename has taken it already.
	if err != nil || runtime.GOOS == "windows" {
		return err
	}
	parent, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(parent.Sync(), parent.Close())
}

func checkFree(path string, replace bool) error {
	switch info, err := os.Lstat(path); {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return err
	case !info.Mode().IsRegular():
		return fmt.Errorf("%q exists, and is not a regular file", path)
	case !replace:
		return fmt.Errorf("%q exists: use another name, or --force to replace it", path)
	}
	return nil
}
