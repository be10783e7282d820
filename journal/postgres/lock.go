package postgres

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/commute/commute/journal"
)

const (
	// lockGrace is how long the server gets to notice that a lock's holder has gone.
	lockGrace = 500 * time.Millisecond
	// touchEvery is far below the age at which commute_open deletes a writer.
	touchEvery = time.Minute
)

func (h *handle) awaitLock(ctx context.Context, c *connection) error {
	for start := time.Now(); ; {
		late := time.Since(start) > lockGrace
		locked, err := h.lock(ctx, c)
		switch {
		case err != nil:
			return h.db.explain(err)
		case locked:
			return nil
		case late && h.alone:
			return fmt.Errorf("%w: another runtime or a cluster has %s open", journal.ErrInUse, h.db.name)
		case late:
			return fmt.Errorf("%w: a runtime outside the cluster has %s open", journal.ErrInUse, h.db.name)
		case !pause(ctx):
			return h.db.explain(ctx.Err())
		}
	}
}

func (h *handle) lock(ctx context.Context, c *connection) (locked bool, err error) {
	err = c.QueryRow(ctx, `SELECT CASE WHEN $3 THEN pg_try_advisory_lock`+lockKey+` ELSE pg_try_advisory_lock_shared`+lockKey+` END
		WHERE `+h.guard(), h.writer, h.written.Load(), h.alone).Scan(&locked)
	return locked, err
}

// maintainLock holds the advisory lock, and takes it again whenever its connection
// breaks, until the journal is closed or fenced.
func (h *handle) maintainLock(running context.Context, c *connection) {
	for {
		err := h.hold(running, c)
		if running.Err() != nil {
			h.db.unlock(c)
			return
		}
		c.close()
		h.db.breaks.Add(1)
		h.logger.Warn("commute: lost the lock on the journal, and will take it again", "error", h.db.explain(err))
		if c = h.reacquireLock(running); c == nil {
			return
		}
	}
}

// unlock gives up the lock that c may have, and closes c. Closing alone would do it only when
// the server gets round to ending the session, which can be after the next Open has given up.
func (d *database) unlock(c *connection) {
	ctx, cancel := context.WithTimeout(d.abandoned, closeLimit)
	defer cancel()
	if c.PgConn().TxStatus() != 'I' { // not idle: in a transaction, which may have failed
		_, _ = c.Exec(ctx, `ROLLBACK`)
	}
	_, _ = c.Exec(ctx, `SELECT pg_advisory_unlock_all()`)
	c.close()
}

// hold returns when c fails. Meanwhile it marks the writer's row as alive.
func (h *handle) hold(running context.Context, c *connection) error {
	for {
		err := idle(running, c)
		if c.IsClosed() || running.Err() != nil {
			return err
		}
		ctx, cancel := context.WithTimeout(running, callLimit)
		_, err = c.Exec(ctx, `CALL commute_touch($1)`, h.writer)
		cancel()
		if err != nil && code(err) != codeLockBusy && code(err) != codeReadOnly {
			return err
		}
	}
}

// idle waits until it is time for a heartbeat. No notification comes, but a break shows at once.
func idle(running context.Context, c *connection) error {
	ctx, cancel := context.WithTimeout(running, touchEvery)
	defer cancel()
	_, err := c.WaitForNotification(ctx)
	return err
}

func (h *handle) reacquireLock(running context.Context) (c *connection) {
	for pause(running) {
		var locked bool
		var err error
		if c == nil {
			if c, err = h.db.connect(running); errors.Is(err, ErrCommitsLost) {
				break
			} else if err != nil {
				continue
			}
		}
		ctx, cancel := context.WithTimeout(running, callLimit)
		locked, err = h.lock(ctx, c)
		cancel()
		if locked {
			return c
		}
		if code(err) == codeWriterFenced {
			h.logger.Error("commute: the journal is lost, and the runtime must be reopened", "error", h.db.explain(err))
			break
		}
		if err != nil {
			c.close()
			c = nil
		}
	}
	c.close()
	return nil
}
