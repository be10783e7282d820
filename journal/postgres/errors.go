package postgres

import (
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/commute/commute/internal/storage/arbiter"
	"github.com/commute/commute/journal"
)

// ErrCommitsLost means that the server no longer has a write that it acknowledged,
// as after a failover to an asynchronous standby, or a restore. A runtime outside
// a cluster then fails every call. One that is opened anew goes on from the
// consistent, earlier state that the server has.
var ErrCommitsLost = arbiter.ErrCommitsLost

var (
	errReadOnly = errors.New("commute: the store is open for reading only")
	errStandby  = errors.New("it is a standby, and commute uses only a primary: add the primary's host to the URL")
	errFormer   = errors.New("it is a former primary, whose standby has been promoted: stop it, or make it a standby of the new one. " +
		"To go back to it, stop the new one and open the runtime again")
	errRival = errors.New("another host also takes writes, and no timeline says which is the newer, so either may be a former primary: " +
		"stop the former primary, or take it out of the URL. If timelines are hidden, let the role call pg_control_system and pg_walfile_name")
	errUnwritable = errors.New("it is read-only")
	errRestoring  = errors.New("its tables are being replaced, as by a restore: try again when that has ended")
	errPooled     = errors.New("a pooler in transaction or statement mode shares its sessions among clients: " +
		"use pool_mode = session, or connect to the server directly")
)

// code returns the server's code for err, if it has one.
func code(err error) string {
	if e, ok := errors.AsType[*pgconn.PgError](err); ok {
		return e.Code
	}
	return ""
}

// The codes that schema.sql raises, and those of PostgreSQL that need an answer.
const (
	codeWriterFenced = "CM001"
	codeFenced       = "CM002"
	codeVersion      = "CM003"
	codeWentBack     = "CM004"
	codePooled       = "CM005"
	codeReadOnly     = "25006"
	codeNoDatabase   = "3D000"
	codeDeadlock     = "40P01"
	codeNoRight      = "42501"
	codeLockBusy     = "55P03"
)

// explain turns an error from the driver into one for the caller.
func (d *database) explain(err error) error {
	if err == nil || errors.Is(err, ErrCommitsLost) {
		return err
	}
	if e, ok := errors.AsType[*pgconn.PgError](err); ok {
		switch e.Code {
		case codeWriterFenced:
			return fmt.Errorf("%w: another runtime took %s while this one was cut off from it", journal.ErrInUse, d.name)
		case codeFenced:
			return arbiter.ErrFenced
		case codeVersion:
			return fmt.Errorf("%w: %s", journal.ErrIncompatible, e.Message)
		case codeWentBack:
			err = errRestoring
		case codePooled:
			err = errPooled
		case codeReadOnly:
			err = fmt.Errorf("it is read-only, so nothing was stored: turn default_transaction_read_only off: %w", err)
		case codeNoRight:
			err = fmt.Errorf("the role %q lacks a right, which the owner can grant: %w", d.config.User, err)
		case "XX001", "XX002": // corrupt data, or a corrupt index
			return fmt.Errorf("%w: %s: %w", journal.ErrDamaged, d.name, err)
		}
	}
	if s := d.current.Load(); s != nil && s.synchronous && errors.Is(err, context.DeadlineExceeded) {
		err = fmt.Errorf("%w (commits and reads there wait for a synchronous standby: "+
			"if that is down, bring it back or take it out of synchronous_standby_names)", err)
	}
	return fmt.Errorf("commute: %s: %w", d.name, err)
}
