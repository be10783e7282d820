package postgres

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"
)

// server is one process of PostgreSQL.
type server struct {
	id                             string
	standby, readOnly, synchronous bool // the last says that commits wait for a standby
	// A promotion keeps the system identifier, and starts a later timeline. Both are zero where they are hidden.
	system, timeline int64
	// host is where it answered, and asked is when. The times are seconds by its own clock.
	host           int
	started, asked float64
	dialed         time.Time // when the host led there
}

func (c *connection) identify(ctx context.Context) (*server, error) {
	s := &server{host: c.host, dialed: c.dialed}
	err := c.QueryRow(ctx, `SELECT started::text, started, extract(epoch FROM now()), pg_is_in_recovery(),
		current_setting('transaction_read_only')::boolean, current_setting('synchronous_standby_names') <> ''
		FROM extract(epoch FROM pg_postmaster_start_time()) started`,
		pgx.QueryExecModeExec).Scan(&s.id, &s.started, &s.asked, &s.standby, &s.readOnly, &s.synchronous)
	if err != nil || s.standby {
		return s, err
	}
	err = c.QueryRow(ctx, `SELECT system_identifier, ('x' || left(pg_walfile_name(pg_current_wal_lsn()), 8))::bit(32)::bigint
		FROM pg_control_system()`, pgx.QueryExecModeExec).Scan(&s.system, &s.timeline)
	if code(err) != "" && !c.IsClosed() {
		err = nil
	}
	return s, err
}

// descendsFrom reports whether s was promoted from a standby of t, or of a server that was.
// If t has since been started in the place of s, it is a restore.
func (s *server) descendsFrom(t *server) bool {
	return s.system == t.system && s.timeline > t.timeline && (t.host != s.host || t.started < s.asked)
}

// rivals reports whether both take writes, and no timeline says which came first, as
// when it is hidden, or one is a copy of the other. s may be nil.
func (s *server) rivals(t *server) bool {
	return s != nil && s.id != t.id && !s.readOnly && !t.readOnly && !s.descendsFrom(t) && !t.descendsFrom(s)
}
