//go:build unix

package pgserver

import (
	"errors"
	"os"
	"os/user"
	"strconv"
	"syscall"
)

// account is who runs the server. The zero value is the current user.
type account struct{ credential *syscall.Credential }

// handOver gives the paths to an ordinary account if this one is root, as whom
// PostgreSQL will not run.
func handOver(paths ...string) (account, error) {
	if os.Geteuid() != 0 {
		return account{}, nil
	}
	u, err := user.Lookup("postgres")
	if err != nil {
		if u, err = user.Lookup("nobody"); err != nil {
			return account{}, err
		}
	}
	uid, badUser := strconv.Atoi(u.Uid)
	gid, badGroup := strconv.Atoi(u.Gid)
	if err := errors.Join(badUser, badGroup); err != nil {
		return account{}, err
	}
	for _, path := range paths {
		if err := os.Chown(path, uid, gid); err != nil {
			return account{}, err
		}
	}
	return account{&syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}}, nil
}

func (a account) attributes() *syscall.SysProcAttr {
	attributes := &syscall.SysProcAttr{Credential: a.credential}
	dieWithParent(attributes)
	return attributes
}

func (s *Server) quit() error { return s.process.Signal(syscall.SIGQUIT) }
