package postgres

import (
	"cmp"
	"context"
	"fmt"
	"iter"
	"log/slog"

	"github.com/jackc/pgx/v5"

	"github.com/commute/commute/internal/storage/backup"
	"github.com/commute/commute/journal"
)

var _ backup.Target = store(nil)

// Restore is one transaction, the making of the tables included, so the server
// undoes whatever does not finish.
func (s store) Restore(ctx context.Context, kinds map[string]string, records backup.Records) error {
	db, err := s()
	if err != nil {
		return err
	}
	defer db.watchHosts()()
	c, err := db.connect(ctx)
	if code(err) == codeNoDatabase {
		if err = db.create(ctx); err == nil {
			c, err = db.connect(ctx)
		}
	}
	if err != nil {
		return db.explain(err)
	}
	defer db.unlock(c)
	// The file sets the pace, and may be a slow pipe.
	if _, err := c.Exec(ctx, `BEGIN; SET LOCAL idle_in_transaction_session_timeout = 0`); err != nil {
		return db.explain(err)
	}
	h := &handle{db: db, alone: true, logger: slog.New(slog.DiscardHandler)}
	if err := h.takeEmpty(ctx, c); err != nil {
		return err
	}
	for kind, typeName := range kinds {
		if _, err := c.Exec(ctx, `INSERT INTO commute_kinds VALUES ($1, $2)`, []byte(kind), []byte(typeName)); err != nil {
			return db.explain(err)
		}
	}
	if err := h.copyIn(ctx, c, records); err != nil {
		return err
	}
	if _, err := c.Exec(ctx, `COMMIT`); err != nil {
		return fmt.Errorf("%w: the store has all of the backup or none of it: %w", journal.ErrOutcomeUnknown, db.explain(err))
	}
	return nil
}

// create makes the database, through the server's own "postgres".
func (d *database) create(ctx context.Context) error {
	server := &database{config: d.config.Copy(), hosts: d.hosts}
	server.config.Database = "postgres"
	c, err := server.connect(ctx)
	if err == nil {
		defer c.close()
		name := pgx.Identifier{cmp.Or(d.config.Database, d.config.User)}
		_, err = c.Exec(ctx, `CREATE DATABASE `+name.Sanitize())
	}
	if err != nil {
		return fmt.Errorf("it does not exist, and creating it failed: %w", err)
	}
	return nil
}

// takeEmpty keeps all others out of a journal that has no record, and drops its kinds.
func (h *handle) takeEmpty(ctx context.Context, c *connection) error {
	ctx, cancel := context.WithTimeout(ctx, callLimit)
	defer cancel()
	if err := h.prepare(ctx, c, false); err != nil {
		return err
	}
	if err := h.awaitLock(ctx, c); err != nil {
		return err
	}
	// A runtime that is only cut off has no lock, and must not write when it is back.
	_, err := c.Exec(ctx, `SELECT FROM commute_format FOR UPDATE; UPDATE commute_writers SET ousted = true; DELETE FROM commute_kinds`)
	var hasData bool
	if err == nil {
		err = c.QueryRow(ctx, `SELECT EXISTS (SELECT FROM commute_records)`).Scan(&hasData)
	}
	if hasData {
		err = backup.ErrHasData
	}
	return h.db.explain(err)
}

func (h *handle) copyIn(ctx context.Context, c *connection, records backup.Records) error {
	next, stop := iter.Pull2(records)
	defer stop()
	var unread error // CopyFrom would return only the server's echo of it
	rows := pgx.CopyFromFunc(func() ([]any, error) {
		r, err, more := next()
		if unread = err; err != nil || !more {
			return nil, err
		}
		if r.Data == nil {
			r.Data = []byte{} // not NULL
		}
		return []any{[]byte(r.Object.Kind), []byte(r.Object.ID), encodeStamp(r.Stamp), r.Data}, nil
	})
	_, err := c.CopyFrom(ctx, pgx.Identifier{"commute_records"}, []string{"kind", "id", "stamp", "data"}, rows)
	return cmp.Or(unread, h.db.explain(err))
}
