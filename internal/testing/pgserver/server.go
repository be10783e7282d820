package pgserver

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
)

// ErrNotInstalled means that no PostgreSQL server was found.
var ErrNotInstalled = errors.New("PostgreSQL is not installed: run `apt-get install postgresql` or " +
	"`brew install postgresql`, or put the directory of initdb and postgres on PATH")

const startLimit = time.Minute

// Server is one PostgreSQL with its own directory, port and password.
type Server struct {
	bin, dir, password string
	settings           []string
	port               int
	account            account
	databases          atomic.Int64
	// A pooler has the server behind it, and its mode.
	poolTo   *Server
	poolMode string

	mu      sync.Mutex
	process *os.Process // nil while stopped
	exited  chan struct{}
}

// Start creates and starts a server. Each setting is "name=value". ctx covers the starting only.
func Start(ctx context.Context, settings ...string) (*Server, error) {
	bin, err := binaries()
	if err != nil {
		return nil, err
	}
	s := &Server{bin: bin, password: rand.Text(), settings: settings}
	return s.start(ctx, s.create)
}

// start runs a server on the data that fill makes.
func (s *Server) start(ctx context.Context, fill func(context.Context) error) (_ *Server, err error) {
	if s.dir, err = os.MkdirTemp("", "commute-postgres-"); err != nil {
		return nil, err
	}
	if s.account, err = handOver(s.dir); err != nil {
		err = fmt.Errorf("finding an account to run PostgreSQL: %w", err)
	} else if err = fill(ctx); err == nil {
		for range 3 { // Another process may take the port before the server does.
			if s.port, err = freePort(); err != nil {
				break
			}
			if err = s.Resume(ctx); err == nil {
				return s, nil
			}
		}
	}
	return nil, errors.Join(err, s.Close())
}

// binaries returns the directory of initdb and postgres.
func binaries() (string, error) {
	dirs := filepath.SplitList(os.Getenv("PATH"))
	for _, pattern := range []string{
		"/usr/lib/postgresql/*/bin", "/usr/pgsql-*/bin", "/usr/local/pgsql/bin",
		"/opt/homebrew/opt/postgresql*/bin", "/usr/local/opt/postgresql*/bin",
		"/Applications/Postgres.app/Contents/Versions/*/bin", `C:\Program Files\PostgreSQL\*\bin`,
	} {
		found, _ := filepath.Glob(pattern)
		slices.Reverse(found) // newest first
		dirs = append(dirs, found...)
	}
	for _, dir := range dirs {
		initdb, noInit := exec.LookPath(filepath.Join(dir, "initdb"))
		_, noServer := exec.LookPath(filepath.Join(dir, "postgres"))
		if filepath.IsAbs(dir) && noInit == nil && noServer == nil {
			initdb, err := filepath.EvalSymlinks(initdb) // to where the other programs are too
			return filepath.Dir(initdb), err
		}
	}
	return "", ErrNotInstalled
}

func freePort() (int, error) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return 0, err
	}
	return l.Addr().(*net.TCPAddr).Port, l.Close()
}

func (s *Server) command(ctx context.Context, name string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, filepath.Join(s.bin, name), args...)
	cmd.Dir, cmd.SysProcAttr = s.dir, s.account.attributes()
	cmd.Env = append(os.Environ(), "LC_ALL=C")
	return cmd
}

func (s *Server) create(ctx context.Context) (err error) {
	file := filepath.Join(s.dir, "password")
	if err := os.WriteFile(file, []byte(s.password), 0o600); err != nil {
		return err
	}
	if _, err = handOver(file); err != nil {
		return err
	}
	err = s.run(ctx, "initdb", "-D", "data", "-U", "commute", "--pwfile", file, "--auth=scram-sha-256", "--no-sync", "--no-locale", "-E", "UTF8")
	return errors.Join(err, os.Remove(file))
}

func (s *Server) run(ctx context.Context, name string, args ...string) error {
	runtime.LockOSThread() // as in Resume
	defer runtime.UnlockOSThread()
	if out, err := s.command(ctx, name, args...).CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w: %s", name, errors.Join(err, ctx.Err()), out)
	}
	return nil
}

// Resume starts a stopped server on the same port, and waits until it serves.
func (s *Server) Resume(ctx context.Context) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.process != nil {
		return nil
	}
	log, err := os.Create(filepath.Join(s.dir, "log"))
	if err != nil {
		return err
	}
	defer func() { _ = log.Close() }()
	cmd := s.command(context.WithoutCancel(ctx), "postgres", "-D", "data", "-p", strconv.Itoa(s.port),
		"-c", "listen_addresses=127.0.0.1", "-c", "unix_socket_directories=", "-c", "max_connections=300")
	for _, setting := range s.settings {
		cmd.Args = append(cmd.Args, "-c", setting)
	}
	if s.poolTo != nil {
		if cmd, err = s.pooler(context.WithoutCancel(ctx)); err != nil {
			return err
		}
	}
	cmd.Stdout, cmd.Stderr = log, log
	started, exited := make(chan error), make(chan struct{})
	go func() {
		defer close(exited)
		// Linux signals the child when the thread that started it ends.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		err := cmd.Start()
		if started <- err; err == nil {
			_ = cmd.Wait()
		}
	}()
	if err := <-started; err != nil {
		return err
	}
	s.process, s.exited = cmd.Process, exited
	if err := s.await(ctx); err != nil {
		stopped := s.stop()
		out, _ := os.ReadFile(log.Name())
		return fmt.Errorf("starting PostgreSQL: %w\n%s", errors.Join(err, stopped), out)
	}
	return nil
}

func (s *Server) await(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, startLimit)
	defer cancel()
	for {
		err := s.Exec(ctx, "SELECT 1")
		if err == nil {
			return nil
		}
		select {
		case <-s.exited:
			return errors.New("the server exited")
		case <-ctx.Done():
			return errors.Join(ctx.Err(), err)
		case <-time.After(20 * time.Millisecond):
		}
	}
}

func (s *Server) url(database string) string {
	return fmt.Sprintf("postgres://commute:%s@127.0.0.1:%d/%s?sslmode=disable", s.password, s.port, database)
}

// Exec runs statements in the database "postgres".
func (s *Server) Exec(ctx context.Context, sql string) error {
	conn, err := pgconn.Connect(ctx, s.url("postgres"))
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close(ctx) }()
	return conn.Exec(ctx, sql).Close()
}

// NewDatabase creates an empty database. The URL holds the password.
func (s *Server) NewDatabase(ctx context.Context) (url string, err error) {
	name := fmt.Sprint("commute", s.databases.Add(1))
	if err := s.Exec(ctx, "CREATE DATABASE "+name); err != nil {
		return "", err
	}
	return s.url(name), nil
}

// Stop ends the server as a crash would, with no checkpoint, and keeps its data.
func (s *Server) Stop() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.stop()
}

func (s *Server) stop() error {
	if s.process == nil {
		return nil
	}
	if err := s.quit(); err != nil && !errors.Is(err, os.ErrProcessDone) {
		return fmt.Errorf("stopping PostgreSQL: %w", err)
	}
	<-s.exited
	s.process = nil
	return nil
}

// Close stops the server and deletes its data.
func (s *Server) Close() error {
	return errors.Join(s.Stop(), os.RemoveAll(s.dir))
}
