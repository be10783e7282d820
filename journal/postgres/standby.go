package postgres

import (
	"context"
	"time"
)

// A network can split so that a runtime reaches its primary, and not the standby that is promoted
// on the other side. No lookout sees that. But if the former primary needs that standby
// to commit, a commit proves that it was still the primary when the commit began.
//
// Before a read, the runtime so commits a message to the server's log, which changes no table, and
// works in a read-only database. The proof is a lease, as a lookout's sighting is.
//
// A commit that waits for the standby outlasts its client, so a lock lets only one be under way.
const confirmQuery = `SELECT CASE WHEN pg_try_advisory_xact_lock(class, -1 - key)
	THEN pg_logical_emit_message(true, 'commute', '') END IS NOT NULL FROM commute_presence($1)`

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
	ctx, done := h.db.watch(ctx, 0)
	defer done()
	ctx, cancel := context.WithTimeout(ctx, writeLimit)
	defer cancel()
	select {
	case h.confirming <- struct{}{}:
		defer func() { <-h.confirming }()
	case <-ctx.Done():
		return h.db.explain(ctx.Err())
	}
	for !h.confirms(h.db.current.Load()) { // Another call may have seen to it.
		var committed bool
		err := h.control.do(ctx, writeLimit, func(ctx context.Context, c *connection) error {
			began := time.Now()
			c.warned = false
			err := c.QueryRow(ctx, confirmQuery, h.writer).Scan(&committed)
			if committed = committed && !c.warned; committed && err == nil {
				h.confirmed.Store(&confirmation{c.server.id, began})
			}
			return err
		})
		if err != nil || committed {
			return err
		}
		if !pause(ctx) {
			return h.db.explain(ctx.Err())
		}
	}
	return nil
}

// confirms reports whether s needs no further proof.
func (h *handle) confirms(s *server) bool {
	last := h.confirmed.Load()
	return !s.synchronous || last != nil && last.server == s.id && time.Since(last.began) < lookLease
}
