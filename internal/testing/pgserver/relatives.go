package pgserver

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
)

// Address is the server's host and port.
func (s *Server) Address() string { return fmt.Sprint("127.0.0.1:", s.port) }

// Standby starts a server that streams from s, asynchronously unless s is told otherwise.
func (s *Server) Standby(ctx context.Context) (*Server, error) {
	return s.fromBackup(ctx, "--write-recovery-conf")
}

// Copy starts a primary from a backup of the files of s, on the same timeline.
func (s *Server) Copy(ctx context.Context) (*Server, error) { return s.fromBackup(ctx) }

func (s *Server) fromBackup(ctx context.Context, options ...string) (*Server, error) {
	other := &Server{bin: s.bin, password: s.password, settings: s.settings}
	return other.start(ctx, func(ctx context.Context) error {
		return other.run(ctx, "pg_basebackup", append(options, "-D", "data", "-d", s.url("postgres"), "--checkpoint=fast", "--no-sync")...)
	})
}

// Pooler starts a PgBouncer in front of s, with that pool_mode.
func (s *Server) Pooler(ctx context.Context, mode string) (*Server, error) {
	program, err := exec.LookPath("pgbouncer")
	if err != nil {
		if program, err = exec.LookPath("/usr/sbin/pgbouncer"); err != nil {
			return nil, errors.Join(ErrNotInstalled, errors.New("this test needs pgbouncer too"))
		}
	}
	pooler := &Server{bin: filepath.Dir(program), password: s.password, poolTo: s, poolMode: mode}
	return pooler.start(ctx, func(context.Context) error { return nil })
}

func (s *Server) pooler(ctx context.Context) (*exec.Cmd, error) {
	users, config := filepath.Join(s.dir, "users"), filepath.Join(s.dir, "pgbouncer.ini")
	err := errors.Join(
		os.WriteFile(users, fmt.Appendf(nil, "%q %q\n", "commute", s.password), 0o600),
		os.WriteFile(config, fmt.Appendf(nil, `[databases]
* = host=127.0.0.1 port=%d
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = %d
unix_socket_dir =
auth_type = scram-sha-256
auth_file = users
pool_mode = %s
`, s.poolTo.port, s.port, s.poolMode), 0o600))
	if err == nil {
		_, err = handOver(users, config)
	}
	return s.command(ctx, "pgbouncer", config), err
}
