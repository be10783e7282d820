//go:build !unix

package pgserver

import (
	"context"
	"syscall"
)

// account is always the current user.
type account struct{}

func handOver(...string) (account, error) { return account{}, nil }

func (account) attributes() *syscall.SysProcAttr { return nil }

func (s *Server) quit() error {
	if s.command(context.Background(), "pg_ctl", "stop", "-D", "data", "-m", "immediate").Run() != nil {
		_ = s.process.Kill() // It fails if the server has exited already.
	}
	return nil
}
