package postgres

import (
	"context"
	"errors"
	"time"
)

// A write is in doubt when its connection breaks before the answer comes. It may have
// committed, or failed, or still be on its way to the server.
//
// The invariant is that no records are read or written until that is decided. Each write
// has a number, and inserts a row under it into commute_writes, in its own transaction.
// The procedure commute_settle inserts the same key, so exactly one of the two wins:
//
//	T1 is sent as write 5, and the connection breaks.
//	If row 5 is there, T1 committed, and the row has the write's result.
//	If not, commute_settle inserts a void row 5, on which a late copy of the write
//	fails. T1 can then be sent again as write 6, and T2 follows it.

const resolveLimit = 5 * time.Second

// sentWrite identifies a write that was sent, and the server process that it went to.
type sentWrite struct {
	number  int64
	backend int32
}

// resolve learns the result of a write, or makes sure that it never lands.
func (h *handle) resolve(ctx context.Context, p pool, w *sentWrite) (refused []int, stored bool, err error) {
	err = p.do(ctx, resolveLimit, func(ctx context.Context, c *connection) error {
		c.warned = false
		err := c.QueryRow(ctx, `CALL commute_settle($1, $2, NULL)`, h.writer, w.number).Scan(&refused)
		if err == nil && c.warned {
			return errUnreplicated
		}
		// A read-only database cannot insert the void row. But once the write's server
		// process has gone, the write has either committed or never will.
		var gone bool
		if code(err) == codeReadOnly && c.QueryRow(ctx, `SELECT NOT EXISTS (SELECT FROM pg_stat_activity WHERE pid = $1)`, w.backend).Scan(&gone) == nil && gone {
			return c.QueryRow(ctx, `SELECT (SELECT refused FROM commute_writes WHERE writer = $1 AND number = $2)`, h.writer, w.number).Scan(&refused)
		}
		return err
	})
	if stored = err == nil && refused != nil; stored {
		h.acknowledge(w.number)
	}
	if len(refused) == 0 {
		refused = nil
	}
	return refused, stored, err
}

// resolveWithRetries repeats resolve until it gets an answer, for up to resolveLimit.
func (h *handle) resolveWithRetries(ctx context.Context, w *sentWrite) (refused []int, stored bool, err error) {
	ctx, done := withGrace(ctx, resolveLimit)
	defer done()
	for {
		refused, stored, err = h.resolve(ctx, h.writes, w)
		if err == nil || errors.Is(err, ErrCommitsLost) || !pause(ctx) {
			return refused, stored, err
		}
	}
}

// resolvePending resolves the write that was left in doubt, if there is one. It must come
// before every use of the records.
func (h *handle) resolvePending(ctx context.Context) error {
	w := h.inDoubt.Load()
	if w == nil {
		return nil
	}
	if _, _, err := h.resolve(ctx, h.loads, w); err != nil {
		return err
	}
	h.inDoubt.CompareAndSwap(w, nil)
	return nil
}
