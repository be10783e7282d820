// Cluster starts three node processes, runs transfers on all of them, kills one,
// and shows the others taking over with no money lost. node.go is what a node runs.
//
// Without -postgres it starts a throwaway server from the installed PostgreSQL.
package main

import (
	"bufio"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"time"

	"github.com/commute/commute/internal/testing/pgserver"
)

// nodeVariable makes this program a node. An argument would show the password to ps.
const nodeVariable = "CLUSTER_EXAMPLE_NODE"

func main() {
	url := flag.String("postgres", "", "keep the data in the database at this `URL` (default: a throwaway server)")
	flag.Parse()
	var err error
	switch own := os.Getenv(nodeVariable); {
	case own != "":
		signal.Ignore(os.Interrupt) // the parent says when to leave
		err = serve(own)
	case flag.NArg() > 0:
		err = errors.New("it takes no argument but -postgres URL")
	default:
		ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
		err = run(ctx, *url)
		stop()
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "cluster:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, url string) (err error) {
	if url == "" {
		var server *pgserver.Server
		if server, err = pgserver.Start(ctx); err != nil {
			return fmt.Errorf("%w, or give -postgres URL", err)
		}
		defer func() { err = errors.Join(err, server.Close()) }()
		if url, err = server.NewDatabase(ctx); err != nil {
			return err
		}
		fmt.Println("Started a throwaway PostgreSQL.")
	}
	var nodes []*process
	defer func() {
		for _, p := range nodes {
			err = errors.Join(err, p.leave())
		}
	}()
	for i := 1; i <= 3; i++ {
		p, err := start(ctx, url, fmt.Sprint("node ", i))
		if err != nil {
			return err
		}
		nodes = append(nodes, p)
		if err := p.ask("count"); err != nil {
			return err
		}
		fmt.Printf("Node %d has joined, as process %d.\n", i, p.cmd.Process.Pid)
	}
	return show(nodes)
}

func show(nodes []*process) error {
	auditor, victim := nodes[0], nodes[2]
	if err := errors.Join(auditor.ask("fund"), auditor.ask("audit")); err != nil {
		return err
	}
	earlier := auditor.books.transfers
	for _, p := range nodes {
		if err := p.ask("start"); err != nil {
			return err
		}
	}
	if err := watch(nodes); err != nil {
		return err
	}

	if err := victim.kill(); err != nil {
		return err
	}
	killed := time.Now()
	fmt.Println("Killed node 3, with its transfers under way and a third of the accounts.")
	if err := auditor.ask("audit"); err != nil {
		return err
	}
	fmt.Printf("Nodes 1 and 2 took over: every account could be read again after %.1f s.\n", time.Since(killed).Seconds())
	if err := watch(nodes[:2]); err != nil {
		return err
	}

	acknowledged := nodes[0].committed + nodes[1].committed + nodes[2].committed
	if err := auditor.ask("audit"); err != nil {
		return err
	}
	b := auditor.books
	if b.money != b.issued || b.transfers-earlier < acknowledged {
		return fmt.Errorf("audit failed: the accounts hold %d of %d issued, and %d of %d transfers", b.money, b.issued, b.transfers-earlier, acknowledged)
	}
	fmt.Printf("Audit passed: the accounts hold %d, of %d issued, after %d transfers.\n", b.money, b.issued, b.transfers-earlier)
	return nil
}

// watch prints how many transfers each node commits, for two seconds.
func watch(nodes []*process) error {
	for range 2 {
		time.Sleep(time.Second)
		line := "  transfers committed:"
		for _, p := range nodes {
			if err := p.ask("count"); err != nil {
				return err
			}
			line += fmt.Sprintf("  %s %6d", p.name, p.committed)
		}
		fmt.Println(line)
	}
	return nil
}

// process is a node, with its last answer.
type process struct {
	name     string
	cmd      *exec.Cmd
	commands io.WriteCloser
	answers  *bufio.Reader

	committed int64
	books     books
}

func start(ctx context.Context, url, name string) (*process, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	p := &process{name: name, cmd: exec.CommandContext(ctx, self)}
	p.cmd.Env, p.cmd.Stderr = append(os.Environ(), nodeVariable+"="+url), os.Stderr
	if p.commands, err = p.cmd.StdinPipe(); err != nil {
		return nil, err
	}
	answers, err := p.cmd.StdoutPipe()
	if err != nil {
		return nil, err
	}
	p.answers = bufio.NewReader(answers)
	return p, p.cmd.Start()
}

func (p *process) ask(command string) error {
	_, err := fmt.Fprintln(p.commands, command)
	if err == nil {
		_, err = fmt.Fscanln(p.answers, &p.committed, &p.books.money, &p.books.issued, &p.books.transfers)
	}
	if err != nil {
		return fmt.Errorf("%s has stopped: %w", p.name, err)
	}
	return nil
}

func (p *process) kill() error {
	err := p.cmd.Process.Kill()
	_ = p.cmd.Wait() // it reports the kill
	return err
}

func (p *process) leave() error {
	if p.cmd.ProcessState != nil {
		return nil
	}
	return errors.Join(p.commands.Close(), p.cmd.Wait())
}
