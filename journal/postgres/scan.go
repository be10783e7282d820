package postgres

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"

	"github.com/jackc/pgx/v5"

	"github.com/commute/commute/journal"
)

// A scan fetches about pageSize bytes at a time, and never more than pageRows records.
const pageSize, pageRows = 1 << 20, 256

// Scan reads through a cursor. Its caller sets the pace and may start other scans
// meanwhile, so all take turns on one session, where each cursor has its own snapshot.
func (h *handle) Scan(ctx context.Context, from journal.Object) iter.Seq2[journal.Record, error] {
	return func(yield func(journal.Record, error) bool) {
		s := &cursor{h: h}
		err := s.open(ctx, h.selectRecords()+`(kind, id) >= ($3, $4) ORDER BY kind, id, stamp`, []any{[]byte(from.Kind), []byte(from.ID)},
			func(ctx context.Context, c *connection) (err error) {
				s.page, err = s.fetch(ctx, c, 1)
				return err
			})
		if err == nil {
			defer s.close(ctx)
			err = s.read(ctx, yield)
		}
		if err != nil {
			yield(journal.Record{}, err)
		}
	}
}

type cursor struct {
	h     *handle
	name  string
	c     *connection
	began int // the session's transaction that has the cursor
	page  []journal.Record
	// broken says that its session has gone.
	broken bool
}

var errScanBroken = errors.New("the connection broke during a scan")

// do lets a statement outlast ctx, since cutting it short would end the other scans too.
func (s *cursor) do(ctx context.Context, f work) error {
	late, done := withGrace(ctx, loadLimit)
	defer done()
	cause := errScanBroken // A second attempt finds another session, and must not hide why the first failed.
	return s.h.scans.do(late, loadLimit, func(ctx context.Context, c *connection) error {
		if s.broken = s.c != nil && s.c != c; s.broken {
			return cause
		}
		err := f(ctx, c)
		if err != nil { // its transaction has failed
			c.close()
			s.broken, cause = s.c != nil, err
		}
		return err
	})
}

// open declares a cursor for a query that is under the guard, and has more arguments.
// first fetches from it, and so runs the guard where a failure is still tried again.
func (s *cursor) open(ctx context.Context, query string, more []any, first work) error {
	if err := cmp.Or(s.h.db.explain(ctx.Err()), s.h.resolvePending(ctx)); err != nil {
		return err
	}
	if err := s.h.confirmPrimary(ctx); err != nil {
		return err
	}
	s.name = fmt.Sprint("scan", s.h.cursors.Add(1))
	var on *connection // Until the call has ended it may be tried again, on another session.
	err := s.do(ctx, func(ctx context.Context, c *connection) (err error) {
		if c.PgConn().TxStatus() == 'I' {
			c.transactions++
			_, err = c.Exec(ctx, `BEGIN READ ONLY; SET LOCAL idle_in_transaction_session_timeout = 0`)
		}
		if err == nil {
			_, err = c.Exec(ctx, `DECLARE `+s.name+` NO SCROLL CURSOR FOR `+query,
				append([]any{pgx.QueryExecModeDescribeExec, s.h.writer, s.h.written.Load()}, more...)...)
		}
		if err == nil {
			err = first(ctx, c)
		}
		if err == nil {
			on, s.began = c, c.transactions
			c.cursors.Add(1)
		}
		return err
	})
	s.c = on
	return s.blame(ctx, err)
}

func (s *cursor) fetch(ctx context.Context, c *connection, n int) ([]journal.Record, error) {
	rows, _ := c.Query(ctx, fmt.Sprint(`FETCH `, n, ` FROM `, s.name), pgx.QueryExecModeDescribeExec)
	return pgx.CollectRows(rows, scanRecord)
}

func (s *cursor) read(ctx context.Context, yield func(journal.Record, error) bool) error {
	for asked := 1; ; {
		size := 1
		for _, r := range s.page {
			if err := ctx.Err(); err != nil {
				return s.h.db.explain(err)
			}
			if size += len(r.Data); !yield(r, nil) {
				return nil
			}
		}
		if len(s.page) < asked {
			return nil
		}
		asked = max(1, min(4*asked, pageRows, asked*pageSize/size))
		err := s.do(ctx, func(ctx context.Context, c *connection) (err error) {
			s.page, err = s.fetch(ctx, c, asked)
			return err
		})
		if err != nil {
			return s.blame(ctx, err)
		}
	}
}

// blame prefers the error of the caller's own context.
func (s *cursor) blame(ctx context.Context, err error) error {
	if err == nil {
		return nil
	}
	return cmp.Or(s.h.db.explain(ctx.Err()), err)
}

// close needs no answer: a session that fails takes its cursors with it.
func (s *cursor) close(ctx context.Context) {
	if s.broken {
		return
	}
	// If this gets no turn on the session in time, the last scan's end closes its cursor too.
	s.c.cursors.Add(-1)
	_ = s.do(ctx, func(ctx context.Context, c *connection) (err error) {
		if c.cursors.Load() > 0 && s.began == c.transactions {
			_, err = c.Exec(ctx, `CLOSE `+s.name)
		}
		if err == nil && c.cursors.Load() == 0 {
			_, err = c.Exec(ctx, `ROLLBACK`)
		}
		return err
	})
}
