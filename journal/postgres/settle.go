package postgres

import (
	"context"
	"errors"
	"time"
)

const settleLimit = 5 * time.Second

// sent is a write that has left, and the server's process that it went to.
type sent struct {
	number  int64
	backend int32
}

// settle learns the result of a write, or makes sure that it never lands.
func (h *handle) settle(ctx context.Context, p pool, w *sent) (refused []int, stored bool, err error) {
	err = p.do(ctx, settleLimit, func(ctx context.Context, c *connection) error {
		c.warned = false
		err := c.QueryRow(ctx, `CALL commute_settle($1, $2, NULL)`, h.writer, w.number).Scan(&refused)
		if err == nil && c.warned {
			return errUnreplicated
		}
		// A read-only database cannot make it void. But once its process has gone, it is there or never will be.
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

// insist tries to settle for settleLimit.
func (h *handle) insist(ctx context.Context, w *sent) (refused []int, stored bool, err error) {
	ctx, done := outlast(ctx, settleLimit)
	defer done()
	for {
		refused, stored, err = h.settle(ctx, h.writes, w)
		if err == nil || errors.Is(err, ErrCommitsLost) || !pause(ctx) {
			return refused, stored, err
		}
	}
}

// settleEarlier comes before every use of the records.
func (h *handle) settleEarlier(ctx context.Context) error {
	w := h.unsettled.Load()
	if w == nil {
		return nil
	}
	if _, _, err := h.settle(ctx, h.loads, w); err != nil {
		return err
	}
	h.unsettled.CompareAndSwap(w, nil)
	return nil
}
