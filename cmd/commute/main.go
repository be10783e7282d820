package main

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime/debug"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/commute/commute/internal/storage/backup"
	"github.com/commute/commute/journal"
)

const (
	exitFailed      = 1
	exitUsage       = 2
	exitDamaged     = 3
	exitInterrupted = 130
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // A second signal kills.
	t := &tool{stdin: os.Stdin, stdout: os.Stdout, stderr: os.Stderr, outIsTerminal: isTerminal(os.Stdout)}
	if isTerminal(os.Stderr) {
		// The delay keeps the line out of what a pipe's reader, such as head, prints.
		t.progress.terminal, t.progress.from = os.Stderr, time.Now().Add(time.Second)
	}
	os.Exit(t.run(ctx, os.Args[1:]))
}

// tool is one run of the program.
type tool struct {
	stdin          io.Reader
	stdout, stderr io.Writer
	outIsTerminal  bool
	progress       progress

	// out buffers stdout. It keeps its first error, which the last flush reports.
	out     *bufio.Writer
	started bool // the command line was understood
}

// usageError is a mistake in the command line.
type usageError struct{ error }

func (t *tool) run(ctx context.Context, args []string) (exit int) {
	t.out = bufio.NewWriter(t.stdout)
	stderr := censor(t.stderr, args)
	root := t.commands()
	root.SetArgs(append([]string{}, args...)) // nil would mean os.Args
	root.SetOut(censor(t.out, args))
	root.SetErr(stderr)
	command, err := root.ExecuteContextC(ctx)
	t.progress.clear()
	if err = cmp.Or(err, t.out.Flush()); err == nil {
		return 0
	}
	if ctx.Err() != nil {
		_, _ = fmt.Fprintln(stderr, "commute: interrupted")
		return exitInterrupted
	}
	_, _ = fmt.Fprintln(stderr, "commute:", describe(err))
	if _, usage := errors.AsType[usageError](err); usage || !t.started {
		_, _ = fmt.Fprintf(stderr, "Run '%s --help' for usage.\n", command.CommandPath())
		return exitUsage
	}
	if errors.Is(err, journal.ErrDamaged) || errors.Is(err, backup.ErrDamaged) {
		return exitDamaged
	}
	return exitFailed
}

// describe drops the library's name, which each layer of an error repeats.
func describe(err error) string {
	return strings.TrimPrefix(strings.ReplaceAll(strings.TrimSpace(err.Error()), ": commute: ", ": "), "commute: ")
}

func (t *tool) commands() *cobra.Command {
	root := &cobra.Command{
		Use:   "commute",
		Short: "Inspect, check, back up and restore a commute store",
		Long: `Inspect, check, back up and restore a commute store.

STORE is a directory or a PostgreSQL URL. A directory can be read only while no
program has it open, and PostgreSQL at any time. To keep a password off the
command line, put it in PGPASSWORD or ~/.pgpass.

The exit code is 0 for success, 1 for a failure, 2 for a wrong command line,
3 for a damaged store or backup, and 130 after an interrupt.`,
		Example: `  commute ls ./bank
  commute show ./bank account alice
  commute log ./bank account alice
  commute backup ./bank bank.backup
  commute restore bank.backup postgres://bank@localhost/bank`,
		Version:       version(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.AddCommand(t.lsCommand(), t.showCommand(), t.logCommand(), t.checkCommand(), t.backupCommand(), t.restoreCommand())
	root.InitDefaultHelpCmd()
	if help, _, err := root.Find([]string{"help"}); err == nil {
		// Left alone, it reports an unknown topic and succeeds.
		help.Args = func(_ *cobra.Command, topic []string) error {
			_, _, err := root.Find(topic)
			return err
		}
	}
	return root
}

// action gives a command its work, and the number of arguments that it takes.
func (t *tool) action(c *cobra.Command, least, most int, do func(context.Context, []string) error) *cobra.Command {
	c.RunE = func(c *cobra.Command, args []string) error {
		if len(args) < least || len(args) > most {
			return fmt.Errorf("wrong number of arguments: want %q", "commute "+c.Use)
		}
		t.started = true
		return do(c.Context(), args)
	}
	return c
}

func (t *tool) printf(format string, args ...any) { _, _ = fmt.Fprintf(t.out, format, args...) }

func version() string {
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}
