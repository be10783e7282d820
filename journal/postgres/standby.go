package postgres

import (
	"context"
	"errors"
	"fmt"
	"time"
)

// A network can split so that a runtime reaches its primary, and not the standby that is promoted
// on the other side. No lookout sees that. But if the standby was synchronous, the former primary can
// no longer commit, so a commit proves that it was still the primary when the commit began.
//
// Before a read, the runtime so commits a message to the server's log, which changes no table, and
// works in a read-only database. The proof is a lease, as a lookout's sighting is.
//
// A commit that waits for the standby outlasts its client, so a lock lets only one do that.
const confirmQuery = `SELECT pg_advisory_xact_lock(class, -1 - key), pg_logical_emit_message(true, 'commute', '') FROM commute_presence($1)`

var errUnconfirmed = errors.New("no commit gets through, so its synchronous standby may have been promoted, and a read could be out of date: " +
	"bring the standby back, or take it out of synchronous_standby_names")

// confirmation is a commit that a server's synchronous standby has acknowledged.
type confirmation struct {
	server string
	began  time.Time
}

// confirmPrimary comes before each read whose result is taken for current.
func (h *handle) confirmPrimary(ctx context.Context) error {
	if h.writer == 0 || h.confirms(h.db.current.Load()) {
		return nil
	}
	return h.control.do(ctx, writeLimit, func(ctx context.Context, c *connection) error {
		if h.confirms(h.db.current.Load()) { // another call has seen to it
			return nil
		}
		began := time.Now()
		c.warned = false
		switch _, err := c.Exec(ctx, confirmQuery, h.writer); {
		case err == nil && c.warned:
			return errUnconfirmed
		case err == nil:
			h.confirmed.Store(&confirmation{c.server.id, began})
			return nil
		case ctx.Err() != nil || code(err) == codeLockBusy:
			return fmt.Errorf("%w: %w", errUnconfirmed, err)
		default:
			return err
		}
	})
}

// confirms reports whether s needs no further proof.
func (h *handle) confirms(s *server) bool {
	last := h.confirmed.Load()
	return !s.synchronous || last != nil && last.server == s.id && time.Since(last.began) < lookLease
}
